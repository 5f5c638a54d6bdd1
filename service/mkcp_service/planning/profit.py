"""What a set of placed apps earns, and what one app adds to it."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from decimal import localcontext

from mkcp_service.fleet import EXACT, App, Fleet, Placement
from mkcp_service.fleet.stand_ins import MARK
from mkcp_service.planning.plan import Tier
from mkcp_service.rules import RULES
from mkcp_service.rules.base import Amount
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import REPLICAS, earned
from mkcp_service.rules.rule_set import Row
from mkcp_service.rules.server_costs import cost_of, has_costs, servers_in_use

_ROUNDING_MARGIN = 1 + 1e-12


def profit_of(fleet: Fleet, placed: Collection[str]) -> float:
    """The placed apps' profits, plus covered markets, less overlaps and the servers in use."""
    apps = [fleet.apps[app_id] for app_id in placed]
    covered = {market for app in apps for market in app.covers} if fleet.markets else set()
    if isinstance(placed, Mapping) and any(map(REPLICAS.of, apps)):
        terms = list(map(earned, apps, placed.values()))
    else:
        terms = [app.profit for app in apps]
    terms += [fleet.markets.get(market, 0.0) for market in covered]
    terms += [-loss for (a, b), loss in fleet.overlaps.items() if a in placed and b in placed]
    return math.fsum([*terms, -_server_cost(fleet, placed)])


def _server_cost(fleet: Fleet, placed: Collection[str]) -> float:
    if isinstance(placed, Mapping) and has_costs(fleet):
        return cost_of(fleet, servers_in_use(placed))
    return 0.0


def tiers_of(
    fleet: Fleet, placements: Mapping[str, Placement], bound: float, known: Mapping[int, float]
) -> list[Tier]:
    """A market is earned by the highest tier that covers it, and an overlap is lost by the lower.
    The lowest tier pays for the servers.

    `known` bounds are by priority. Without one, a tier adds at most all that its apps could earn,
    or what the higher ones leave of the whole plan's `bound`.
    """
    if len(set(map(PRIORITY.of, fleet.apps.values()))) < 2:
        return []
    terms, most = defaultdict[int, list[float]](list), defaultdict[int, list[float]](list)
    covered: dict[str, int] = {}
    for app in (app for app in fleet.apps.values() if not app.id.startswith(MARK)):
        most[priority := PRIORITY.of(app)] += (
            app.profit,
            *(fleet.markets.get(m, 0.0) for m in app.covers),
        )
        if app.id in placements:
            terms[priority].append(earned(app, placements[app.id]))
            covered |= {
                market: max(priority, covered.get(market, priority)) for market in app.covers
            }
    for market, priority in covered.items():
        terms[priority].append(fleet.markets.get(market, 0.0))
    for pair, loss in fleet.overlaps.items():
        if all(name in placements for name in pair):
            terms[min(PRIORITY.of(fleet.apps[name]) for name in pair)].append(-loss)
    terms[min(most, default=0)].append(-_server_cost(fleet, placements))
    tiers, left = [], bound * _ROUNDING_MARGIN
    for priority in sorted(most, reverse=True) if len(most) > 1 else ():
        profit, own = math.fsum(terms[priority]), math.fsum(most[priority])
        # The whole plan's bound is after costs, which a higher tier does not bear.
        rest = left if priority == min(most) or not has_costs(fleet) else own
        tiers.append(Tier(priority, profit, max(profit, min(own, rest, known.get(priority, own)))))
        left -= profit
    return tiers


class Selection:
    """A changing set of placed apps, with its rows' counts and its markets."""

    def __init__(self, fleet: Fleet, placed: Iterable[str] = ()) -> None:
        self._fleet, self.rows = fleet, RULES.rows(fleet)
        self.limits = self.rows.limits
        # Who is placed matters only to rows, markets and overlaps, and a set of all is costly.
        self._placed = set(placed if self.limits or fleet.markets or fleet.overlaps else ())
        apps = [fleet.apps[name] for name in self._placed]
        self.members: dict[Row, Amount] = defaultdict(int)
        self.count(apps)
        self._coverage = Counter(market for app in apps for market in app.covers)
        self._rivals: dict[str, list[tuple[str, float]]] = defaultdict(list)
        for (first, second), loss in fleet.overlaps.items():
            self._rivals[first].append((second, loss))
            self._rivals[second].append((first, loss))

    def add(self, app: App) -> None:
        self._placed.add(app.id)
        self.count([app])
        self._coverage.update(app.covers)

    def count(self, apps: Iterable[App], sign: int = 1) -> None:
        """In the rows alone."""
        with localcontext(EXACT):
            for app in apps if self.limits else ():
                for row, weight in self.rows.of(app).items():
                    self.members[row] += sign * weight

    def gain(self, app: App) -> float:
        """The profit with the app, less the profit without it."""
        if not (app.covers or self._rivals):
            return app.profit
        own = int(app.id in self._placed)
        markets = self._fleet.markets
        terms = [markets.get(market, 0.0) for market in app.covers if self._coverage[market] == own]
        terms += [-loss for rival, loss in self._rivals.get(app.id, ()) if rival in self._placed]
        return math.fsum([app.profit, *terms])

    def full_rows(self, *apps: App) -> list[Row]:
        """The rows that cannot take these apps together."""
        if not self.limits:
            return []
        totals: dict[Row, Amount] = {}
        for app in apps:
            for row, weight in self.rows.of(app).items():
                totals[row] = EXACT.add(totals.get(row, self.members[row]), weight)
        return [row for row, total in totals.items() if total > self.limits[row]]

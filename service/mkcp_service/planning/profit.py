"""What a set of placed apps earns, and what one app adds to it."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

from mkcp_service.fleet import App, Fleet
from mkcp_service.rules import RULES
from mkcp_service.rules.rule_set import Row


def profit_of(fleet: Fleet, placed: Collection[str]) -> float:
    """The placed apps' profits, plus covered markets, less overlaps."""
    apps = [fleet.apps[app_id] for app_id in placed]
    covered = {market for app in apps for market in app.covers} if fleet.markets else set()
    terms = [app.profit for app in apps]
    terms += [fleet.markets.get(market, 0.0) for market in covered]
    terms += [-loss for (a, b), loss in fleet.overlaps.items() if a in placed and b in placed]
    return math.fsum(terms)


class Selection:
    """A changing set of placed apps, with its rows' counts and its markets."""

    def __init__(self, fleet: Fleet, placed: Iterable[str] = ()) -> None:
        self._fleet, self.limits = fleet, RULES.limits(fleet)
        # Who is placed matters only to rows, markets and overlaps, and a set of all is costly.
        self._placed = set(placed if self.limits or fleet.markets or fleet.overlaps else ())
        apps = [fleet.apps[name] for name in self._placed]
        self.members = Counter(row for app in apps for row in RULES.rows_of(app))
        self._coverage = Counter(market for app in apps for market in app.covers)
        self._rivals: dict[str, list[tuple[str, float]]] = defaultdict(list)
        for (first, second), loss in fleet.overlaps.items():
            self._rivals[first].append((second, loss))
            self._rivals[second].append((first, loss))

    def add(self, app: App) -> None:
        self._placed.add(app.id)
        self.members.update(RULES.rows_of(app))
        self._coverage.update(app.covers)

    def gain(self, app: App) -> float:
        """The profit with the app, less the profit without it."""
        if not (app.covers or self._rivals):
            return app.profit
        own = int(app.id in self._placed)
        markets = self._fleet.markets
        terms = [markets.get(market, 0.0) for market in app.covers if self._coverage[market] == own]
        terms += [-loss for rival, loss in self._rivals.get(app.id, ()) if rival in self._placed]
        return math.fsum([app.profit, *terms])

    def full_rows(self, app: App) -> list[Row]:
        """The app's rows that can take no more."""
        rows = RULES.rows_of(app) if self.limits else ()
        return [row for row in rows if self.members[row] >= self.limits.get(row, math.inf)]

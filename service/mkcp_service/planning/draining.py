"""`drain: wait`, and drains that `min_available` holds up. The app is planned in two pieces.

The app itself keeps its profit, and needs no room in that region. A *leaver* stands for the copy's
next server. It earns nothing, but leaving it out costs what evicting the app would, so plans make
room for it as for any displaced app. If it is left out all the same, the app stays, and is blocked.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.fleet.disruption import in_force
from mkcp_service.fleet.stand_ins import MARK, stand_in, with_anchor, without_regions
from mkcp_service.planning.carried_bound import most_earned
from mkcp_service.planning.explain.reasons import BEING_CLEARED
from mkcp_service.planning.plan import Reason, Rejection
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.server_usage import ServerUsage
from mkcp_service.rules import RULES
from mkcp_service.rules.min_available import MIN_AVAILABLE, has_floor
from mkcp_service.rules.parts import Part, part_of

Rejections = dict[str, Rejection]

_FLOOR = Reason("min_available", "stopping it there would take the app below its min_available")


class Drain:
    """Splits a fleet, and joins the result. It changes nothing if no app waits."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = self.split_fleet = fleet
        #: App to region to the draining server that it may stay on.
        self._stays, crowded_out = _find_stays(fleet)
        self._hurt = _let_spare_copies_go(fleet, self._stays)
        self.is_waiting = bool(self._stays)
        #: A valid plan could have kept these instead, which the split fleet's bound cannot see.
        self.unseen_profit = most_earned(fleet, crowded_out)
        self._leavers: list[str] = []
        if self.is_waiting:
            self.split_fleet = self._split_fleet()

    def _split_fleet(self) -> Fleet:
        fleet, apps = self.fleet, dict(self.fleet.apps)
        for name, stays in self._stays.items():
            app = apps[name]
            apps[name], part = without_regions(fleet, app, stays), part_of(app)
            if part and part.whole.id in self._hurt:  # Its app may have to go all the same.
                apps[name] = replace(apps[name], stake=None)
            for region, server in stays.items():
                self._leavers.append(_leaver(name, region))
                apps[self._leavers[-1]] = stand_in(
                    app,
                    id=self._leavers[-1],
                    profit=0.0,
                    demand={region: app.demand[region]},
                    running_on={region: server},
                    pinned=False,
                    min_available=None,
                    unseen=(),
                    part=part and part._replace(role="leaver", shadows=(*part.shadows, server)),
                    groups=(),
                    covers=(),
                    stake=(1 + fleet.policy.evict_cost) * most_earned(fleet, [app]),
                )
        return replace(fleet, servers=with_anchor(fleet), apps=apps, policy=in_force(fleet))

    def is_blocked(self, result: SolveResult) -> bool:
        return any(name not in result.placements for name in self._leavers)

    def has_strays(self, result: SolveResult) -> bool:
        """Whether a leaver takes room though its app has had to go."""
        placed = result.placements
        return any(
            name not in placed and _leaver(name, region) in placed
            for name, stays in self._stays.items()
            for region in stays
        )

    def better(self, usual: SolveResult, eager: SolveResult) -> SolveResult:
        """`eager` put the drain first, in haste. It is taken only if it gets further with that."""
        if self._progress(eager) <= self._progress(usual):
            return usual
        unknown = np.full(len(eager.raises), np.nan)
        return usual._replace(
            tier_bounds=eager.tier_bounds,
            cost_bound=eager.cost_bound,
            placements=eager.placements,
            raises=unknown,
            deferred=eager.deferred,
            disrupted=eager.disrupted,
            held_back=True,
            is_staged=eager.is_staged,
            clearing=eager.clearing,
        )

    def _progress(self, result: SolveResult) -> tuple[int, bool]:
        is_on_the_way = bool(result.clearing) and result.deferred[-len(self._leavers) :].any()
        return sum(name in result.placements for name in self._leavers), bool(is_on_the_way)

    def split(self, placements: Mapping[str, Placement]) -> Mapping[str, Placement]:
        """Placements of the fleet, as placements of the split one."""
        split = dict(placements) if self.is_waiting else {}
        for name, stays in self._stays.items():
            own = self.split_fleet.apps[name]
            where = {**(own.running_on or {}), **placements.get(name, {})}
            split[name] = {region: where[region] for region in own.demand if region in where}
            for region, server in stays.items():
                split[_leaver(name, region)] = {region: where.get(region, server)}
        return split or placements

    def join(
        self, placements: dict[str, Placement], rejected: Rejections
    ) -> tuple[dict[str, Placement], Rejections, Rejections]:
        """The fleet's placements, its rejected apps and its blocked ones."""
        if not self.is_waiting:
            return placements, rejected, {}
        placements, blocked = dict(placements), {}
        for name, stays in self._stays.items():
            where, reasons = stays | placements.get(name, {}), list[Reason]()
            for region in stays:
                where |= placements.pop(_leaver(name, region), {})
                if rejection := rejected.pop(_leaver(name, region), None):
                    own = [each for each in rejection.reasons if each.code != "adds_no_profit"]
                    reasons += own or [BEING_CLEARED]
            if name in placements:
                placements[name] = {r: where[r] for r in sorted(self.fleet.apps[name].demand)}
                if reasons:
                    reasons += [_FLOOR] * (self.fleet.policy.drain != "wait")
                    blocked[name] = Rejection(tuple(dict.fromkeys(reasons)))
        return placements, rejected, blocked


def _leaver(app: str, region: str) -> str:
    return f"{app}{MARK}{region}"


def _find_stays(fleet: Fleet) -> tuple[dict[str, Placement], list[App]]:
    """Those that could stay if their server were only cordoned, and those that it cannot hold."""
    servers, all_wait = fleet.servers.values(), fleet.policy.drain == "wait"
    cordoned = {s.id: replace(s, state="cordoned") for s in servers if s.state == "draining"}
    tenants: dict[str, list[App]] = defaultdict(list)
    apps = fleet.apps.values() if cordoned else ()
    for app in apps if all_wait else filter(has_floor, apps):
        for region, name in (app.running_on or {}).items():
            if region in app.demand and RULES.may_host(cordoned.get(name), app, region):
                tenants[name].append(app)
    stays, crowded_out = defaultdict[str, Placement](dict), []
    for name, own in tenants.items():
        usage, region = ServerUsage(cordoned[name].capacity), cordoned[name].region
        for app in sorted(own, key=lambda app: (not RULES.is_pinned(app), -app.profit)):
            if usage.fits(app, region):
                usage.add(app, region)
                stays[app.id][region] = name
            else:
                crowded_out.append(app)
    return stays, crowded_out


def _let_spare_copies_go(fleet: Fleet, stays: dict[str, Placement]) -> set[str]:
    """Unless the drain waits for all, a copy stays only if its app's floor needs it, there or by
    keeping the app placed. Returns the apps that have too few copies even with those that stay."""
    owners = {part.whole.id for name in stays if (part := part_of(fleet.apps[name]))}
    groups: dict[tuple[str, str], list[tuple[App, Part]]] = defaultdict(list)
    for app in fleet.apps.values() if owners else ():
        if (part := part_of(app)) and part.role == "copy" and part.whole.id in owners:
            groups[part.whole.id, part.region].append((app, part))
    hurt = set()
    for (name, region), copies in groups.items():
        homes = (
            (app, fleet.servers.get((app.running_on or {}).get(region, ""))) for app, _ in copies
        )
        safe = sum(RULES.may_host(server, app, region) for app, server in homes)
        waiting, part = [app.id for app, _ in copies if app.id in stays], copies[0][1]
        if safe + len(waiting) < part.least:
            hurt.add(name)
        needed = max(0, max(part.least, MIN_AVAILABLE.at(part.whole, region, 0)) - safe)
        for spare in waiting[needed:] if fleet.policy.drain != "wait" else ():
            del stays[spare]
    return hurt

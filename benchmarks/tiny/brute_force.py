"""Every valid plan of a tiny fleet, in plain Python. It shares nothing with the planner."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import combinations, product

from mkcp_service.fleet import App, Fleet, Placement, Server

Names = frozenset[str]
Placements = Mapping[str, Placement]


def may_use(app: App, server: Server) -> bool:
    is_home = (app.running_on or {}).get(server.region) == server.id
    is_open = server.state == "active" or (server.state == "cordoned" and is_home)
    is_tolerated = is_home or "*" in app.tolerates or {*server.taints} <= {*app.tolerates}
    return is_open and is_tolerated and server.region in app.demand and server.matches(app.selector)


def holds(server: Server, apps: list[App]) -> bool:
    tags = [app.apart for app in apps if app.apart]
    return len(set(tags)) == len(tags) and all(
        sum(app.demand[server.region].get(name, 0) for app in apps) <= server.capacity.get(name, 0)
        for name in {name for app in apps for name in app.demand[server.region]}
    )


def within_limits(fleet: Fleet, names: Names) -> bool:
    members = Counter(group for name in names for group in fleet.apps[name].groups)
    return all(members[group] <= limit for group, limit in fleet.limits.items())


def subsets(names: list[str]) -> Iterator[Names]:
    return (frozenset(each) for n in range(len(names) + 1) for each in combinations(names, n))


def net_value(fleet: Fleet, placements: Placements) -> float:
    """The profit, less the policy's costs."""
    moves = {
        name: sum(_is_move(fleet.apps[name], region, server) for region, server in where.items())
        for name, where in placements.items()
    }
    return _net(fleet, moves)


def _is_move(app: App, region: str, server: str) -> bool:
    """A region that an app adds is a start, unless it leaves all its others."""
    homes = app.running_on or {}
    return homes.get(region, server) != server or (
        bool(homes) and homes.keys().isdisjoint(app.demand)
    )


def _net(fleet: Fleet, moves: Mapping[str, int]) -> float:
    policy, apps = fleet.policy, fleet.apps
    shares = {name: 1 - policy.move_cost * count for name, count in moves.items()}
    shares |= {
        n: -policy.evict_cost for n, app in apps.items() if app.running_on and n not in moves
    }
    return math.fsum(apps[name].profit * share for name, share in shares.items())


class BruteForce:
    """`fixed` apps are placed, and only where it says."""

    def __init__(self, fleet: Fleet, fixed: Placements | None = None) -> None:
        self._fleet, self._fixed = fleet, fixed or {}
        regions = {region for app in fleet.apps.values() for region in app.demand}
        self._movers = {region: self._assignments(region) for region in regions}

    def _assignments(self, region: str) -> dict[Names, set[Names]]:
        """For each set of apps that the region can hold, who moves in each way to hold it."""
        servers = [server for server in self._fleet.servers.values() if server.region == region]
        apps = [app for app in self._fleet.apps.values() if region in app.demand]
        found: dict[Names, set[Names]] = {frozenset(): {frozenset()}}
        for server in servers:
            guests = [
                app.id
                for app in apps
                if may_use(app, server)
                and self._fixed.get(app.id, {}).get(region, server.id) == server.id
            ]
            before = [(names, set(ways)) for names, ways in found.items()]
            for group in subsets(guests):
                tenants = [self._fleet.apps[name] for name in group]
                if group and holds(server, tenants):
                    moved = {app.id for app in tenants if _is_move(app, region, server.id)}
                    for names, ways in before:
                        if names.isdisjoint(group):
                            found.setdefault(names | group, set()).update(w | moved for w in ways)
        return found

    @cached_property
    def _selections(self) -> list[tuple[Names, dict[str, set[Names]]]]:
        return list(self._each_selection())

    def _each_selection(self) -> Iterator[tuple[Names, dict[str, set[Names]]]]:
        apps = self._fleet.apps
        for names in subsets(list(apps)):
            ways = {
                region: found.get(frozenset(n for n in names if region in apps[n].demand), set())
                for region, found in self._movers.items()
            }
            if all(ways.values()) and within_limits(self._fleet, names) and names >= {*self._fixed}:
                yield names, ways

    def best_profit(self) -> float:
        return max(sum(self._fleet.apps[n].profit for n in names) for names, _ in self._selections)

    def nets(self, may_disturb: Names | None = None) -> dict[Names, float]:
        """The best net value of each selection. Other apps leave only servers that they must."""
        apps, nets = self._fleet.apps, {}
        held = {
            (name, region)
            for name, app in apps.items()
            for region, home in (app.running_on or {}).items()
            if may_disturb is not None and name not in may_disturb and name not in self._fixed
            if home in self._fleet.servers and may_use(app, self._fleet.servers[home])
        }
        kept = {
            n for n, count in Counter(n for n, _ in held).items() if count == len(apps[n].demand)
        }
        for names, ways in self._selections:
            if not names >= kept:
                continue
            cheapest = [
                min(
                    (way for way in own if not any((name, region) in held for name in way)),
                    key=lambda way: sum(apps[name].profit for name in way),
                    default=None,
                )
                for region, own in ways.items()
            ]
            if None not in cheapest:
                moves = Counter(name for way in cheapest for name in way or ())
                nets[names] = _net(self._fleet, {name: moves[name] for name in names})
        return nets


def fewest_chosen(fleet: Fleet, placements: Placements) -> int:
    """The fewest apps that a plan can be said to disturb by choice.

    What could stay is any largest set, within each limit and on each server, that holds those that
    do stay. Pinned apps come first, also where they arrive.
    """
    running = [name for name, app in fleet.apps.items() if app.running_on]
    counts = []
    for members in _largest(running, lambda names: within_limits(fleet, names)):
        ways = [
            _could_stay(fleet, placements, server, members) for server in fleet.servers.values()
        ]
        for stayers in product(*ways):
            slots = {slot for own in stayers for slot in own}
            counts.append(sum(_is_chosen(fleet.apps[n], placements, slots) for n in members))
    return min(counts)


def _largest(names: list[str], is_allowed: Callable[[Names], bool]) -> list[Names]:
    if is_allowed(frozenset(names)):
        return [frozenset(names)]
    allowed = list(filter(is_allowed, subsets(names)))
    return [one for one in allowed if not any(one < other for other in allowed)]


def _could_stay(
    fleet: Fleet, placements: Placements, server: Server, members: Names
) -> list[set[tuple[str, str]]]:
    def is_here(where: Placement | None) -> bool:
        return (where or {}).get(server.region) == server.id

    apps = fleet.apps
    pins = [a for a in apps.values() if a.pinned and a.running_on and is_here(placements.get(a.id))]
    own = [
        name
        for name in members
        if is_here(apps[name].running_on) and may_use(apps[name], server) and not apps[name].pinned
    ]
    sets = _largest(own, lambda names: holds(server, [*pins, *(apps[name] for name in names)]))
    return [{(name, server.region) for name in names} for names in sets]


def _is_chosen(app: App, placements: Placements, slots: set[tuple[str, str]]) -> bool:
    could_stay = [region for region in app.demand if (app.id, region) in slots]
    if app.id not in placements:
        return len(could_stay) == len(app.demand)
    return any(
        placements[app.id][region] != (app.running_on or {})[region] for region in could_stay
    )

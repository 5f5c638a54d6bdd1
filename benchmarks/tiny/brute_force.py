"""Every valid plan of a tiny fleet, in plain Python. It shares no logic with the planner."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from itertools import combinations, product

from mkcp_service.fleet import App, Fleet, Placement, Server
from mkcp_service.fleet.disruption import DOWNTIME_MULTIPLE, MIN_GAIN_MULTIPLE

Names = frozenset[str]
Placements = Mapping[str, Placement]


def may_use(app: App, server: Server) -> bool:
    is_home = (app.running_on or {}).get(server.region) == server.id
    is_open = server.state == "active" or (server.state == "cordoned" and is_home)
    is_tolerated = is_home or "*" in app.tolerates or {*server.taints} <= {*app.tolerates}
    return is_open and is_tolerated and server.region in app.demand and server.matches(app.selector)


def holds(server: Server, apps: list[App]) -> bool:
    tags = [app.apart for app in apps if app.apart]
    return len(set(tags)) == len(tags) and _has_room(server, apps)


def _may_join(server: Server, app: App, others: list[App]) -> bool:
    """Two others that still share a tag there do not hold up its start."""
    is_parted = app.apart and any(other.apart == app.apart for other in others)
    return not is_parted and _has_room(server, [app, *others])


def _has_room(server: Server, apps: list[App]) -> bool:
    return all(
        sum(app.demand[server.region].get(name, 0) for app in apps) <= server.capacity.get(name, 0)
        for name in {name for app in apps for name in app.demand[server.region]}
    )


def within_limits(fleet: Fleet, names: Names) -> bool:
    members = Counter(group for name in names for group in fleet.apps[name].groups)
    return all(members[group] <= limit for group, limit in fleet.limits.items())


def subsets(names: list[str]) -> Iterator[Names]:
    return (frozenset(each) for n in range(len(names) + 1) for each in combinations(names, n))


def net_value(fleet: Fleet, placements: Placements, chosen: int = 0) -> float:
    """The profit, less the policy's costs, if so many apps are disturbed by choice."""
    apps, terms = fleet.apps, [_kept_value(fleet, frozenset(placements)), -charge(fleet) * chosen]
    for region in {region for where in placements.values() for region in where}:
        layout = {(name, where[region]) for name, where in placements.items() if region in where}
        movers = [name for name, server in layout if _is_move(apps[name], region, server)]
        terms += [-fleet.policy.move_cost * apps[name].profit for name in movers]
        terms.append(-downtime_cost(fleet, region, dict(layout)))
    return math.fsum(terms)


def charge(fleet: Fleet) -> float:
    policy = fleet.policy
    share = MIN_GAIN_MULTIPLE * policy.move_cost if policy.min_gain is None else policy.min_gain
    return share * mean_running_profit(fleet)


def mean_running_profit(fleet: Fleet) -> float:
    apps = fleet.apps.values()
    profits = [a.profit for a in apps if {*(a.running_on or {}).values()} & fleet.servers.keys()]
    return math.fsum(profits) / max(1, len(profits))


def downtime_cost(fleet: Fleet, region: str, layout: Mapping[str, str]) -> float:
    """The least over every order of the moves, and every choice of those that stop first."""
    policy, apps = fleet.policy, fleet.apps
    share = policy.downtime_cost
    share = DOWNTIME_MULTIPLE * policy.move_cost if share is None else share
    homes = {name: (apps[name].running_on or {}).get(region) for name in layout}
    movers = [name for name, home in homes.items() if home not in (None, layout[name])]
    if not share or len({homes[name] for name in movers} & {layout[name] for name in movers}) < 2:
        return 0.0

    @cache
    def can_finish(waiting: Names, down: Names) -> bool:
        def is_on(name: str, server: str) -> bool:
            where = homes[name] if name in waiting else layout[name]
            return where == server and name not in down and homes[name] is not None

        return not waiting or any(
            _may_join(
                fleet.servers[layout[name]],
                apps[name],
                [apps[other] for other in layout if is_on(other, layout[name])],
            )
            and can_finish(waiting - {name}, down)
            for name in waiting
        )

    by_profit = sorted(subsets(movers), key=lambda down: sum(apps[name].profit for name in down))
    down = next(down for down in by_profit if can_finish(frozenset(movers) - down, down))
    return share * math.fsum(apps[name].profit for name in down)


def _is_move(app: App, region: str, server: str) -> bool:
    """A region that an app adds is a start, unless it leaves all its others."""
    homes = app.running_on or {}
    return homes.get(region, server) != server or (
        bool(homes) and homes.keys().isdisjoint(app.demand)
    )


def _kept_value(fleet: Fleet, names: Names) -> float:
    """With no move."""
    return math.fsum(
        app.profit
        if name in names
        else -fleet.policy.evict_cost * app.profit * bool(app.running_on)
        for name, app in fleet.apps.items()
    )


class BruteForce:
    """`fixed` apps are placed, and only where it says."""

    def __init__(self, fleet: Fleet, fixed: Placements | None = None) -> None:
        self._fleet, self._fixed = fleet, fixed or {}
        regions = {region for app in fleet.apps.values() for region in app.demand}
        self._layouts = {region: self._assignments(region) for region in regions}
        self._costs: dict[tuple[str, Names], dict[Names, float]] = {}

    def _assignments(self, region: str) -> dict[Names, list[dict[str, str]]]:
        """For each set of apps that the region can hold, every way to hold it."""
        servers = [server for server in self._fleet.servers.values() if server.region == region]
        apps = [app for app in self._fleet.apps.values() if region in app.demand]
        found: dict[Names, list[dict[str, str]]] = {frozenset(): [{}]}
        for server in servers:
            guests = [
                app.id
                for app in apps
                if may_use(app, server)
                and self._fixed.get(app.id, {}).get(region, server.id) == server.id
            ]
            before = [(names, list(ways)) for names, ways in found.items()]
            for group in subsets(guests):
                if group and holds(server, [self._fleet.apps[name] for name in group]):
                    added = dict.fromkeys(group, server.id)
                    for names, ways in before:
                        if names.isdisjoint(group):
                            found.setdefault(names | group, []).extend(w | added for w in ways)
        return found

    def _cheapest_ways(self, region: str, names: Names) -> dict[Names, float]:
        """For each set of apps that may be those that move, what that costs at least."""
        fleet, costs = self._fleet, self._costs.setdefault((region, names), {})
        downtimes: dict[Names, float] = {}
        for layout in () if costs else self._layouts[region][names]:
            movers = frozenset(n for n in names if _is_move(fleet.apps[n], region, layout[n]))
            if least := downtimes.get(movers, math.inf):
                downtimes[movers] = min(least, downtime_cost(fleet, region, layout))
        for movers, downtime in downtimes.items():
            profit = math.fsum(fleet.apps[name].profit for name in movers)
            costs[movers] = fleet.policy.move_cost * profit + downtime
        return costs

    @cached_property
    def _selections(self) -> list[tuple[Names, dict[str, Names]]]:
        return list(self._each_selection())

    def _each_selection(self) -> Iterator[tuple[Names, dict[str, Names]]]:
        apps = self._fleet.apps
        for names in subsets(list(apps)):
            by_region = {
                r: frozenset(n for n in names if r in apps[n].demand) for r in self._layouts
            }
            fits = all(own in self._layouts[region] for region, own in by_region.items())
            if fits and within_limits(self._fleet, names) and names >= {*self._fixed}:
                yield names, by_region

    def best_profit(self) -> float:
        return max(sum(self._fleet.apps[n].profit for n in names) for names, _ in self._selections)

    def nets(self, may_disturb: Names | None = None, is_charged: bool = True) -> dict[Names, float]:
        """The best net value of each selection. Other apps leave only servers that they must.

        An app that leaves a server that it may use pays the charge, even if it is crowded out.
        """
        fleet, apps, nets = self._fleet, self._fleet.apps, {}
        usable = {
            (name, region)
            for name, app in apps.items()
            for region, home in (app.running_on or {}).items()
            if name not in self._fixed
            if home in fleet.servers and may_use(app, fleet.servers[home])
        }
        counts = Counter(name for name, _ in usable)
        whole = {name for name, count in counts.items() if count == len(apps[name].demand)}
        allowed, each = (
            apps.keys() if may_disturb is None else may_disturb,
            charge(fleet) * is_charged,
        )
        for names, by_region in self._selections:
            costs = {frozenset(whole - names): 0.0} if whole - names <= allowed else {}
            for region, own in by_region.items() if costs else ():
                earlier, costs = costs, {}
                for movers, cost in self._cheapest_ways(region, own).items():
                    if (chosen := {n for n in movers if (n, region) in usable}) <= allowed:
                        for others, paid in earlier.items():
                            costs[others | chosen] = min(
                                costs.get(others | chosen, math.inf), paid + cost
                            )
            if costs:
                least = min(cost + each * len(chosen) for chosen, cost in costs.items())
                nets[names] = _kept_value(fleet, names) - least
        return nets


def is_troubled(fleet: Fleet) -> bool:
    """Whether it may force an app off a server that the app could use."""
    running = [app for app in fleet.apps.values() if app.running_on]
    homes = {
        server.id: [
            a for a in running if server.id in (a.running_on or {}).values() and may_use(a, server)
        ]
        for server in fleet.servers.values()
    }
    counts = Counter(app.id for own in homes.values() for app in own)
    return (
        any(app.pinned and counts[app.id] < len(app.demand) for app in running)
        or not all(holds(fleet.servers[name], own) for name, own in homes.items())
        or not within_limits(fleet, frozenset(app.id for app in running))
    )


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

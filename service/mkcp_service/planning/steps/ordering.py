"""The order in which to start and stop apps.

Stops that are not part of a move come first, as they only free room, and new apps start last,
as they only take it. Between them come the moves. A move waits for the moves that leave its
target, so only moves on a cycle of servers can block each other for good.

An app that trades one region for another goes before the moves or after them: see `regions.py`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.expansion import Expansion
from mkcp_service.planning.plan import Step
from mkcp_service.planning.server_usage import UsageByServer, empty_servers
from mkcp_service.planning.steps.deadlocks import Move, break_deadlock, slack_of
from mkcp_service.planning.steps.dependencies import with_dependencies
from mkcp_service.planning.steps.regions import RegionChange, order_region_changes

_NOWHERE: Placement = {}


def order_steps(
    fleet: Fleet, placements: Mapping[str, Placement], withdrawn: Iterable[App] = ()
) -> list[Step]:
    """Safe steps from the apps' `running_on` to `placements`, which must be valid.

    `withdrawn` are apps that left the fleet and still run. Only their `id` and `running_on` are
    read, and their stops come first: `order_steps(Fleet(fleet.servers), {}, withdrawn)` gives
    those stops alone, to put before a plan's own steps.
    """
    expansion = Expansion(fleet, withdrawn)
    steps = order_copies(expansion.split_fleet, expansion.split(placements), expansion.withdrawn)
    return expansion.join_steps(steps)


def order_copies(
    fleet: Fleet, placements: Mapping[str, Placement], withdrawn: Iterable[App]
) -> list[Step]:
    """The same, for a fleet in which each copy is an app."""
    steps = _in_sequence(fleet, placements, withdrawn)
    if fleet.policy.execution == "confirmed":
        return with_dependencies(fleet, steps)
    return steps


def _in_sequence(
    fleet: Fleet, placements: Mapping[str, Placement], withdrawn: Iterable[App]
) -> list[Step]:
    stops = [
        Step("stop", app.id, region, server)
        for app in withdrawn
        for region, server in (app.running_on or _NOWHERE).items()
        if server in fleet.servers
    ]
    moves: list[Move] = []
    restarts: list[Step] = []
    starts: list[Step] = []
    changes: list[RegionChange] = []
    for app in fleet.apps.values():
        before, after = app.running_on or _NOWHERE, placements.get(app.id, _NOWHERE)
        if before == after:
            continue
        own_stops, own_starts = len(stops), len(starts)
        for region, source in before.items():
            if source in fleet.servers and region not in after:
                stops.append(Step("stop", app.id, region, source))
        for region, target in after.items():
            if region not in before:
                starts.append(Step("start", app.id, region, target))
            elif before[region] not in fleet.servers:
                restarts.append(Step("start", app.id, region, target))
            elif before[region] != target:
                moves.append(Move(app, region, before[region], target))
        if len(stops) > own_stops and len(starts) > own_starts:
            changes.append(RegionChange(starts[own_starts:], stops[own_stops:]))
            del stops[own_stops:], starts[own_starts:]
    # An app that lost its server is down now: it goes first, unless a move must make its room.
    sources = {move.source for move in moves}
    entered = {move.target for move in moves} | {step.server for step in restarts}
    early, late = order_region_changes(fleet, placements, changes, sources, entered)
    return [
        *stops,
        *early,
        *(step for step in restarts if step.server not in sources),
        *_order_moves(fleet, placements, moves),
        *(step for step in restarts if step.server in sources),
        *late,
        *starts,
    ]


def _order_moves(
    fleet: Fleet, placements: Mapping[str, Placement], moves: list[Move]
) -> Iterator[Step]:
    group_of = _rank_servers(moves)
    inside: dict[int, list[Move]] = defaultdict(list)
    entering: dict[int, list[Move]] = defaultdict(list)
    for move in moves:
        group = group_of[move.target]
        (inside if group_of[move.source] == group else entering)[group].append(move)
    deadlocked = [move for deadlock in inside.values() for move in deadlock]
    usage = _usage_before(deadlocked, fleet, placements)
    slack = slack_of(deadlocked, fleet, placements)
    for group in sorted({*inside, *entering}):
        if group in inside:
            yield from break_deadlock(inside[group], usage, slack)
        for move in entering[group]:
            yield from (move.start(), move.stop())


def _rank_servers(moves: list[Move]) -> dict[str, int]:
    """Number the strongly connected groups of servers so that no move leads to a higher one."""
    if {move.source for move in moves}.isdisjoint(move.target for move in moves):
        return {move.target: 0 for move in moves} | {move.source: 1 for move in moves}
    import networkx as nx  # slow to load, and most plans do without

    graph: nx.DiGraph[str] = nx.DiGraph((move.target, move.source) for move in moves)
    groups = nx.condensation(graph)
    rank = {group: position for position, group in enumerate(nx.topological_sort(groups))}
    return {server: rank[group] for server, group in groups.graph["mapping"].items()}


def _usage_before(
    deadlocked: list[Move], fleet: Fleet, placements: Mapping[str, Placement]
) -> UsageByServer:
    """The deadlocked servers when their turn comes: all else has left, and nothing has arrived."""
    usage = empty_servers(fleet.servers[move.source] for move in deadlocked)
    for move in deadlocked:
        usage[move.source].add(move.app, move.region)
    for app_id, placement in placements.items() if usage else ():
        for region, server in placement.items():
            if server in usage:
                app = fleet.apps[app_id]
                if app.running_on and app.running_on.get(region) == server:
                    usage[server].add(app, region)
    return usage

"""The fast path's fleet of a few servers, and its plan as one for the whole fleet."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from mkcp_service.fleet import EXACT, App, Fleet, Placement, Server
from mkcp_service.fleet.disruption import PolicyInForce
from mkcp_service.fleet.stand_ins import StandIn, stand_in
from mkcp_service.planning import Plan, Rejection
from mkcp_service.planning.plan import stop_of
from mkcp_service.planning.profit import Selection
from mkcp_service.rules import RULES
from mkcp_service.rules.replicas import MIN_REPLICAS, REPLICAS, demand_by_seat
from mkcp_service.seats import by_seat, region_of
from mkcp_service.store.mirror import Mirror


def small_fleet(
    mirror: Mirror,
    servers: list[Server],
    askers: Mapping[str, App],
    paired: Collection[str],
    policy: PolicyInForce,
) -> Fleet:
    fleet, names = mirror.fleet, {server.id for server in servers}
    tenants = sorted(set[str]().union(*(mirror.tenants.get(name, ()) for name in names)))
    apps: dict[str, App] = {
        name: _cut_down(fleet, fleet.apps[name], names, paired) for name in tenants
    }
    small = Fleet({each.id: each for each in servers}, apps | dict(askers), policy=policy)
    if groups := {
        g for app in askers.values() for g in app.groups if g in fleet.limits or g in fleet.quotas
    }:
        _leave_what_is_left(fleet, small, groups)
    return small


def _cut_down(fleet: Fleet, app: App, servers: Collection[str], paired: Collection[str]) -> StandIn:
    """To its copies on these servers."""
    homes, asked = app.running_on or {}, demand_by_seat(app)
    own = {seat: server for seat, server in homes.items() if server in servers}
    is_at_rest = all(RULES.may_host(fleet.servers.get(name), app, s) for s, name in homes.items())
    if REPLICAS.of(app):
        frozen = frozenset((asked.keys() | homes.keys()) - own.keys())
        tenant = stand_in(app, frozen=frozen, covers=())
        counts = Counter(map(region_of, homes.keys() & asked.keys()))
        is_at_rest &= homes.keys() <= asked.keys() and all(
            counts[region] >= MIN_REPLICAS.at(app, region, 1) for region in app.demand
        )
    else:
        tenant = stand_in(app, demand={r: asked[r] for r in own}, running_on=own, covers=())
        is_at_rest &= homes.keys() == asked.keys()
    if app.covers or app.id in paired:  # What it adds depends on apps that this fleet lacks.
        tenant = replace(tenant, stake=math.inf)
    if is_at_rest:
        return tenant
    # One that must leave any of its servers, or has too few copies or too many, waits for a solve.
    return stand_in(tenant, min_replicas=None, pinned=True)


def _leave_what_is_left(fleet: Fleet, small: Fleet, groups: set[str]) -> None:
    """Its groups may have what they have on its servers, and what the whole fleet has left."""
    every, here = Selection(fleet), Selection(fleet)
    every.count(a for a in fleet.apps.values() if a.running_on and not groups.isdisjoint(a.groups))
    here.count(app for app in small.apps.values() if app.running_on)
    for row, limit in every.limits.items():
        left = EXACT.add(EXACT.max(0, EXACT.subtract(limit, every.members[row])), here.members[row])
        if isinstance(name := row[1], tuple) and name[0] in groups:
            small.quotas.setdefault(name[0], {})[name[1]] = left
        elif isinstance(name, str) and name in groups:
            small.limits[name] = int(left)


def widened(plan: Plan, small: Fleet, fleet: Fleet, askers: Collection[str]) -> Plan:
    """The apps that it changes, with their copies on other servers."""
    changed, placements = {step.app for step in plan.steps}, dict[str, Placement]()
    for name in sorted(changed & plan.placements.keys()):
        app, where = fleet.apps[name], plan.placements[name]
        placements[name] = (
            where if REPLICAS.of(app) else dict(sorted(((app.running_on or {}) | where).items()))
        )
    evicted = {n: Rejection(each.reasons) for n, each in plan.rejected.items() if n not in askers}
    stops = [
        stop_of(name, seat, server, bool(REPLICAS.of(fleet.apps[name])))
        for name in evicted
        for seat, server in by_seat(fleet.apps[name].running_on).items()
        if server in fleet.servers and server not in small.servers
    ]
    if fleet.policy.execution == "confirmed":
        stops = [replace(each, id=n) for n, each in enumerate(stops, len(plan.steps) + 1)]
    return replace(plan, placements=placements, rejected=evicted, steps=[*plan.steps, *stops])

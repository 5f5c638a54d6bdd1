"""Turns a fleet with steps in flight into one that can be planned like any other, and back.

Copies that open steps concern leave their apps. On each server, pinned stand-ins hold their room.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

from msgspec.structs import replace

from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Copy, Issued
from mkcp_service.fleet import EXACT, App, Fleet, Resources, Server
from mkcp_service.fleet.disruption import in_force
from mkcp_service.fleet.stand_ins import (
    ANCHOR,
    MARK,
    StandIn,
    stand_in,
    with_anchor,
    without_regions,
)
from mkcp_service.planning import Plan
from mkcp_service.planning.server_usage import ServerUsage
from mkcp_service.planning.steps.dependencies import without_steps
from mkcp_service.rules import RULES
from mkcp_service.rules.replicas import MIN_REPLICAS, REPLICAS, demand_by_seat, earned
from mkcp_service.seats import region_of


class Held(NamedTuple):
    size: Resources
    apart: str | None
    is_arriving: bool
    is_leaving: bool


@dataclass
class Holds:
    frozen: dict[str, set[str]] = field(default_factory=dict)
    """App to the seats in which no plan may change it."""
    avoids: dict[str, frozenset[str]] = field(default_factory=dict)
    held: dict[str, list[Held]] = field(default_factory=lambda: defaultdict(list))
    """By server: the copies that plans do not see as their apps' own."""

    def __bool__(self) -> bool:
        return bool(self.frozen or self.avoids or self.held)

    def reserve(self, fleet: Fleet, servers: Iterable[str]) -> None:
        """Holds all the room that is free on these servers."""
        for server in filter(None, map(fleet.servers.get, servers)):
            self.held[server.id].append(Held(server.capacity, None, True, True))


def find_holds(ledger: Ledger, apps: Iterable[str], now: float) -> Holds:
    """`apps` are all those that may have any."""
    holds, fleet = Holds(), ledger.fleet
    for name in apps:
        record, homes = ledger.record(name), ledger.homes(name)
        demand = demand_by_seat(request) if (request := fleet.apps.get(name)) else {}
        frozen = {seat for seat, home in homes.items() if isinstance(home, Issued)}
        if request and (doubts := _seats_in_doubt(ledger, name) & demand.keys() - homes.keys()):
            left = Counter(map(region_of, demand.keys() - doubts))
            can_run = all(left[r] >= MIN_REPLICAS.at(request, r, 1) for r in request.demand)
            frozen |= doubts if can_run else {*demand, *homes}
        avoids = {server for server, each in record.avoided.items() if each.until > now}
        steps, open_seats = ledger.steps.open_steps_of(name), demand.keys() - frozen
        avoids.update(step.server for step in steps if step.seat not in frozen)
        stopping = {(step.seat, step.server) for step in steps if step.action == "stop"}
        for each in ledger.holdings(name):
            server = fleet.servers.get(each.server)
            is_own = each is homes.get(each.seat) and each.seat in open_seats
            if server and not (is_own and server.region == each.region):
                is_leaving = isinstance(each, Copy) and (each.seat, each.server) in stopping
                held = Held(each.size, each.apart, isinstance(each, Issued), is_leaving)
                holds.held[each.server].append(held)
                avoids.update([each.server] * (each.seat not in frozen))
        if request and REPLICAS.of(request):  # The ledger stops the copies that it has too many of.
            frozen |= homes.keys() - demand.keys()
        if request and frozen:
            holds.frozen[name] = frozen
        if request and avoids and open_seats:
            holds.avoids[name] = frozenset(avoids)
    return holds


def _seats_in_doubt(ledger: Ledger, app: str) -> set[str]:
    """Where a copy is on its way out, and the app had better wait for it than start beside it."""
    record, servers, seats = ledger.record(app), ledger.fleet.servers, set()
    steps = ledger.steps.open_steps_of(app)
    stopping = {(step.seat, step.server) for step in steps if step.action == "stop"}
    for each in ledger.holdings(app):
        if isinstance(each, Issued):
            seats.add(each.seat)
        elif isinstance(each, Copy) and not each.failures and each.server in servers:
            is_evicted = each.seat not in record.lost and (each.seat, each.server) in stopping
            if is_evicted or each.stop_at is not None:
                seats.add(each.seat)
    return seats


def restrict(fleet: Fleet, holds: Holds) -> Fleet:
    if not holds:
        return fleet
    apps, paired = dict(fleet.apps), {name for pair in fleet.overlaps for name in pair}
    rows, policy = RULES.rows(fleet), in_force(fleet)
    for name in holds.frozen.keys() & apps.keys():
        app, seats = apps[name], holds.frozen[name]
        if not seats >= demand_by_seat(app).keys():
            apps[name] = _without_seats(fleet, app, seats)
        elif app.running_on and (rows.of(app) or app.covers or name in paired):
            apps[name] = replace(_anchored(fleet, app), pinned=True)
        else:
            del apps[name]
    for name in holds.avoids.keys() & apps.keys():
        apps[name] = stand_in(apps[name], avoids=holds.avoids[name])
    servers = with_anchor(fleet)
    usage = {n: ServerUsage(servers[n].capacity) for n in holds.held if n in servers}
    for app in apps.values():
        for seat, name in (app.running_on or {}).items():
            is_frozen = isinstance(app, StandIn) and seat in app.frozen
            if name in usage and servers[name].region == region_of(seat) and not is_frozen:
                usage[name].add(app, region_of(seat))
    for name, own in usage.items():
        if not RULES.excludes(servers[name]):
            servers[name], holders = _hold(servers[name], own, holds.held[name])
            apps.update((holder.id, holder) for holder in holders)
    real_servers = policy.real_servers or fleet.servers
    policy = replace(policy, has_open_steps=bool(holds.held), real_servers=real_servers)
    return replace(fleet, servers=servers, apps=apps, policy=policy)


def _without_seats(fleet: Fleet, app: App, seats: set[str]) -> App:
    if REPLICAS.of(app) is None:
        return without_regions(fleet, app, seats)
    return stand_in(
        app, frozen=frozenset(seats).union(app.frozen if isinstance(app, StandIn) else ())
    )


def _anchored(fleet: Fleet, app: App) -> App:
    """With no copy, but counting as it does now."""
    if REPLICAS.of(app) is not None:
        demand = demand_by_seat(app)
        demand = {seat: demand[seat] for seat in app.running_on or () if seat in demand}
        counts: dict[str, Any] = dict.fromkeys(["replicas", "min_replicas", "min_available"])
        app = replace(app, profit=earned(app, demand), demand=demand, **counts)
    return without_regions(fleet, app, {*app.demand, *(app.running_on or ())})


def _hold(server: Server, usage: ServerUsage, held: list[Held]) -> tuple[Server, list[App]]:
    """What leaves and what arrives may together exceed the free room, as one waits for the other.
    Then they hold all of it, and nothing is pushed out for them."""
    size, is_troubled = {}, usage.is_troubled()
    with localcontext(EXACT):
        for name in set[str]().union(*(each.size for each in held)):
            amounts = [(each, each.size.get(name, Decimal(0))) for each in held]
            before = sum(amount for each, amount in amounts if not each.is_arriving)
            after = sum(amount for each, amount in amounts if not each.is_leaving)
            room = usage.room.get(name, Decimal(0))
            is_troubled |= max(before, after) > room
            size[name] = max(Decimal(0), min(room, sum((a for _, a in amounts), Decimal(0))))
    tags = sorted({each.apart for each in held if each.apart})
    free_tags = [tag for tag in tags if not usage.keys.get(tag)]
    home = {server.region: server.id}
    holders = [
        App(f"{MARK}{server.id}{MARK}{tag}", 0.0, {server.region: own}, home, None, tag, True)
        for tag, own in [(None, size), *((tag, {}) for tag in free_tags)]
    ]
    is_open = not is_troubled and free_tags == tags
    return server if is_open else replace(server, state="cordoned"), holders


def release(plan: Plan, fleet: Fleet, holds: Holds) -> Plan:
    """A plan of the restricted fleet, for the apps of `fleet` that it decides about. Its figures
    are still the restricted fleet's."""
    if not holds:
        return plan
    placements = {name: own for name, own in plan.placements.items() if name in fleet.apps}
    rejected = {name: own for name, own in plan.rejected.items() if name in fleet.apps}
    for name in holds.frozen.keys() & fleet.apps.keys():
        app, regions = fleet.apps[name], holds.frozen[name]
        if regions >= demand_by_seat(app).keys():
            placements.pop(name, None)
            rejected.pop(name, None)
        elif name in placements and REPLICAS.of(app) is None:
            where = {**(app.running_on or {}), **placements[name]}
            placements[name] = {region: where[region] for region in sorted(app.demand)}
    prices = {region: own for region, own in plan.prices.items() if region != ANCHOR.region}
    anchors = [step for step in plan.steps if step.server == ANCHOR.id]
    return replace(
        plan,
        placements=placements,
        rejected=rejected,
        prices=prices,
        steps=without_steps(plan.steps, anchors),
    )

"""Turns a fleet with steps in flight into one that can be planned like any other, and back.

Copies that open steps concern leave their apps. On each server, pinned stand-ins hold their room.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from typing import NamedTuple

from msgspec.structs import replace

from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Copy, Issued
from mkcp_service.fleet import EXACT, App, Fleet, Resources, Server
from mkcp_service.fleet.disruption import in_force
from mkcp_service.fleet.stand_ins import ANCHOR, MARK, stand_in, with_anchor, without_regions
from mkcp_service.planning import Plan
from mkcp_service.planning.server_usage import ServerUsage
from mkcp_service.planning.steps.dependencies import without_steps
from mkcp_service.rules import RULES


class Held(NamedTuple):
    size: Resources
    apart: str | None
    is_arriving: bool
    is_leaving: bool


@dataclass
class Holds:
    frozen: dict[str, set[str]] = field(default_factory=dict)
    """App to the regions in which no plan may change it."""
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
        demand = request.demand if (request := fleet.apps.get(name)) else {}
        frozen = {region for region, home in homes.items() if isinstance(home, Issued)}
        if any(region not in homes for region in _regions_in_doubt(ledger, name) & demand.keys()):
            frozen = {*demand, *homes}
        avoids = {server for server, each in record.avoided.items() if each.until > now}
        avoids.update(step.server for step in ledger.steps.open_steps_of(name))
        for each in ledger.holdings(name):
            server = fleet.servers.get(each.server)
            is_own = each is homes.get(each.region) and each.region in demand.keys() - frozen
            if server and not (is_own and server.region == each.region):
                is_leaving = isinstance(each, Copy) and ledger.is_stopping(name, each)
                held = Held(each.size, each.apart, isinstance(each, Issued), is_leaving)
                holds.held[each.server].append(held)
                avoids.add(each.server)
        if request and frozen:
            holds.frozen[name] = frozen
        if request and avoids and not frozen >= demand.keys():
            holds.avoids[name] = frozenset(avoids)
    return holds


def _regions_in_doubt(ledger: Ledger, app: str) -> set[str]:
    """Where a copy is on its way out, and the app had better wait for it than start beside it."""
    record, servers = ledger.record(app), ledger.fleet.servers
    regions = set()
    for each in ledger.holdings(app):
        if isinstance(each, Issued):
            regions.add(each.region)
        elif isinstance(each, Copy) and not each.failures and each.server in servers:
            is_evicted = each.region not in record.lost and ledger.is_stopping(app, each)
            if is_evicted or each.stop_at is not None:
                regions.add(each.region)
    return regions


def restrict(fleet: Fleet, holds: Holds) -> Fleet:
    if not holds:
        return fleet
    apps, paired = dict(fleet.apps), {name for pair in fleet.overlaps for name in pair}
    for name in holds.frozen.keys() & apps.keys():
        app, regions = apps[name], holds.frozen[name]
        if not regions >= app.demand.keys():
            apps[name] = without_regions(fleet, app, regions)
        elif app.running_on and (RULES.rows_of(app) or app.covers or name in paired):
            whole = without_regions(fleet, app, {*regions, *app.running_on})
            apps[name] = replace(whole, pinned=True)
        else:
            del apps[name]
    for name in holds.avoids.keys() & apps.keys():
        apps[name] = stand_in(apps[name], avoids=holds.avoids[name])
    servers = with_anchor(fleet)
    usage = {n: ServerUsage(servers[n].capacity) for n in holds.held if n in servers}
    for app in apps.values():
        for region, name in (app.running_on or {}).items():
            if name in usage and servers[name].region == region:
                usage[name].add(app, region)
    for name, own in usage.items():
        if not RULES.excludes(servers[name]):
            servers[name], holders = _hold(servers[name], own, holds.held[name])
            apps.update((holder.id, holder) for holder in holders)
    policy = replace(in_force(fleet), has_open_steps=bool(holds.held))
    return replace(fleet, servers=servers, apps=apps, policy=policy)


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
        if regions >= app.demand.keys():
            placements.pop(name, None)
            rejected.pop(name, None)
        elif name in placements:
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

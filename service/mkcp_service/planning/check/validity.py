"""Checks a plan's names, figures, steps and room, and then has each rule check its own part."""

import decimal
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import chain, islice, starmap, zip_longest
from operator import attrgetter, eq

from mkcp_service.errors import MkcpError
from mkcp_service.fleet import EXACT, App, Fleet, Placement, Resources, collector_paused
from mkcp_service.planning.check.budget import budget_faults
from mkcp_service.planning.check.dependencies import dependency_faults
from mkcp_service.planning.expansion import Expansion
from mkcp_service.planning.plan import Plan, gap_between
from mkcp_service.planning.profit import profit_of, tiers_of
from mkcp_service.rules import RULES
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.replicas import replicas_of
from mkcp_service.rules.server_costs import cost_of, servers_in_use
from mkcp_service.seats import is_listed, lengths

_FAULTS_SHOWN = 5
_ZERO = decimal.Decimal(0)
_NOTHING: Resources = {}
_NOWHERE: Placement = {}
_identity = attrgetter("action", "app", "region", "server")


class InvalidPlanError(MkcpError):
    """A plan breaks a rule. That is a fault in mkcp, never in the input."""


def check_plan(fleet: Fleet, plan: Plan, withdrawn: Iterable[App] = ()) -> None:
    """Raise `InvalidPlanError` unless the plan is valid. `withdrawn` is as in `order_steps`."""
    check_expanded(Expansion(fleet, withdrawn), plan)


def check_expanded(expansion: Expansion, whole: Plan) -> None:
    """But for its shape and its figures, a plan is checked with an app for each copy."""
    fleet, withdrawn = expansion.split_fleet, expansion.withdrawn
    if fleet is not expansion.fleet:
        _raise_on(_shape_faults(expansion.fleet, whole))
    plan = expansion.split_plan(whole)
    audit = Audit(RULES, fleet, plan.placements, plan.blocked, plan.steps)
    checks = (
        _name_faults(fleet, plan),
        _figure_faults(expansion.fleet, whole),
        _step_faults(fleet, plan, withdrawn),
        _room_faults(fleet, plan, withdrawn),
        dependency_faults(fleet, plan, withdrawn),
        *(rule.violations(audit) for rule in RULES),
        budget_faults(audit),
    )
    with decimal.localcontext(EXACT), collector_paused():
        for check in checks:  # each relies on those before it
            _raise_on(check)


def _raise_on(check: Iterator[str]) -> None:
    if faults := list(islice(check, _FAULTS_SHOWN)):
        raise InvalidPlanError("the plan is not valid: " + "; ".join(faults))


def _shape_faults(fleet: Fleet, plan: Plan) -> Iterator[str]:
    for name, placement in plan.placements.items():
        if name in fleet.apps and (counts := replicas_of(fleet.apps[name])):
            if (
                not all(type(own) is list for own in placement.values())
                or lengths(placement) != counts
            ):
                yield f"{name!r} lacks a list in each region, with an entry for each copy"
            elif any(None in own for own in placement.values()) != (name in plan.short):
                yield f"{name!r} must be listed as short if, and only if, it lacks copies"
        elif is_listed(placement):
            yield f"{name!r} has no replicas, but a list of copies"


def _name_faults(fleet: Fleet, plan: Plan) -> Iterator[str]:
    placements, rejected, servers = plan.placements, plan.rejected, fleet.servers
    if len(placements) + len(rejected) != len(fleet.apps):
        yield "the placed and the rejected apps are not exactly the fleet's apps"
    regions = {server.id: server.region for server in servers.values()}
    for app in fleet.apps.values():
        placement = placements.get(app.id)
        if placement is None:
            if app.id not in rejected or not rejected[app.id].reasons:
                yield f"{app.id!r} is neither placed nor rejected with a reason"
        elif placement.keys() != app.demand.keys():
            yield f"{app.id!r} is not placed in exactly the regions that it asks for"
        else:
            for region, server in placement.items():
                if regions.get(server) != region:
                    yield f"{app.id!r} may not be on {server!r} in {region!r}"
    for name, stay in plan.blocked.items():
        states = {servers[server].state for server in placements.get(name, _NOWHERE).values()}
        if "draining" not in states or not stay.reasons:
            yield f"{name!r} is listed as blocked, but lacks a draining server or a reason"


def _figure_faults(fleet: Fleet, plan: Plan) -> Iterator[str]:
    profit = profit_of(fleet, plan.placements)
    if not math.isclose(profit, plan.profit, rel_tol=1e-12):
        yield f"its profit is {profit}, not {plan.profit}"
    if not plan.profit <= plan.upper_bound < math.inf:
        yield f"{plan.upper_bound} is no upper bound on a profit of {plan.profit}"
    if not math.isclose(plan.gap, gap_between(plan.profit, plan.upper_bound), abs_tol=1e-12):
        yield "its gap does not follow from its profit and its bound"
    if plan.server_cost is not None:
        cost = cost_of(fleet, used := servers_in_use(plan.placements))
        if not (plan.server_cost_bound or 0.0) <= plan.server_cost == cost:
            yield f"its servers cost {cost}, not {plan.server_cost}, or less than their bound"
        if not used.isdisjoint(plan.idle_servers or ()):
            yield "a server that it lists as idle holds a copy"
    due = tiers_of(fleet, plan.placements, math.inf, {}) if plan.tiers else []
    if [(t.priority, t.profit) for t in due] != [(t.priority, t.profit) for t in plan.tiers]:
        yield "its tiers' profits do not follow from its placements"
    if any(tier.upper_bound < tier.profit for tier in plan.tiers):
        yield "a tier's upper bound is below its profit"


def _steps_due(fleet: Fleet, plan: Plan, withdrawn: Iterable[App]) -> Iterator[tuple[str, ...]]:
    for app in chain(withdrawn, fleet.apps.values()):
        before, after = app.running_on or _NOWHERE, plan.placements.get(app.id, _NOWHERE)
        if before != after:
            for region, server in before.items():
                if server in fleet.servers and after.get(region) != server:
                    yield "stop", app.id, region, server
            for region, server in after.items():
                if before.get(region) != server:
                    yield "start", app.id, region, server


def _step_faults(fleet: Fleet, plan: Plan, withdrawn: list[App]) -> Iterator[str]:
    """The steps must be the starts and the stops that the placements call for, once each."""
    pairs = zip_longest(_steps_due(fleet, plan, withdrawn), map(_identity, plan.steps))
    if all(starmap(eq, pairs)):  # a first plan's many steps are in this order: spare them the set
        return
    due = set(_steps_due(fleet, plan, withdrawn))
    for number, step in enumerate(plan.steps, 1):
        try:
            due.remove(_identity(step))
        except KeyError:
            yield f"step {number} cannot be carried out"
    if due:
        yield "the steps do not lead to the placements"


class _Servers:
    """Each server's free room and count keys."""

    def __init__(self, fleet: Fleet, placements: Mapping[str, Placement]) -> None:
        self.room = {server.id: dict(server.capacity) for server in fleet.servers.values()}
        self.keys: Counter[tuple[str, Hashable]] = Counter()
        for app_id, placement in placements.items():  # as `add`, which would take twice as long
            app = fleet.apps[app_id]
            for region, server in placement.items():
                room = self.room[server]
                for name, amount in app.demand[region].items():
                    room[name] = room.get(name, _ZERO) - amount
            if (key := RULES.count_key(app)) is not None:
                self.keys.update((server, key) for server in placement.values())

    def add(self, app: App, region: str, server: str) -> None:
        room = self.room[server]
        for name, amount in app.demand.get(region, _NOTHING).items():
            room[name] = room.get(name, _ZERO) - amount
        if (key := RULES.count_key(app)) is not None:
            self.keys[server, key] += 1

    def remove(self, app: App, region: str, server: str) -> None:
        for name, amount in app.demand[region].items():
            self.room[server][name] += amount
        if (key := RULES.count_key(app)) is not None:
            self.keys[server, key] -= 1

    def overfull(self, server: str) -> bool:
        room = self.room[server]
        return bool(room) and min(room.values()) < _ZERO

    def troubled(self, app: App, server: str) -> bool:
        return self.overfull(server) or self.keys[server, RULES.count_key(app)] > 1


def _room_faults(fleet: Fleet, plan: Plan, withdrawn: Iterable[App]) -> Iterator[str]:
    """Checks the final state, and then each earlier one by undoing the steps."""
    servers = _Servers(fleet, plan.placements)
    yield from (f"{server!r} is overfull" for server in servers.room if servers.overfull(server))
    leavers = {app.id: app for app in withdrawn}
    # A server on which nothing stops is fullest at the end.
    stopping = {step.server for step in plan.steps if step.action == "stop"}
    for number in range(len(plan.steps) if stopping else 0, 0, -1):
        step = plan.steps[number - 1]
        if step.action == "stop":
            servers.add(fleet.apps.get(step.app) or leavers[step.app], step.region, step.server)
        elif step.server in stopping:
            if servers.troubled(fleet.apps[step.app], step.server):
                yield f"step {number} overfills {step.server!r} or brings apps together"
            servers.remove(fleet.apps[step.app], step.region, step.server)

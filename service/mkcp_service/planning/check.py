"""The last word on a plan. It shares no arithmetic with the engine or the ordering of steps."""

import decimal
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

from mkcp_service.errors import MkcpError
from mkcp_service.fleet import EXACT, App, Fleet, Placement, Resources, collector_paused
from mkcp_service.planning.ledger import may_host, running_apps
from mkcp_service.planning.plan import Plan, gap_between
from mkcp_service.planning.profit import profit_of

_FAULTS_SHOWN = 5
_ZERO = decimal.Decimal(0)
_NOTHING: Resources = {}
_NOWHERE: Placement = {}


class InvalidPlanError(MkcpError):
    """A plan breaks a rule. That is a fault in mkcp, never in the input."""


def check_plan(fleet: Fleet, plan: Plan, withdrawn: Iterable[App] = ()) -> None:
    """Raise `InvalidPlanError` unless the plan is valid. `withdrawn` is as in `order_steps`."""
    with decimal.localcontext(EXACT), collector_paused():
        faults = list(islice(_name_faults(fleet, plan), _FAULTS_SHOWN))
        if not faults:
            checks = chain(_figure_faults(fleet, plan), _state_faults(fleet, plan, withdrawn))
            faults = list(islice(checks, _FAULTS_SHOWN))
    if faults:
        raise InvalidPlanError("the plan is not valid: " + "; ".join(faults))


def _name_faults(fleet: Fleet, plan: Plan) -> Iterator[str]:
    placements, rejected, servers = plan.placements, plan.rejected, fleet.servers
    if len(placements) + len(rejected) != len(fleet.apps):
        yield "the placed and the rejected apps are not exactly the fleet's apps"
    for app in fleet.apps.values():
        placement = placements.get(app.id)
        if placement is None:
            if app.id not in rejected or not rejected[app.id].reasons:
                yield f"{app.id!r} is neither placed nor rejected with a reason"
        elif placement.keys() != app.demand.keys():
            yield f"{app.id!r} is not placed in exactly the regions that it asks for"
        else:
            for region, server in placement.items():
                if not may_host(servers.get(server), app, region):
                    yield f"{app.id!r} may not be on {server!r} in {region!r}"


def _figure_faults(fleet: Fleet, plan: Plan) -> Iterator[str]:
    profit = profit_of(fleet, plan.placements)
    if not math.isclose(profit, plan.profit, rel_tol=1e-12):
        yield f"its profit is {profit}, not {plan.profit}"
    if not plan.profit <= plan.upper_bound < math.inf:
        yield f"{plan.upper_bound} is no upper bound on a profit of {plan.profit}"
    if not math.isclose(plan.gap, gap_between(plan.profit, plan.upper_bound), abs_tol=1e-12):
        yield "its gap does not follow from its profit and its bound"
    for group in _exceeded_groups(fleet, (fleet.apps[app_id] for app_id in plan.placements)):
        yield f"group {group!r} is over its limit"


def _exceeded_groups(fleet: Fleet, apps: Iterable[App]) -> set[str]:
    members = Counter(group for app in apps for group in app.groups) if fleet.limits else Counter()
    return {group for group, limit in fleet.limits.items() if members[group] > limit}


class _State:
    """What runs where, as the steps are carried out."""

    def __init__(self, fleet: Fleet, apps: Iterable[App]) -> None:
        self.room = {server.id: dict(server.capacity) for server in fleet.servers.values()}
        self.tags: Counter[tuple[str, str]] = Counter()
        self.copies: set[tuple[str, str, str]] = set()
        for app in apps:
            for region, server in (app.running_on or _NOWHERE).items():
                if server in self.room:
                    self.start(app, region, server)

    def start(self, app: App, region: str, server: str) -> None:
        self.copies.add((app.id, region, server))
        room = self.room[server]
        for name, amount in app.demand.get(region, _NOTHING).items():
            room[name] = room.get(name, _ZERO) - amount
        if app.apart:
            self.tags[server, app.apart] += 1

    def stop(self, app: App, region: str, server: str) -> None:
        self.copies.remove((app.id, region, server))
        for name, amount in app.demand.get(region, _NOTHING).items():
            self.room[server][name] += amount
        if app.apart:
            self.tags[server, app.apart] -= 1

    def overfull(self, server: str) -> bool:
        room = self.room[server]
        return bool(room) and min(room.values()) < _ZERO

    def clashes(self, app: App, server: str) -> bool:
        return app.apart is not None and self.tags[server, app.apart] > 1


def _state_faults(fleet: Fleet, plan: Plan, withdrawn: Iterable[App]) -> Iterator[str]:
    running = running_apps(fleet)
    leavers = {app.id: app for app in withdrawn}
    state = _State(fleet, chain(running, leavers.values()))
    yield from _policy_faults(fleet, plan.placements, running, state)
    for number, step in enumerate(plan.steps, 1):
        app = fleet.apps.get(step.app) or leavers.get(step.app)
        runs = (step.app, step.region, step.server) in state.copies
        wanted = plan.placements.get(step.app, _NOWHERE).get(step.region) == step.server
        if app and step.action == "stop" and runs and not wanted:
            state.stop(app, step.region, step.server)
        elif app and step.action == "start" and wanted and not runs:
            state.start(app, step.region, step.server)
            if state.overfull(step.server) or state.clashes(app, step.server):
                yield f"step {number} overfills {step.server!r} or brings apps together"
        else:
            yield f"step {number} cannot be carried out"
    if len(state.copies) != sum(map(len, plan.placements.values())) or any(
        plan.placements.get(app_id, _NOWHERE).get(region) != server
        for app_id, region, server in state.copies
    ):
        yield "the steps do not lead to the placements"
    yield from (f"{server!r} is overfull" for server in state.room if state.overfull(server))
    for (server, tag), count in state.tags.items():
        if count > 1:
            yield f"{count} apps kept apart as {tag!r} share {server!r}"


def _policy_faults(
    fleet: Fleet, placements: Mapping[str, Placement], running: list[App], before: _State
) -> Iterator[str]:
    """Holds the plan to its pins and its budget, for the apps that nothing can have forced."""
    exceeded = _exceeded_groups(fleet, running)

    def was_disturbed_by_choice(app: App) -> bool:
        home = app.running_on or _NOWHERE
        if placements.get(app.id) == home or home.keys() != app.demand.keys():
            return False
        return exceeded.isdisjoint(app.groups) and all(
            may_host(fleet.servers.get(server), app, region)
            and not before.overfull(server)
            and not before.clashes(app, server)
            for region, server in home.items()
        )

    disturbed = list(filter(was_disturbed_by_choice, running))
    yield from (f"{app.id!r} is pinned, yet does not stay" for app in disturbed if app.pinned)
    if len(disturbed) > (budget := fleet.policy.budget(len(running))):
        yield f"it disturbs {len(disturbed)} apps by choice, over the budget of {budget}"

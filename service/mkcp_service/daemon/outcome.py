"""What a plan changes in the daemon's record, and so what must be stored and published."""

import decimal
import math
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from mkcp_service.fleet import EXACT, Fleet, Placement, Resources
from mkcp_service.messages import Message
from mkcp_service.planning import Plan, Reason, Rejection, Step, usage
from mkcp_service.store.decisions import Decision
from mkcp_service.store.loads import Load, ServerLoad
from mkcp_service.store.mirror import Mirror
from mkcp_service.streaming.placement_messages import placement_message, tombstone
from mkcp_service.streaming.plan_messages import Correction
from mkcp_service.summary import ResourceFigures, Summary

# Prices vary slightly between solves. Storing each change would rewrite every rejected app.
_ASKING_PROFIT_TOLERANCE = 0.02


@dataclass
class Outcome:
    steps: list[Step]
    corrections: list[Correction]
    #: Decisions to publish; None stands for a withdrawn app.
    announced: dict[str, Decision | None] = field(default_factory=dict)
    #: Rejections whose codes stand, and whose wording or asking profit has changed.
    reworded: dict[str, Decision] = field(default_factory=dict)

    @property
    def has_changes(self) -> bool:
        return bool(self.steps or self.corrections or self.announced)


def outcome_of(plan: Plan, plan_id: int, mirror: Mirror, considered: Container[str]) -> Outcome:
    """`plan` is for the mirror's fleet. `considered` are the apps that the solver saw."""
    withdrawn = mirror.withdrawn()
    outcome = Outcome(_all_steps(plan, mirror, withdrawn), _corrections(mirror))
    outcome.announced.update(dict.fromkeys(withdrawn))
    for app, servers in plan.placements.items():
        before = mirror.decisions.get(app)
        if before is None or before.servers != servers or app in mirror.interrupted:
            outcome.announced[app] = Decision(plan_id, servers)
    for app, rejection in plan.rejected.items():
        before = mirror.decisions.get(app)
        if app not in considered and before is None and app not in mirror.notices.corrections:
            continue  # it came during the solve: the next one, not this one, decides about it
        if before is None or before.servers or _codes(before.reasons) != _codes(rejection.reasons):
            outcome.announced[app] = _rejected(plan_id, rejection)
        elif _reads_differently(before, rejection):
            outcome.reworded[app] = _rejected(before.plan_id, rejection)
    return outcome


def decision_message(app: str, decision: Decision | None) -> Message:
    if decision is None:
        return tombstone(app)
    return placement_message(app, decision.plan_id, decision.servers, decision.reasons)


def summarise(plan: Plan, plan_id: int, fleet: Fleet, steps: list[Step]) -> Summary:
    started = {(step.app, step.region) for step in steps if step.action == "start"}
    stops = [step for step in steps if step.action == "stop"]
    # The stops of a withdrawn request are neither moves nor evictions, even if a new one follows.
    forced = [step for step in stops if step.region in _regions_running(fleet, step.app)]
    reasons = Counter(code for each in plan.rejected.values() for code in _codes(each.reasons))
    return Summary(
        plan_id=plan_id,
        solved_at=datetime.now(UTC),
        profit=plan.profit,
        upper_bound=plan.upper_bound,
        gap=plan.gap,
        case=plan.case,
        held_back=plan.held_back,
        servers=len(fleet.servers),
        placed=len(plan.placements),
        rejected=len(plan.rejected),
        rejected_by_reason=dict(sorted(reasons.items())),
        starts=len(steps) - len(stops),
        stops=len(stops),
        moves=len({step.app for step in forced if (step.app, step.region) in started}),
        evictions=len({step.app for step in forced if step.app in plan.rejected}),
        regions={
            region: {
                name: ResourceFigures(
                    float(used), float(capacity), plan.prices.get(region, {}).get(name, 0.0)
                )
                for name, (used, capacity) in resources.items()
            }
            for region, resources in usage(fleet, plan.placements).items()
        },
        stages=plan.stages,
        warnings=plan.warnings,
    )


def _regions_running(fleet: Fleet, app: str) -> Container[str]:
    request = fleet.apps.get(app)
    return (request.running_on if request else None) or ()


def _all_steps(plan: Plan, mirror: Mirror, withdrawn: list[str]) -> list[Step]:
    """Adds a stop for each copy that the planner does not stop, or did not see.

    They come first, to make room, and before the same copy is started anew. But those on servers
    that are gone come last, so that no start waits for a dead server. A plan file leaves those
    out, but whoever follows the topic must be able to keep count from it alone.
    """
    servers = mirror.fleet.servers
    ended = {app: mirror.counted(app) or {} for app in withdrawn}
    for app, copies in mirror.interrupted.items():
        ended.setdefault(app, copies.lost | copies.withdrawn)
    first = [
        Step("stop", app, region, server)
        for app, placement in ended.items()
        for region, server in placement.items()
        if server in servers
    ]
    last = [
        Step("stop", app, region, server)
        for app, placement in _counted(mirror, withdrawn)
        for region, server in placement.items()
        if server not in servers
    ]
    return [*first, *plan.steps, *last]


def _counted(mirror: Mirror, withdrawn: list[str]) -> Iterator[tuple[str, Placement]]:
    for name in withdrawn:
        yield name, mirror.counted(name) or {}
    for name, app in mirror.fleet.apps.items():
        if placement := mirror.counted(name) if name in mirror.interrupted else app.running_on:
            yield name, placement


def _corrections(mirror: Mirror) -> list[Correction]:
    return [
        Correction(app, counted or {})
        for app in mirror.notices.corrections
        if (counted := mirror.counted(app)) != mirror.decided(app)
    ]


def _rejected(plan_id: int, rejection: Rejection) -> Decision:
    return Decision(plan_id, None, rejection.reasons, rejection.asking_profit)


def _codes(reasons: tuple[Reason, ...]) -> set[str]:
    return {reason.code for reason in reasons}


def _reads_differently(before: Decision, now: Rejection) -> bool:
    asked, asks = before.asking_profit or 0.0, now.asking_profit or 0.0
    close = math.isclose(asked, asks, rel_tol=_ASKING_PROFIT_TOLERANCE)
    return not close or before.reasons != now.reasons


def server_loads(fleet: Fleet, placements: Mapping[str, Placement]) -> Iterator[ServerLoad]:
    demands: dict[str, list[Resources]] = {name: [] for name in fleet.servers}
    for app, servers in placements.items():
        demand = fleet.apps[app].demand
        for region, name in servers.items():
            demands[name].append(demand[region])
    for name, server in fleet.servers.items():
        hosted = demands[name]
        with decimal.localcontext(EXACT):
            resources = {
                resource: Load(float(sum([d.get(resource, 0) for d in hosted])), float(capacity))
                for resource, capacity in server.capacity.items()
            }
        yield ServerLoad(name, server.region, server.state, len(hosted), resources)

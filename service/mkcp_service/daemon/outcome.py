"""What a plan changes in the daemon's record, and so what must be stored and published."""

import math
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from datetime import UTC, datetime

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.messages import Message
from mkcp_service.planning import Plan, Reason, Rejection, Step, order_steps, usage
from mkcp_service.store.decisions import Decision
from mkcp_service.store.mirror import Mirror
from mkcp_service.streaming.placement_messages import placement_message, tombstone
from mkcp_service.streaming.plan_messages import Correction
from mkcp_service.summary import ResourceFigures, Summary

# Prices wobble from solve to solve. Following each wobble would rewrite every rejected app.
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
    def is_news(self) -> bool:
        return bool(self.steps or self.corrections or self.announced)


def outcome_of(plan: Plan, plan_id: int, mirror: Mirror, considered: Container[str]) -> Outcome:
    """`plan` is for the mirror's fleet. `considered` are the apps that the solver saw."""
    withdrawn = mirror.withdrawn()
    outcome = Outcome(_all_steps(plan, mirror, withdrawn), _corrections(mirror))
    outcome.announced.update(dict.fromkeys(withdrawn))
    for app, servers in plan.placements.items():
        before = mirror.decisions.get(app)
        if before is None or before.servers != servers:
            outcome.announced[app] = Decision(plan_id, servers)
    for app, rejection in plan.rejected.items():
        before = mirror.decisions.get(app)
        if app not in considered and before is None and app not in mirror.corrections:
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
        moves=len({step.app for step in stops if (step.app, step.region) in started}),
        evictions=len({step.app for step in stops if step.app in plan.rejected}),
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
    )


def _all_steps(plan: Plan, mirror: Mirror, withdrawn: list[str]) -> list[Step]:
    """Withdrawn apps stop first, to make room.

    Copies on servers that are gone stop last, so that no start waits for a dead server. A plan
    file leaves those out, but whoever follows the topic must be able to keep count from it alone.
    """
    servers = mirror.fleet.servers
    leaving = [App(app, 0.0, {}, mirror.running_on(app)) for app in withdrawn]
    lost = [
        Step("stop", app.id, region, server)
        for apps in (leaving, mirror.fleet.apps.values())
        for app in apps
        if app.running_on
        for region, server in app.running_on.items()
        if server not in servers
    ]
    first = order_steps(Fleet(servers), {}, leaving) if leaving else []
    return [*first, *plan.steps, *lost]


def _corrections(mirror: Mirror) -> list[Correction]:
    def published(app: str) -> Placement:
        decision = mirror.decisions.get(app)
        return (decision.servers if decision else None) or {}

    return [Correction(app, at) for app, at in mirror.corrections.items() if at != published(app)]


def _rejected(plan_id: int, rejection: Rejection) -> Decision:
    return Decision(plan_id, None, rejection.reasons, rejection.asking_profit)


def _codes(reasons: tuple[Reason, ...]) -> set[str]:
    return {reason.code for reason in reasons}


def _reads_differently(before: Decision, now: Rejection) -> bool:
    asked, asks = before.asking_profit or 0.0, now.asking_profit or 0.0
    close = math.isclose(asked, asks, rel_tol=_ASKING_PROFIT_TOLERANCE)
    return not close or before.reasons != now.reasons

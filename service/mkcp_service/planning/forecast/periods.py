"""Plans one period after another, each from the plan before, and says what that costs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from mkcp_service.fleet import Fleet, Placement
from mkcp_service.fleet.disruption import in_force
from mkcp_service.planning.explain.reasons import ROOM_IS_LEFT
from mkcp_service.planning.options import PlanOptions
from mkcp_service.planning.plan import Plan, Reason, Rejection, seat_of_step
from mkcp_service.planning.planner import steered_plan
from mkcp_service.rules.replicas import copies_asked, replicas_of
from mkcp_service.seats import by_seat, listed, region_of, replica_of

Penalties = Mapping[str, float]
"""By app: what placing it is taken to cost in later periods."""

_TELLING = 0.01  # of an app's profit: a smaller penalty is not given as a reason


class Course(NamedTuple):
    """Lists are by period."""

    fleets: list[Fleet]
    """Each with where its apps run as it begins."""
    plans: list[Plan]
    costs: list[float]

    @property
    def value(self) -> float:
        return math.fsum([*(plan.profit for plan in self.plans), *(-cost for cost in self.costs)])


def plan_periods(
    fleets: Sequence[Fleet],
    penalties: Sequence[Penalties],
    options_for: Callable[[int], PlanOptions],
) -> Course:
    course = Course([], [], [])
    for at, (fleet, own) in enumerate(zip(fleets, penalties, strict=True)):
        fleet = _after(fleet, course.plans[-1].placements) if at else fleet
        warm_start = course.plans[-1].warm_start if at else None
        plan, charges = steered_plan(fleet, options_for(at), None, warm_start, own)
        course.fleets.append(fleet)
        course.plans.append(plan)
        course.costs.append(math.fsum([charges, *_costs(fleet, plan)]))
    return course


def _after(fleet: Fleet, placements: Mapping[str, Placement]) -> Fleet:
    apps = {}
    for name, app in fleet.apps.items():
        seats, counts = by_seat(placements.get(name)), replicas_of(app)
        homes = listed(seats, counts) if counts and seats else seats
        apps[name] = replace(app, running_on=homes or None)
    return replace(fleet, apps=apps)


def _costs(fleet: Fleet, plan: Plan) -> Iterator[float]:
    """Of evictions, moves and downtime, forced or not. Scaling down is free."""
    policy = in_force(fleet)
    down = {(step.app, seat_of_step(step)) for step in plan.steps if step.downtime}
    for name, app in fleet.apps.items():
        if not app.running_on or app.running_on == plan.placements.get(name):
            continue
        old, new, counts = (
            by_seat(app.running_on),
            by_seat(plan.placements.get(name)),
            replicas_of(app),
        )
        share = app.profit / copies_asked(app)
        if counts:
            asked = (seat for seat in old if replica_of(seat) < counts.get(region_of(seat), 0))
            yield policy.evict_cost * share * sum(seat not in new for seat in asked)
        elif not new:
            yield policy.evict_cost * share
        has_relocated = old.keys().isdisjoint(new) and not counts
        for seat in (
            s for s, server in new.items() if has_relocated or old.get(s, server) != server
        ):
            yield share * (policy.move_cost + policy.downtime_share * ((name, seat) in down))


def with_later_reasons(course: Course, penalties: Sequence[Penalties], myopic: Course) -> Course:
    """An app is turned away for a later period if it bore a penalty, and either room is left for it
    or planning each period as it comes places it."""
    plans = []
    for at, (fleet, plan, own) in enumerate(
        zip(course.fleets, course.plans, penalties, strict=True)
    ):
        rejected, short, rival = dict(plan.rejected), dict(plan.short), myopic.plans[at]
        for entries in (rejected, short):
            for name in entries.keys() & own.keys():
                reasons = entries[name].reasons
                has_room = any(each.detail == ROOM_IS_LEFT for each in reasons)
                has_more = name in rival.placements and (
                    entries is rejected or name not in rival.short
                )
                if has_room or (has_more and own[name] >= _TELLING * fleet.apps[name].profit):
                    kept = (r for r in reasons if r.code not in ("outbid", "adds_no_profit"))
                    reasons = (*kept, _later_reason(course, at, name))
                entries[name] = Rejection(reasons)  # An ask would leave out the penalty.
        plans.append(replace(plan, rejected=rejected, short=short))
    return course._replace(plans=plans)


def _later_reason(course: Course, at: int, name: str) -> Reason:
    for later in range(at + 1, len(course.plans)):
        if name not in course.fleets[later].apps:
            break
        if name in course.plans[later].rejected or name in course.plans[later].short:
            cause = (
                f"period {later + 1} has no place for it, and evicting it then would cost too much"
            )
            return Reason("later_period", cause)
    return Reason("later_period", "later periods earn more if it stays out now")

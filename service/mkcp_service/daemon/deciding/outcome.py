"""What a plan changes in the daemon's record, and so what must be stored and published."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from itertools import compress
from operator import attrgetter, ne

from mkcp_service.execution.records import StepKey
from mkcp_service.fleet import App, Placement
from mkcp_service.planning import Plan, Reason, Step
from mkcp_service.planning.plan import stop_of
from mkcp_service.seats import by_seat, listed
from mkcp_service.store.decisions import Decision
from mkcp_service.store.mirror import Snapshot
from mkcp_service.streaming.plan_messages import Correction

# Prices vary slightly between solves. Storing each change would rewrite every rejected app.
_ASKING_PROFIT_TOLERANCE = 0.02
_NEXT_PLAN = 0  # Its id is known only under the writers' lock.
_running_on = attrgetter("running_on")


@dataclass
class Outcome:
    steps: list[Step] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    voided: list[StepKey] = field(default_factory=list)
    #: Decisions to publish; None stands for a withdrawn app.
    announced: dict[str, Decision | None] = field(default_factory=dict)
    #: Decisions whose codes stand, and whose wording or asking profit has changed.
    reworded: dict[str, Decision] = field(default_factory=dict)
    #: The apps that are to run elsewhere than they do, by seat.
    relocated: dict[str, Placement | None] = field(default_factory=dict)
    #: Those of them that run now. It is filled in when the outcome is stored.
    displaced: set[str] = field(default_factory=set)
    disrupted: int = 0

    @property
    def has_changes(self) -> bool:
        return bool(self.steps or self.corrections or self.voided or self.announced)


def outcome_of(plan: Plan, seen: Snapshot, considered: Container[str]) -> Outcome:
    """The plan may leave out apps, which then stay as they are. `considered` are the apps that the
    solver saw."""
    outcome, apps = compare(plan, seen.decisions, seen, considered), seen.fleet.apps
    is_assumed = seen.fleet.policy.execution == "assumed"
    # With assumed execution, an app runs where it was decided to unless a notice says otherwise.
    doubtful = [*outcome.announced, *seen.interrupted, *seen.corrections] if is_assumed else None
    outcome.relocated = _relocated(plan, apps, doubtful)
    outcome.announced.update(dict.fromkeys(seen.withdrawn))
    if is_assumed:  # Otherwise the ledger sees to these.
        ended = [app for app in seen.interrupted if app in plan.placements or app in plan.rejected]
        outcome.steps = _all_steps(plan, seen, [*seen.withdrawn, *ended], outcome.relocated)
        outcome.corrections = [
            Correction(app, listed(counted or {}, seen.counts(app)))
            for app in seen.corrections
            if app in plan.placements or app in plan.rejected or app not in apps
            if (counted := seen.counted(app)) != seen.decided(app)
        ]
    return outcome


def _relocated(
    plan: Plan, apps: Mapping[str, App], among: list[str] | None
) -> dict[str, Placement | None]:
    placements, rejected = plan.placements, plan.rejected
    if among is not None:
        placements = {app: placements[app] for app in among if app in placements}
        rejected = {app: rejected[app] for app in among if app in rejected}
    relocated: dict[str, Placement | None] = {}
    homes = map(_running_on, map(apps.__getitem__, placements))
    for app in compress(placements, map(ne, homes, placements.values())):
        if apps[app].running_on != (seats := by_seat(placements[app])):
            relocated[app] = seats
    homes = map(_running_on, map(apps.__getitem__, rejected))
    return relocated | dict.fromkeys(compress(rejected, homes))


def compare(
    plan: Plan, decided: Mapping[str, Decision], seen: Snapshot, considered: Container[str]
) -> Outcome:
    """The plan's own steps, and the decisions in which it differs from `decided`."""
    outcome = Outcome(plan.steps, disrupted=plan.disrupted)

    def note(app: str, before: Decision | None, now: Decision) -> None:
        is_alike = before and before.servers == now.servers and app not in seen.interrupted
        if not (before and is_alike) or _codes_of(before) != _codes_of(now):
            outcome.announced[app] = now
        elif _reads_differently(before, now):
            own = now.servers, now.reasons, now.asking_profit, before.running, now.short
            outcome.reworded[app] = Decision(before.plan_id, *own)

    # Nearly all stand as they are, and those must cost little.
    troubled = {*plan.blocked, *plan.short, *seen.interrupted}
    for app, servers in plan.placements.items():
        before = decided.get(app)
        if before is None or before.servers != servers or before.reasons or app in troubled:
            stay = plan.blocked.get(app)
            short = plan.short[app].reasons if app in plan.short else ()
            note(
                app,
                before,
                Decision(_NEXT_PLAN, servers, stay.reasons if stay else (), short=short),
            )
    for app, rejection in plan.rejected.items():
        before = decided.get(app)
        if (
            before is not None
            and before.reasons == rejection.reasons
            and before.servers is None
            and _asks_alike(before.asking_profit, rejection.asking_profit)
            and app not in troubled
        ):
            continue
        # If it came during the solve, the next one decides about it.
        if (
            before
            or app in considered
            or seen.fleet.apps[app].running_on
            or app in seen.corrections
        ):
            note(
                app, before, Decision(_NEXT_PLAN, None, rejection.reasons, rejection.asking_profit)
            )
    return outcome


def _all_steps(
    plan: Plan, seen: Snapshot, ended: list[str], relocated: Mapping[str, object]
) -> list[Step]:
    """Adds a stop for each copy that the planner does not stop, or did not see.

    They come first, to make room, and before the same copy is started anew. But those on servers
    that are gone come last, so that no start waits for a dead server. A plan file leaves those
    out, but whoever follows the topic must be able to keep count from it alone.
    """
    servers, first, last = seen.fleet.servers, [], []
    for app in dict.fromkeys([*ended, *relocated]):
        copies, is_withdrawn = seen.interrupted.get(app), app not in seen.fleet.apps
        for seat, server in (seen.counted(app) or {}).items():
            if server not in servers:
                last.append(stop_of(app, seat, server, bool(seen.counts(app))))
            elif is_withdrawn or (copies and seat not in copies.running):
                first.append(stop_of(app, seat, server, bool(seen.counts(app))))
    return [*first, *plan.steps, *last]


def codes(reasons: tuple[Reason, ...]) -> set[str]:
    return {reason.code for reason in reasons}


def _codes_of(decision: Decision) -> tuple[set[str], set[str]]:
    return codes(decision.reasons), codes(decision.short)


def _reads_differently(before: Decision, now: Decision) -> bool:
    close = _asks_alike(before.asking_profit, now.asking_profit)
    return not close or (before.reasons, before.short) != (now.reasons, now.short)


def _asks_alike(one: float | None, other: float | None) -> bool:
    return one == other or math.isclose(one or 0.0, other or 0.0, rel_tol=_ASKING_PROFIT_TOLERANCE)

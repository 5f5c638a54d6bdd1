"""One round of planning, in the solver's process: read the inventory, solve, reconcile, store."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from mkcp_service.daemon.outcome import (
    Outcome,
    decision_message,
    outcome_of,
    server_loads,
    summarise,
)
from mkcp_service.fleet import Fleet, collector_paused
from mkcp_service.fleet.model import disruption_budget
from mkcp_service.messages import Channel
from mkcp_service.planning import Plan, plan_fleet, reconcile
from mkcp_service.planning.planner import repair_fleet
from mkcp_service.settings import ServeSettings
from mkcp_service.store import decisions, inventory, lease, loads, outbox, plans
from mkcp_service.store.database import Database
from mkcp_service.store.mirror import Mirror
from mkcp_service.streaming.plan_messages import PlanPart, cut_into_parts
from mkcp_service.summary import Summary

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Round:
    summary: Summary
    published: bool
    seconds: dict[str, float]  # to load, solve and store
    arrivals: dict[float, int]  # of the changes that it took in: how many were stored when
    refuted_bounds: int


class Planner:
    """Keeps the inventory and the engine's warm start from one round to the next."""

    def __init__(self, database: Database, settings: ServeSettings) -> None:
        self._database, self._housekeeping = database, settings.daemon
        self._options, self._policy = settings.solve.options(), settings.policy.policy()
        self._kept: tuple[int, Mirror] | None = None  # and the fencing token it is valid under
        self._warm_start: Any = None

    def run_round(self, fence: int, only_repair: bool = False) -> Round | None:
        """Returns None if the events since the last round have changed nothing.

        A repair makes no search, and leaves a full solve due.
        """
        started = time.monotonic()
        # Keep the mirror only after a successful round: a failed commit may have gone through.
        kept, self._kept = self._kept, None
        with self._database.reading() as connection:
            lease.require(connection, fence)
            mirror = kept[1] if kept and kept[0] == fence else Mirror(connection, self._policy)
            mirror.refresh(connection)
            state = plans.planning_state(connection)
            arrivals = plans.arrivals(connection)
        if state.needs_solve(self._policy, mirror.changed_revision, only_repair):
            result = self._solve(mirror, fence, started, arrivals, only_repair)
        else:
            result = None
            self._skip(mirror, fence, state.unfinished)
        self._kept = fence, mirror
        return result

    def _skip(self, mirror: Mirror, fence: int, unfinished: bool) -> None:
        with self._database.exclusive() as connection:
            # These notices affect no copy, and would accumulate until the next solve.
            inventory.drop_notices(connection, inventory.ENDINGS, mirror.revision)
            self._finish(connection, fence, mirror.revision, unfinished)
        mirror.notices.forget_endings()

    def _solve(
        self,
        mirror: Mirror,
        fence: int,
        started: float,
        arrivals: dict[float, int],
        only_repair: bool,
    ) -> Round:
        fleet, revision = mirror.snapshot(), mirror.revision
        log.debug("solving %d apps on %d servers", len(fleet.apps), len(fleet.servers))
        loaded = time.monotonic()
        if only_repair:
            plan = repair_fleet(fleet)
        else:
            plan = plan_fleet(fleet, self._options, warm_start=self._warm_start)
            self._warm_start = plan.warm_start
        solved = time.monotonic()

        with self._database.reading() as connection:
            mirror.refresh(connection)  # most of what came meanwhile, without holding up ingest
        with collector_paused(), self._database.exclusive() as connection:
            lease.require(connection, fence)
            mirror.refresh(connection)
            if mirror.changed_revision > revision:
                plan = reconcile(plan, fleet, mirror.fleet)
            outcome, summary = self._store(connection, plan, mirror, fleet)
            self._finish(connection, fence, revision, only_repair or _may_go_on(plan, mirror.fleet))
        mirror.record(outcome.announced | outcome.reworded)

        ended = time.monotonic()
        seconds = {"load": loaded - started, "solve": solved - loaded, "store": ended - solved}
        return Round(summary, outcome.has_changes, seconds, arrivals, plan.refuted_bounds)

    def _store(
        self, connection: Connection, plan: Plan, mirror: Mirror, solved_fleet: Fleet
    ) -> tuple[Outcome, Summary]:
        last_id = plans.planning_state(connection).plan_id
        outcome = outcome_of(plan, last_id + 1, mirror, solved_fleet.apps)
        summary = summarise(plan, last_id + outcome.has_changes, mirror.fleet, outcome.steps)
        plans.save_summary(connection, summary)
        decisions.save(connection, outcome.announced | outcome.reworded)
        loads.replace(connection, server_loads(mirror.fleet, plan.placements))
        inventory.drop_notices(connection, inventory.NOTICES, mirror.revision)
        if outcome.has_changes:
            plans.add_to_history(connection, summary, outcome.steps, self._housekeeping.keep_plans)
            _announce(connection, summary, outcome)
        return outcome, summary

    def _finish(self, connection: Connection, fence: int, revision: int, unfinished: bool) -> None:
        plans.mark_solved(connection, revision, self._policy, unfinished)
        inventory.prune_tombstones(connection, self._housekeeping.keep_removals)
        # Last, as it locks the lease: a long transaction must not hold up its renewal.
        lease.require(connection, fence, until_commit=True)


def _may_go_on(plan: Plan, fleet: Fleet) -> bool:
    """A budget that allowed no step now will allow none next time either."""
    is_spent = plan.disrupted > 0 and plan.disrupted >= disruption_budget(fleet)
    return is_spent or (plan.held_back and bool(plan.steps))


def _announce(connection: Connection, summary: Summary, outcome: Outcome) -> None:
    figures = summary.solved_at, summary.profit, summary.upper_bound, summary.gap
    whole = PlanPart(summary.plan_id, 1, 1, *figures, outcome.steps, outcome.corrections)
    for part in cut_into_parts(whole):
        outbox.enqueue(connection, Channel.PLANS, [part])  # one batch each, to keep their order
    placements = (decision_message(app, decision) for app, decision in outcome.announced.items())
    outbox.enqueue(connection, Channel.PLACEMENTS, placements)

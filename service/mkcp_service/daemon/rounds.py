"""The leader's two kinds of work, which run side by side in the solver's process.

A round reads the inventory, solves, reconciles and stores. An interim takes in answers, keeps the
steps' time, and runs the fast path.
"""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.deciding import switching
from mkcp_service.daemon.deciding.drafts import Draft, Situation
from mkcp_service.daemon.deciding.dry_run import Proposal
from mkcp_service.daemon.deciding.fast_path import FastPath
from mkcp_service.daemon.deciding.figures import ProvedBound, without_own_bounds
from mkcp_service.daemon.deciding.outcome import Outcome
from mkcp_service.daemon.deciding.rebase import LeftOut, check_against_mirror, rebase
from mkcp_service.daemon.deciding.term import Stored, Taken, Term
from mkcp_service.fleet import collector_paused
from mkcp_service.planning import plan_fleet
from mkcp_service.planning.planner import repair_fleet
from mkcp_service.settings import ServeSettings
from mkcp_service.store import inventory, lease, plans
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.summary import Summary

log = logging.getLogger(__name__)

_MOST_LOCKED_SECONDS = 0.25  # for reconciling once more; a longer one gives way to `rebase`
_REWORDINGS_AT_ONCE = 1_000
_TURN_SECONDS = 0.02  # Neither Python's locks nor SQLite's are fair to those that wait.


@dataclass(frozen=True)
class Round:
    summary: Summary
    published: bool
    seconds: dict[str, float]  # to load, solve and store
    arrivals: dict[float, int]  # of the changes that it took in: how many were stored when
    refuted_bounds: int
    step_outcomes: Counter[str]


class Interim(NamedTuple):
    stored: Stored | None
    wake_at: float
    """When to call again, if no event comes."""
    deadline: float
    """When the next step falls overdue."""
    has_failed: bool = False
    """The fast path did."""


class Planner:
    """Keeps the term and the engine's warm start from one round to the next."""

    def __init__(
        self, database: Database, settings: ServeSettings, clock: Callable[[], float] = time.time
    ) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._options, self._terms = settings.solve.options(), settings.terms()
        self._lock = threading.Lock()  # for all of the below but the warm start
        self._term: Term | None = None
        self._fast_path: FastPath | None = None
        self._warm_start: Any = None

    def run_round(self, fence: int, only_repair: bool = False) -> Round | None:
        """Returns None if the events since the last round have changed nothing.

        A repair makes no search, and leaves a full solve due.
        """
        started = time.monotonic()
        with self._in_term(fence) as term:
            with self._database.reading() as connection:
                term.mirror.refresh(connection)
                state, arrivals = plans.planning_state(connection), plans.arrivals(connection)
                changed = term.mirror.changed_revision
                is_due = state.needs_solve(self._terms, changed, only_repair, self._clock())
                situation = Situation(term, connection, self._terms) if is_due else None
            if situation is None:
                self._skip(term, state)
                return None
        fleet = situation.fleet
        log.debug("solving %d apps on %d servers", len(fleet.apps), len(fleet.servers))
        loaded = time.monotonic()
        if only_repair:
            plan = repair_fleet(fleet)
        else:
            plan = plan_fleet(fleet, self._options, warm_start=self._warm_start)
            self._warm_start = plan.warm_start
        solved = time.monotonic()
        with collector_paused():
            stored = self._conclude(term, Draft(plan, situation, self._options), only_repair)
        assert stored.summary
        ended = time.monotonic()
        seconds = {"load": loaded - started, "solve": solved - loaded, "store": ended - solved}
        counts = arrivals, plan.refuted_bounds, stored.step_outcomes
        return Round(stored.summary, stored.is_published, seconds, *counts)

    def run_interim(self, fence: int, heard_until: float, may_place: bool) -> Interim:
        """`heard_until` is a time by which all events that were sent have been stored."""
        with self._in_term(fence) as term:
            with self._database.reading() as connection:
                term.mirror.refresh(connection)
            fast_path = self._fast_path if may_place else None
            is_behind = self._fast_path is not None and self._fast_path.prepare(may_place)
            if not (term.issuer or (fast_path and fast_path.has_work())):
                return Interim(None, self._clock() if is_behind else math.inf, math.inf)
            with collector_paused(), self._writing(term) as connection:
                now, outcome, has_failed = self._clock(), None, False
                if term.issuer:
                    term.issuer.keep_time(connection, heard_until, now)
                if fast_path and fast_path.has_work():
                    try:
                        outcome = self._place(term, fast_path, connection)
                    except DatabaseError:
                        raise
                    except Exception:  # Answers must be taken in whatever happens here.
                        log.exception("the fast path failed; its apps wait for the next solve")
                        has_failed = True
                withdrawn = {a for a, d in outcome.announced.items() if not d} if outcome else set()
                taken = Taken(term.mirror.revision, withdrawn.__contains__, lambda _: False)
                stored = term.store(connection, outcome or Outcome(), taken, is_solve=False)
            wake_at, deadline = term.issuer.wake_times(now) if term.issuer else (math.inf,) * 2
            has_more = is_behind or (fast_path is not None and fast_path.has_work())
            return Interim(stored, now if has_more else wake_at, deadline, has_failed)

    def _place(self, term: Term, fast_path: FastPath, connection: Connection) -> Outcome | None:
        spent, _ = term.spent(connection)
        if outcome := fast_path.place(spent, self._terms.window, self._clock()):
            check_against_mirror(outcome, term.mirror)
        return outcome

    def _skip(self, term: Term, state: plans.PlanningState) -> None:
        mirror = term.mirror
        with self._database.exclusive() as connection:
            if not (term.issuer or mirror.interrupted):
                # These notices affect no copy, and would accumulate until the next solve.
                inventory.drop_notices(connection, inventory.ENDINGS, mirror.revision)
                mirror.notices.forget_endings()
            self._mark_solved(connection, mirror.revision, state.unfinished, state.solve_at)
            lease.require(connection, term.fence, until_commit=True)

    def _conclude(self, term: Term, draft: Draft, only_repair: bool) -> Stored:
        """Most of the work is done on a snapshot, while ingest and interims go on."""
        with self._in_term(term.fence, term), self._database.reading() as connection:
            term.mirror.refresh(connection)
            if self._fast_path:
                self._fast_path.promised = {step.server for step in draft.plan.steps}
            later = Situation(term, connection, self._terms) if draft.changes else None
        began = time.monotonic()
        draft.adapt(later)
        is_quick = time.monotonic() - began < _MOST_LOCKED_SECONDS
        if self._terms.dry_run:
            return self._propose(term, draft, only_repair)
        with self._in_term(term.fence, term):
            with self._writing(term) as connection:
                if draft.changes and is_quick:
                    draft.adapt(Situation(term, connection, self._terms))
                # New wording can concern every rejected app, and is worth no long hold on the lock.
                rewordings = list(draft.outcome.reworded.items())
                draft.outcome.reworded = dict(rewordings[:_REWORDINGS_AT_ONCE])
                stored = self._store(connection, term, draft, only_repair)
            if self._fast_path:
                self._fast_path.catch_up()
        for first in range(_REWORDINGS_AT_ONCE, len(rewordings), _REWORDINGS_AT_ONCE):
            time.sleep(_TURN_SECONDS)
            with self._in_term(term.fence, term), self._writing(term) as connection:
                term.reword(connection, rewordings[first : first + _REWORDINGS_AT_ONCE])
        return stored

    def _store(self, connection: Connection, term: Term, draft: Draft, only_repair: bool) -> Stored:
        outcome, situation, left_out = draft.outcome, draft.situation, LeftOut(set(), set())
        if was_rebased := bool(draft.changes):
            budget = replace(situation.policy, spent=term.spent(connection)[0]).left
            before = len(outcome.steps)
            left_out = rebase(outcome, term.mirror, draft.changes, budget)
            log.debug("late changes left %d of %d steps", len(outcome.steps), before)
            check_against_mirror(outcome, term.mirror)
        term.solved = draft.figures(term.solved, term.is_clearing(situation.seen.holds))
        if was_rebased:
            term.solved = without_own_bounds(term.solved)
        term.bound = ProvedBound(term.solved.upper_bound, situation.seen.fleet, draft.changes)
        taken = Taken(
            situation.seen.revision,
            lambda app: app not in left_out.apps,
            lambda server: server not in left_out.servers,
        )
        stored = term.store(connection, outcome, taken, is_solve=True)
        solve_at = term.spent(connection)[1] if draft.wants_budget else None
        unfinished = only_repair or was_rebased or draft.may_go_on
        self._mark_solved(connection, draft.solved_revision, unfinished, solve_at)
        return stored

    def _propose(self, term: Term, draft: Draft, only_repair: bool) -> Stored:
        with self._database.reading() as connection:
            proposal = Proposal(connection, draft.plan, draft.situation.seen, draft.considered)
        with self._in_term(term.fence, term), self._writing(term) as connection:
            summary = proposal.store(connection, term, self._settings.daemon.keep_plans)
            self._mark_solved(connection, draft.solved_revision, only_repair, None)
        return Stored(summary, False, Counter())

    def _mark_solved(
        self, connection: Connection, revision: int, unfinished: bool, solve_at: float | None
    ) -> None:
        plans.mark_solved(connection, revision, self._terms, unfinished, solve_at)
        inventory.prune_tombstones(connection, self._settings.daemon.keep_removals)

    @contextmanager
    def _writing(self, term: Term) -> Iterator[Connection]:
        with self._database.exclusive() as connection:
            lease.require(connection, term.fence)
            term.mirror.refresh(connection)
            yield connection
            # Last, as it locks the lease: a long transaction must not hold up its renewal.
            lease.require(connection, term.fence, until_commit=True)

    @contextmanager
    def _in_term(self, fence: int, expected: Term | None = None) -> Iterator[Term]:
        """The term is kept only after work that succeeds: a failed commit may have gone through."""
        with self._lock:
            term, self._term = self._term, None
            if expected is not None and term is not expected:
                self._term = term
                raise DatabaseError("the inventory had to be read again during a solve")
            with self._database.reading() as connection:
                lease.require(connection, fence)
            if term is None or term.fence != fence:
                self._fast_path = None
                with collector_paused():
                    term = self._begin_term(fence)
            yield term
            self._term = term

    def _begin_term(self, fence: int) -> Term:
        settings, stops = self._settings, []
        with self._database.reading() as connection:
            term = Term(connection, fence, settings, self._clock)
            was_dry = plans.planning_state(connection).is_dry
        if self._terms.dry_run:
            return term
        if was_dry or bool(term.issuer) != (self._terms.policy.execution == "confirmed"):
            with self._writing(term) as connection:
                if was_dry:
                    plans.forget_dry_run(connection)
                stops = switching.switch(connection, term.mirror, settings.daemon.pacing())
                term = Term(connection, fence, settings, self._clock)
                nothing = Taken(0, lambda _: False, lambda _: False)
                term.store(connection, Outcome(stops), nothing, is_solve=False)
        if settings.daemon.fast_path:
            self._fast_path = FastPath(term)
        return term

"""The task that decides when to solve. Every replica keeps a warm solver; the leader uses it."""

import logging
import math
import time

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.rounds import Round
from mkcp_service.daemon.solver import Solver, SolverError
from mkcp_service.daemon.supervisor import Task
from mkcp_service.messages import Channel
from mkcp_service.store import outbox, plans, positions
from mkcp_service.streaming.probe import Probe, open_probe
from mkcp_service.streaming.topics import ensure_topics

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_MOST_WAIT_FOR_QUIET = 2.0
_LONGEST_BACKOFF = 600.0


class Planning:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._terms = context.settings.terms()
        self._solver: Solver | None = None  # outlives outages of the broker and the database
        self._next_solve = -math.inf
        # After a solve fails, changes get a repair until it is time to try again.
        self._backoff, self._repair_until = 0.0, -math.inf
        self._warned: list[str] = []
        self._round_began: float | None = None
        self._round_seconds = 0.0

    @property
    def warm_solver(self) -> Solver | None:
        solver = self._solver
        return solver if solver and solver.is_warm else None

    def expected_wait(self) -> float:
        """Seconds until a solve would have decided about an event that came now."""
        now, began = time.monotonic(), self._round_began
        seconds = (
            self._round_seconds if began is None else 2 * max(self._round_seconds, now - began)
        )
        return max(0.0, self._next_solve - now) + seconds

    def __call__(self, task: Task) -> None:
        context = self._context
        try:
            if self._solver is None:
                self._solver = Solver(context.settings, context.database.replica)
            self._solver.ensure_ready(task)
            if (fence := context.fence) is None:
                task.works()
                task.pause(_TICK_SECONDS)
            else:
                self._lead(task, self._solver, fence)
        except SolverError as error:
            if task.running:
                context.metrics.solver_failures.labels(error.cause).inc()
            self.close()
            raise

    def close(self) -> None:
        solver, self._solver = self._solver, None
        if solver:
            solver.kill()

    def _lead(self, task: Task, solver: Solver, fence: int) -> None:
        context, kafka = self._context, self._context.settings.kafka
        interval = context.settings.daemon.solve_interval
        ensure_topics(kafka, [Channel.EVENTS])
        with open_probe(kafka, kafka.topic(Channel.EVENTS)) as probe:
            backlog = probe.readable_ends()  # a new leader plans only once all this is applied
            for number, offset in probe.open_transactions().items():
                log.info(
                    "%s has an open transaction at offset %d of partition %d; plans leave out the "
                    "events after it until it ends",
                    *(probe.topic, offset, number),
                )
            while task.running and context.fence == fence:
                solver.ensure_ready(task)
                task.works()
                if self._repair_until == math.inf:
                    self._repair_until = time.monotonic() + self._backoff
                only_repair = time.monotonic() < self._repair_until
                due = time.monotonic() >= self._next_solve and self._has_work(only_repair)
                if due and backlog:
                    # Ends can fall, if the topic was recreated meanwhile.
                    ends = probe.readable_ends()
                    backlog = {n: min(end, backlog.get(n, 0)) for n, end in ends.items()}
                    due = self._has_read(probe.topic, backlog)
                if not due:
                    task.pause(_TICK_SECONDS)
                    continue
                backlog = {}
                self._next_solve = time.monotonic() + interval
                self._wait_for_quiet(task, probe, min(interval, _MOST_WAIT_FOR_QUIET))
                if result := self._run_round(task, solver, fence, only_repair):
                    context.wake_publishers()
                    context.ingested.set()  # The steps' clocks are the next interim's to start.
                    self._report(result)

    def _run_round(self, task: Task, solver: Solver, fence: int, only_repair: bool) -> Round | None:
        began = self._round_began = time.monotonic()
        try:
            result = solver.run_round(task, fence, only_repair)
        except SolverError:
            if not only_repair:
                interval = self._context.settings.daemon.solve_interval
                self._backoff = min(_LONGEST_BACKOFF, max(1.0, interval, 2 * self._backoff))
                # The wait begins once a new solver is warm, so that the repair comes first.
                self._next_solve, self._repair_until = -math.inf, math.inf
            raise
        finally:
            self._round_began = None
        if result:
            self._round_seconds = time.monotonic() - began
        if not only_repair and result:
            self._backoff = 0.0
        return result

    def _has_work(self, only_changes: bool) -> bool:
        with self._context.database.reading() as connection:
            return (
                plans.planning_state(connection).needs_solve(self._terms, None, only_changes)
                and not positions.gap_in_events(connection)
                # While publishing is stuck, more plans would only queue up and go stale.
                and (self._terms.dry_run or not outbox.depth(connection)[Channel.PLANS])
            )

    def _has_read(self, topic: str, ends: dict[int, int]) -> bool:
        with self._context.database.reading() as connection:
            stored = positions.load(connection, topic)
        return all(n in stored and stored[n].next_offset >= end for n, end in ends.items())

    def _wait_for_quiet(self, task: Task, probe: Probe, seconds: float) -> None:
        """Debounces: waits for a burst of events to end, but only for a limited time."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not self._has_read(
            probe.topic, probe.readable_ends()
        ):
            if not task.pause(_TICK_SECONDS / 4):
                return

    def _report(self, result: Round) -> None:
        summary = result.summary
        self._context.metrics.observe_round(summary, result.published, result.seconds)
        self._context.metrics.observe_decisions(time.time(), result.arrivals)
        self._context.metrics.observe_steps(result.step_outcomes)
        self._context.metrics.refuted_bounds.inc(result.refuted_bounds)
        for warning in summary.warnings:
            if warning not in self._warned:
                log.warning("%s", warning)
        self._warned = summary.warnings
        fate = "" if result.published else " stands"
        log.log(
            logging.INFO if result.published or summary.dry_run else logging.DEBUG,
            "plan %d%s: profit %.10g, gap %.2f%%, %d placed, %d rejected, %d starts, %d stops, "
            "in %.2f s",
            *(summary.plan_id, " (dry run)" if summary.dry_run else fate, summary.profit),
            *(100 * summary.gap, summary.placed, summary.rejected, summary.starts, summary.stops),
            sum(result.seconds.values()),
        )

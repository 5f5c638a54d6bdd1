"""The task that decides when the leader has work between two solves: see `rounds.py`."""

import logging
import math
import time

from sqlalchemy import Connection

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.deciding.fast_path import MOST_WAITING
from mkcp_service.daemon.planning import Planning
from mkcp_service.daemon.rounds import Interim
from mkcp_service.daemon.supervisor import Task
from mkcp_service.messages import Channel
from mkcp_service.store import outbox, plans, positions
from mkcp_service.streaming.probe import Probe, open_probe

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1
_MOST_WAIT_FOR_QUIET = 0.15
_SOON = 0.3  # seconds: a solve that will be done by then is the better way


def run_interims(context: Context, planning: Planning, task: Task) -> None:
    settings = context.settings
    is_confirmed = settings.policy.policy().execution == "confirmed"
    if not (is_confirmed or settings.daemon.fast_path):
        task.works()
        task.pause(math.inf)
    elif (fence := context.wait_for_lead(task)) is not None:
        with open_probe(settings.kafka, settings.kafka.topic(Channel.EVENTS)) as probe:
            interims = _Interims(context, planning, probe, is_confirmed)
            while task.running and context.fence == fence:
                interims.tick(task, fence)
                task.works()
                context.ingested.wait(interims.patience)
                context.ingested.clear()


class _Interims:
    def __init__(
        self, context: Context, planning: Planning, probe: Probe, is_confirmed: bool
    ) -> None:
        self._context, self._planning, self._probe = context, planning, probe
        self._is_confirmed = is_confirmed
        self._last = Interim(None, -math.inf, math.inf)
        self._seen: tuple[int, int, bool] | None = None
        self._heard_until = -math.inf
        self._ends: tuple[float, dict[int, int]] | None = None  # when the topic ended where
        self.patience = _TICK_SECONDS

    def tick(self, task: Task, fence: int) -> None:
        context, solver = self._context, self._planning.warm_solver
        may_place = context.settings.daemon.fast_path and self._planning.expected_wait() > _SOON
        self.patience = _TICK_SECONDS
        if solver is None or not (self._is_confirmed or may_place):
            return
        with context.database.reading() as connection:
            state = plans.planning_state(connection)
            may_place = may_place and not positions.gap_in_events(connection)
            if time.time() >= self._last.deadline:
                self._listen(connection)
            is_due = self._heard_until >= self._last.deadline or time.time() >= self._last.wake_at
            if not is_due and self._seen == (state.revision, state.plan_id, may_place):
                return
            if outbox.depth(connection)[Channel.PLANS]:  # More plans would only queue up.
                self.patience = _TICK_SECONDS / 4
                return
        is_news = self._seen is None or self._seen[0] != state.revision
        may_place = may_place and (not is_news or self._wait_for_quiet(task))
        if result := solver.run_interim(task, fence, self._heard_until, may_place):
            self._last, self._seen = result, (state.revision, state.plan_id, may_place)
            self.patience = min(_TICK_SECONDS, max(0.0, result.wake_at - time.time()))
            self._report(result)

    def _listen(self, connection: Connection) -> None:
        """A step is overdue only if its answer is not merely waiting to be read."""
        if self._ends is None:
            self._ends = time.time(), self._probe.readable_ends()
        if not self._lag(connection, self._ends[1]):
            self._heard_until, self._ends = self._ends[0], None
        elif time.time() - self._ends[0] > 60:  # Ends can fall, if the topic was recreated.
            self._ends = None

    def _wait_for_quiet(self, task: Task) -> bool:
        """Waits a moment for the rest of a burst. Returns whether little is left to read."""
        deadline = time.monotonic() + _MOST_WAIT_FOR_QUIET
        ends = self._probe.readable_ends()
        while True:
            with self._context.database.reading() as connection:
                lag = self._lag(connection, ends)
            if not lag or time.monotonic() > deadline or not task.pause(_TICK_SECONDS / 5):
                return lag < MOST_WAITING

    def _lag(self, connection: Connection, ends: dict[int, int]) -> int:
        read = {
            n: at.next_offset for n, at in positions.load(connection, self._probe.topic).items()
        }
        return sum(max(0, end - read.get(number, 0)) for number, end in ends.items())

    def _report(self, result: Interim) -> None:
        metrics = self._context.metrics
        metrics.fast_path_failures.inc(result.has_failed)
        if stored := result.stored:
            self._context.wake_publishers()
            metrics.observe_steps(stored.step_outcomes)
            if summary := stored.summary:
                metrics.observe_interim(summary)
                counts = summary.plan_id, summary.starts, summary.stops
                log.info("plan %d, between solves: %d starts, %d stops", *counts)

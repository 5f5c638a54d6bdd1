"""What the clock does to the ledger: steps become overdue, stops fall due, and bars end."""

import math
from collections.abc import Iterable

from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Issued

_PRUNING_SECONDS = 3600


class Timers:
    def __init__(self, ledger: Ledger, published: dict[int, float]) -> None:
        self._ledger = ledger
        #: When each plan reached the broker. Until then, none of its steps could begin.
        self.published = published
        #: The apps that have anything but wanted copies, where their requests ask for them.
        self.unsettled = set[str]()
        self._alarms: dict[str, float] = {}
        self._next_pruning = -math.inf

    def review(self, apps: Iterable[str]) -> None:
        """Call this for each app that has changed, in the ledger or in the inventory."""
        ledger, fleet = self._ledger, self._ledger.fleet
        for app in apps:
            record, request = ledger.record(app), fleet.apps.get(app)
            alarms = [each.until for each in record.avoided.values() if not each.is_over]
            is_odd = False
            for copy in record.copies:
                if copy.stop_at is not None and not ledger.is_stopping(app, copy):
                    alarms.append(copy.stop_at)
                server = fleet.servers.get(copy.server)
                is_odd |= request is None or copy.region not in request.demand
                is_odd |= server is not None and server.region != copy.region
            self._alarms.pop(app, None)
            if alarms:
                self._alarms[app] = min(alarms)
            if alarms or is_odd or ledger.steps.open_steps_of(app):
                self.unsettled.add(app)
            else:
                self.unsettled.discard(app)

    def time_out(self, heard_until: float, now: float) -> None:
        """`heard_until` is a time by which all answers that were sent have been read."""
        steps = self._ledger.steps
        for step in [step for step in steps.open.values() if self._deadline(step) <= heard_until]:
            if step.key in steps.open and self._deadline(step) <= heard_until:
                self._ledger.time_out(step, now)

    def ring(self, now: float) -> list[str]:
        """The apps with a stop that is due, or a bar that has ended."""
        return sorted(app for app, at in self._alarms.items() if at <= now)

    def end_bars(self, now: float) -> None:
        for app in self.ring(now):
            self._ledger.end_bars(app, now)

    def tidy(self, now: float) -> None:
        """Failures that their app has got over leave the counts, and are later forgotten."""
        ledger, book = self._ledger, self._ledger.steps
        is_due, oldest = now >= self._next_pruning, now - ledger.pacing.keep_failures
        for step in list(book.closed.values()):
            if step.is_current and step.app not in self.unsettled:
                step.is_current = False
                book.unsaved.add(step.key)
            elif is_due and not step.is_current and step.changed_at < oldest:
                book.forget(step)
        if is_due:
            self._next_pruning = now + _PRUNING_SECONDS
            for app, record in ledger.records.items():
                for server in [s for s, each in record.avoided.items() if each.until < oldest]:
                    del record.avoided[server]
                    ledger.unsaved.apps.add(app)

    def next_alarm(self) -> float:
        return min(self._alarms.values(), default=math.inf)

    def next_deadline(self) -> float:
        return min(map(self._deadline, self._ledger.steps.open.values()), default=math.inf)

    def _deadline(self, step: Issued) -> float:
        if not self._ledger.steps.is_ready(step):
            return math.inf
        began = max(step.changed_at, self.published.get(step.key.plan_id, math.inf))
        return began + self._ledger.pacing.step_timeout

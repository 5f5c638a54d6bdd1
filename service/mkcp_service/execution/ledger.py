"""Which copies run, as answers, events and the clock say. It does no I/O, and reads no clock.

Its placements are by seat.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from mkcp_service.execution.records import (
    AppRecord,
    Avoided,
    Copy,
    Holding,
    Issued,
    Pacing,
    StepKey,
    Unsaved,
)
from mkcp_service.execution.step_book import StepBook
from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning import Step
from mkcp_service.planning.plan import seat_of_step, stop_of
from mkcp_service.rules.avoidance import ANY_SERVER
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.seats import region_of, replica_of

_FAILURES_BEFORE_PAUSE = 2  # Then the fault is likely the app's, and not the servers'.
_NO_RECORD = AppRecord()


class Ledger:
    def __init__(
        self,
        fleet: Fleet,
        pacing: Pacing,
        records: dict[str, AppRecord],
        steps: Iterable[Issued],
        last_plan: int,
    ) -> None:
        """`fleet` is the live inventory. Only its requests and its servers are read."""
        self.fleet, self.pacing, self.records, self.last_plan = fleet, pacing, records, last_plan
        self.unsaved = Unsaved()
        self.steps = StepBook(steps, self.unsaved.steps)
        #: For the caller to clear: the apps that have changed, and servers with a surprise copy.
        self.changed, self.surprised = set[str](), set[str]()
        self._apps_on: dict[str, set[str]] = defaultdict(set)  # and some that have left
        for app in {*records, *(step.app for step in self.steps.open.values())}:
            for holding in self.holdings(app):
                self._apps_on[holding.server].add(app)

    # What it knows.

    def record(self, app: str) -> AppRecord:
        return self.records.get(app, _NO_RECORD)

    def holdings(self, app: str) -> list[Holding]:
        """Its copies, and its open starts."""
        starts = [step for step in self.steps.open_steps_of(app) if step.action == "start"]
        return [*self.record(app).copies, *starts]

    def apps_on(self, server: str) -> set[str]:
        apps = self._apps_on.get(server, set())
        apps -= {app for app in apps if all(each.server != server for each in self.holdings(app))}
        return apps

    def is_stopping(self, app: str, copy: Copy) -> bool:
        steps = self.steps.open_steps_of(app)
        return any(step.action == "stop" and _same_place(step, copy) for step in steps)

    def homes(self, app: str) -> dict[str, Holding]:
        """By seat: where the app will run if all its open steps succeed."""
        copies, steps = self.record(app).copies, self.steps.open_steps_of(app)
        stopping = {(step.seat, step.server) for step in steps if step.action == "stop"}
        homes: dict[str, Holding] = {
            copy.seat: copy
            for copy in copies
            if copy.stop_at is None and (copy.seat, copy.server) not in stopping
        }
        return homes | {s.seat: s for s in steps if s.action == "start" and s.is_wanted}

    def running(self, app: str) -> Placement:
        """Where it is confirmed to run. Of two copies in a seat, the one that is to stay."""
        copies = [copy for copy in self.record(app).copies if copy.is_up]
        if len(copies) > 1:
            steps = self.steps.open_steps_of(app)
            stopping = {(step.seat, step.server) for step in steps if step.action == "stop"}
            copies.sort(
                key=lambda c: (c.seat, c.stop_at is None, (c.seat, c.server) not in stopping)
            )
        return {copy.seat: copy.server for copy in copies}

    # What plans do.

    def issue(self, plan_id: int, steps: Iterable[Step], now: float) -> None:
        for step in steps:
            assert step.id is not None
            self.last_plan = plan_id
            copy = self._copy(step.app, step) if step.action == "stop" else None
            if copy and step.server not in self.fleet.servers:  # Nobody waits for a dead server.
                self._change(step.app).copies.remove(copy)
                continue
            if step.action == "stop" and step.downtime:
                self._change(step.app).lost[seat_of_step(step)] = step.server
            self._note(step.app, step.server)
            self.steps.add(
                Issued(
                    key=StepKey(plan_id, step.id),
                    action=step.action,
                    app=step.app,
                    after=step.after,
                    changed_at=now,
                    **self._holding(step.app, seat_of_step(step), step.server),
                )
            )

    def decide(self, app: str, servers: Placement | None, now: float) -> None:
        """After `issue`. What the plan neither keeps nor stops is no longer wanted."""
        for seat, home in self.homes(app).items():
            if (servers or {}).get(seat) != home.server:
                self._give_up(app, home, now)
                if servers and seat in servers and isinstance(home, Copy):
                    self._change(app).lost[seat] = home.server
        for seat in self.record(app).lost.keys() - (servers or {}).keys():
            del self._change(app).lost[seat]

    def due_stops(self, apps: Iterable[str], now: float) -> Iterator[Step]:
        for app in apps:
            for copy in self.record(app).copies:
                is_due = copy.stop_at is not None and copy.stop_at <= now
                if is_due and not self.is_stopping(app, copy):
                    yield stop_of(app, copy.seat, copy.server, copy.replica is not None)

    def end_bars(self, app: str, now: float) -> None:
        for server, each in self.record(app).avoided.items():
            if each.until <= now and not each.is_over:
                self._change(app).avoided[server] = replace(each, is_over=True)

    # What executors say.

    def done(self, key: StepKey, now: float) -> None:
        if (step := self.steps.get(key)) is None:
            return
        is_late = step.state != "open"
        self.unsaved.outcomes["late" if is_late else "done"] += 1
        self.steps.finish(step, now)
        record, copy = self._change(step.app), self._copy(step.app, step)
        if step.action == "start" and is_late:
            self._started_late(step, copy, now)
        elif step.action == "start":
            self._started(step, copy, now)
        elif copy and (copy.since is None or copy.since < key):
            record.copies.remove(copy)
            if is_late and copy.stop_at is None:
                record.lost[copy.seat] = copy.server
        if is_late:
            self._take_back(step.app, step.seat)

    def failed(self, key: StepKey, error: str | None, now: float) -> None:
        if step := self.steps.open.get(key):
            step.error = error
            self._fail(step, now, is_overdue=False)

    def time_out(self, step: Issued, now: float) -> None:
        if step.is_implied:  # Only its answer was lost.
            self.done(step.key, now)
        else:
            step.error = f"no answer in {self.pacing.step_timeout:g} s"
            self._fail(step, now, is_overdue=True)

    def _started(self, step: Issued, copy: Copy | None, now: float) -> None:
        record = self._change(step.app)
        if copy:
            record.copies.remove(copy)
        is_wanted = step.is_wanted and step.seat not in self.homes(step.app)
        record.copies.append(_copy_of(step, stop_at=None if is_wanted else now))
        for known in (step.server, ANY_SERVER):
            record.avoided.pop(known, None)
        if is_wanted:
            record.lost.pop(step.seat, None)

    def _started_late(self, step: Issued, copy: Copy | None, now: float) -> None:
        # A stop that is out already may have come before the start's end, so it proves nothing.
        since = StepKey(self.last_plan, sys.maxsize)
        is_starting = any(
            each.action == "start" and _same_place(each, step)
            for each in self.steps.open_steps_of(step.app)
        )
        if copy and copy.stop_at is not None:
            copy.is_up, copy.since, copy.size = True, since, copy.size or step.size
        elif not (copy or is_starting) and step.server in self.fleet.servers:
            self._change(step.app).copies.append(_copy_of(step, stop_at=now, since=since))
            self._note(step.app, step.server)
        self.surprised.add(step.server)

    def _take_back(self, app: str, seat: str) -> None:
        record = self._change(app)
        for copy in record.copies:
            is_spare = copy.seat == seat and copy.may_return and copy.is_up
            if is_spare and seat not in self.homes(app) and not self.is_stopping(app, copy):
                copy.stop_at, copy.may_return, copy.failures = None, False, 0
                record.lost.pop(seat, None)

    def _fail(self, step: Issued, now: float, is_overdue: bool) -> None:
        record, copy = self._change(step.app), self._copy(step.app, step)
        self.unsaved.outcomes["overdue" if is_overdue else "failed"] += 1
        voided = self.steps.close(step, "overdue" if is_overdue else "failed", now)
        self._void([step, *voided] if is_overdue else voided, now, may_have_begun=is_overdue)
        if step.action == "start":
            for server, spared in ((step.server, 0), (ANY_SERVER, _FAILURES_BEFORE_PAUSE)):
                count = record.avoided[server].failures + 1 if server in record.avoided else 1
                delay = self.pacing.delay(count - spared) if count > spared else 0
                record.avoided[server] = Avoided(count, now + delay, is_over=not delay)
        elif copy:
            copy.failures, copy.may_return = copy.failures + 1, False
            copy.stop_at = now + self.pacing.delay(copy.failures)

    def _void(self, steps: Sequence[Issued], now: float, may_have_begun: bool) -> None:
        """An executor that has not heard of the failure may be at them. Their room stays held."""
        # The stop waits a little, for the answers to what the executor had begun.
        stop_at = now + min(self.pacing.retry_delay, self.pacing.step_timeout)
        for step in steps:
            self.unsaved.voided.append(step.key)
            self.unsaved.outcomes["voided"] += step.state == "voided"
            record = self._change(step.app)
            if may_have_begun and step.action == "start" and not self._copy(step.app, step):
                doubts = {"is_up": False, "failures": 1, "may_return": step.is_wanted}
                record.copies.append(_copy_of(step, stop_at=stop_at, **doubts))

    # What events say.

    def correct(self, app: str, running_on: Placement) -> None:
        """It overrules all but the open steps, whose answers decide."""
        record, before = self._change(app), self.running(app)
        busy = {(step.seat, step.server) for step in self.steps.open_steps_of(app)}
        kept = [
            copy
            for copy in record.copies
            if (copy.seat, copy.server) in busy
            or (copy.stop_at is not None and running_on.get(copy.seat) != copy.server)
        ]
        since = StepKey(self.last_plan, sys.maxsize)
        sizes = {(copy.seat, copy.server): copy.size for copy in record.copies}
        for seat, server in running_on.items():
            if (seat, server) not in busy:
                kept.append(copy := Copy(**self._holding(app, seat, server), since=since))
                copy.size = copy.size or sizes.get((seat, server), {})
                self._note(app, server)
        record.copies, record.lost = kept, {}
        if self.running(app) != before:
            self.unsaved.corrections[app] = self.running(app)

    def withdraw(self, app: str, now: float) -> None:
        if app in self.records or self.steps.open_steps_of(app):
            record = self._change(app)
            record.lost, record.avoided = {}, {}
            for holding in self.holdings(app):
                self._give_up(app, holding, now)

    def lose(self, server: str, now: float, region: str | None = None) -> None:
        """The server was removed, or it left `region`. Its copies get a stop for form's sake."""
        apps = sorted(self.apps_on(server))
        for app in apps:
            record = self._change(app)
            for copy in record.copies:
                if copy.server == server and region in (None, copy.region):
                    if copy.stop_at is None:
                        record.lost[copy.seat] = server
                    copy.stop_at, copy.is_up, copy.may_return, copy.failures = now, False, False, 0
                    if region is None:
                        copy.size, copy.apart = {}, None
        for step in [step for app in apps for step in self.steps.open_steps_of(app)]:
            if step.server == server and region in (None, step.region) and step.state == "open":
                step.error = "its server was lost"
                self._void([step, *self.steps.close(step, "voided", now)], now, True)

    def resize(self, app: str) -> None:
        """A changed request is taken to hold for the copies at once, as no step goes with it."""
        request = self.fleet.apps[app]
        for home in self.homes(app).values():
            wanted = (
                request.demand.get(home.region, home.size),
                request.apart,
                _replica(request, home.seat),
            )
            if (home.size, home.apart, home.replica) != wanted:
                home.size, home.apart, home.replica = wanted
                self._change(app)
                if isinstance(home, Issued):
                    self.unsaved.steps.add(home.key)

    def seed(self, placements: Mapping[str, Placement]) -> None:
        """Takes the plans so far as carried out."""
        for app, servers in placements.items():
            self._change(app).copies = [Copy(**self._holding(app, *at)) for at in servers.items()]
            for copy in self.records[app].copies:
                self._note(app, copy.server)
                if not copy.size and (server := self.fleet.servers.get(copy.server)):
                    request = self.fleet.apps.get(app)
                    is_known = request is not None and copy.region in request.demand
                    copy.size = {} if is_known else server.capacity  # It may be of any size.

    def _give_up(self, app: str, holding: Holding, now: float) -> None:
        self._change(app)
        if isinstance(holding, Issued):
            holding.is_wanted = False
            self.unsaved.steps.add(holding.key)
        elif isinstance(holding, Copy):
            holding.stop_at = now if holding.stop_at is None else holding.stop_at
            holding.may_return = False

    def _holding(self, app: str, seat: str, server: str) -> dict[str, Any]:
        request, region = self.fleet.apps.get(app), region_of(seat)
        size, apart = (request.demand.get(region, {}), request.apart) if request else ({}, None)
        return {
            "region": region,
            "replica": _replica(request, seat),
            "server": server,
            "size": size,
            "apart": apart,
        }

    def _copy(self, app: str, place: Holding | Step) -> Copy | None:
        return next((copy for copy in self.record(app).copies if _same_place(copy, place)), None)

    def _note(self, app: str, server: str) -> None:
        self._apps_on[server].add(app)
        self.changed.add(app)

    def _change(self, app: str) -> AppRecord:
        self.changed.add(app)
        self.unsaved.apps.add(app)
        if app not in self.records:
            self.records[app] = AppRecord()
        return self.records[app]


def _replica(request: App | None, seat: str) -> int | None:
    return replica_of(seat) or (0 if request and REPLICAS.of(request) else None)


def _same_place(one: Holding, other: Holding | Step) -> bool:
    is_same = one.server == other.server and one.region == other.region
    return is_same and (one.replica or 0) == (other.replica or 0)


def _copy_of(start: Issued, **fields: Any) -> Copy:
    copy = Copy(
        region=start.region,
        server=start.server,
        size=start.size,
        apart=start.apart,
        replica=start.replica,
    )
    return replace(copy, **{"since": start.key} | fields)

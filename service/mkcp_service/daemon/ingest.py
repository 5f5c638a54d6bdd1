"""The task that applies events. One transaction takes a batch's changes, refusals and offsets."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from kafka.consumer.fetcher import ConsumerRecord
from kafka.errors import OffsetOutOfRangeError
from sqlalchemy import Connection

from mkcp_service.daemon.bad_batches import halt_at
from mkcp_service.daemon.context import Context
from mkcp_service.daemon.continuity import check_continuity
from mkcp_service.daemon.supervisor import Task
from mkcp_service.errors import InputError
from mkcp_service.execution.records import StepKey
from mkcp_service.fleet import StepDone, StepFailed, parse_event
from mkcp_service.messages import Channel, Message
from mkcp_service.store import execution, inventory, outbox, positions, readers, replica_counts
from mkcp_service.store.inventory import Change
from mkcp_service.store.positions import Position
from mkcp_service.streaming.dead_letters import dead_letter
from mkcp_service.streaming.group_offsets import GroupOffsets
from mkcp_service.streaming.probe import Probe, digest, open_probe
from mkcp_service.streaming.reader import BadBatchError, FetchedRange, Reader, open_reader
from mkcp_service.streaming.topics import ensure_topics

log = logging.getLogger(__name__)

_CHECK_SECONDS = 2.0
_LONGEST_WAIT = 0.05  # A fetch is noticed at the next poll, so an event can wait twice this.


@dataclass
class Batch:
    changes: list[Change] = field(default_factory=list)
    types: list[str] = field(default_factory=list)  # of each change's event
    dead_letters: list[Message] = field(default_factory=list)
    records: list[ConsumerRecord] = field(default_factory=list)  # likewise
    answers: dict[int, StepKey] = field(default_factory=dict)  # by change

    def refuse_what_the_database_rules_out(self, connection: Connection) -> None:
        apps = [
            (at, c.id, c.copies)
            for at, c in enumerate(self.changes)
            if c.kind is inventory.Kind.APP
        ]
        causes = replica_counts.refusals(connection, apps)
        if self.answers:
            unknown = execution.unknown_steps(connection, set(self.answers.values()))
            causes |= {at: unknown[key] for at, key in self.answers.items() if key in unknown}
        if causes:
            self.dead_letters += [
                dead_letter(self.records[at], causes[at]) for at in sorted(causes)
            ]
            self.changes = [each for at, each in enumerate(self.changes) if at not in causes]
            self.types = [each for at, each in enumerate(self.types) if at not in causes]


def ingest(context: Context, task: Task) -> None:
    kafka = context.settings.kafka
    topic = kafka.topic(Channel.EVENTS)
    ensure_topics(kafka, [Channel.EVENTS])
    if task.wait_for(context.migrated):
        with (
            open_probe(kafka, topic) as probe,
            open_reader(kafka, topic) as reader,
            GroupOffsets(kafka, topic) as group,
        ):
            _Ingest(context, probe, reader, group).run(task)
        if not task.running:
            readers.leave(context.database)


class _Ingest:
    def __init__(self, context: Context, probe: Probe, reader: Reader, group: GroupOffsets) -> None:
        self._database, self._metrics = context.database, context.metrics
        self._ingested = context.ingested
        self._lease = context.settings.daemon.lease
        self._probe, self._reader, self._group = probe, reader, group
        self._next_check = -math.inf

    def run(self, task: Task) -> None:
        self._try_fetching(task)
        writing = _BackgroundCall()  # the database writes one batch while we parse the next
        while task.running:
            if time.monotonic() >= self._next_check:
                writing.finish()
                self._check()
                task.works()
            try:
                if ranges := self._reader.poll(_LONGEST_WAIT):
                    writing.start(partial(self._write, ranges, _parse(ranges)))
            except BadBatchError as error:
                writing.finish()
                halt_at(self._database, self._probe, error.batch)
                self._next_check = -math.inf
                task.pause(0.2)
            except OffsetOutOfRangeError:
                task.pause(0.2)
                break  # the restart reports the cause
        writing.finish()

    def _try_fetching(self, task: Task) -> None:
        """Until a fetch is answered, this replica is unhealthy and claims no partitions."""
        _, stored = check_continuity(self._database, self._probe)
        self._reader.read_from({number: at.next_offset for number, at in stored.items()})
        while task.running and not self._reader.answered:
            with suppress(BadBatchError):  # the replica that reads this partition handles it
                self._reader.poll()

    def _check(self) -> None:
        """Checks the topic, our partitions and our offsets. Raises if the broker is silent."""
        extent, stored = check_continuity(self._database, self._probe)
        share = readers.claim_share(self._database, extent.offsets, self._lease)
        offsets = {number: stored[number].next_offset for number in share}
        self._reader.read_from(offsets)
        self._metrics.set_lag({n: extent.offsets[n].stop - at for n, at in offsets.items()})
        self._group.report(offsets)
        self._next_check = time.monotonic() + min(_CHECK_SECONDS, self._lease / 4)

    def _write(self, ranges: Mapping[int, FetchedRange], batch: Batch) -> None:
        topic = self._probe.topic
        with self._database.exclusive() as connection:
            stored = positions.load(connection, topic)
            if any(n not in stored or stored[n].next_offset != s.start for n, s in ranges.items()):
                # Another replica had this partition meanwhile. Go on from where it got to.
                self._next_check = -math.inf
                return
            batch.refuse_what_the_database_rules_out(connection)
            applied = inventory.apply(connection, batch.changes)
            outbox.enqueue(connection, Channel.DEAD_LETTERS, batch.dead_letters)
            advanced = {n: _advanced(stored[n], fetched) for n, fetched in ranges.items()}
            positions.save(connection, topic, advanced)
        self._ingested.set()
        self._report(batch, applied)

    def _report(self, batch: Batch, applied: list[bool]) -> None:
        for (kind, fresh), count in Counter(zip(batch.types, applied, strict=True)).items():
            self._metrics.events.labels(kind, "applied" if fresh else "outdated").inc(count)
        if letters := batch.dead_letters:
            self._metrics.events.labels("unknown", "refused").inc(len(letters))
            first = {name: value.decode() for name, value in letters[0].headers}
            log.warning(
                "refused %d record(s), the first at partition %s, offset %s: %s",
                *(len(letters), first["partition"], first["offset"], first["error"]),
            )


def _parse(ranges: Mapping[int, FetchedRange]) -> Batch:
    batch = Batch()
    for fetched in ranges.values():
        for record in fetched.records:
            try:
                event = parse_event(record.value)
                batch.changes.append(inventory.change_of(event))
                batch.types.append(event.type)
                batch.records.append(record)
                if isinstance(event, StepDone | StepFailed):
                    batch.answers[len(batch.changes) - 1] = StepKey(event.plan_id, event.id)
            except Exception as error:  # even a fault of ours must not let a record stop ingest
                cause = str(error) if isinstance(error, InputError) else f"unreadable: {error!r}"
                batch.dead_letters.append(dead_letter(record, cause))
    return batch


def _advanced(position: Position, fetched: FetchedRange) -> Position:
    if position.topic_id is None and position.landmark_offset is None and fetched.records:
        last = fetched.records[-1]
        return Position(fetched.end, None, last.offset, digest(last))
    return position._replace(next_offset=fetched.end)


class _BackgroundCall:
    """Runs one call at a time on a daemon thread. An executor's thread would block exit."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    def start(self, call: Callable[[], None]) -> None:
        """Starts `call` once the one before it has succeeded."""
        self.finish()
        self._thread = threading.Thread(target=self._run, args=[call], daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """Waits for the last call, and raises what it raised."""
        if self._thread:
            self._thread.join()
        if self._error:
            raise self._error

    def _run(self, call: Callable[[], None]) -> None:
        try:
            call()
        except Exception as error:
            self._error = error

"""The task that applies events. One transaction takes a batch's changes, refusals and offsets."""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from kafka.errors import OffsetOutOfRangeError

from mkcp_service.daemon.background import Background
from mkcp_service.daemon.bad_batches import halt_at
from mkcp_service.daemon.context import Context
from mkcp_service.daemon.continuity import check_continuity
from mkcp_service.daemon.supervisor import Task
from mkcp_service.errors import InputError
from mkcp_service.fleet import parse_event
from mkcp_service.messages import Channel, Message
from mkcp_service.store import inventory, outbox, positions, readers
from mkcp_service.store.inventory import Change
from mkcp_service.store.positions import Position
from mkcp_service.streaming.dead_letters import dead_letter
from mkcp_service.streaming.group_offsets import GroupOffsets
from mkcp_service.streaming.probe import Probe, digest, open_probe
from mkcp_service.streaming.reader import BadBatchError, Reader, Stretch, open_reader
from mkcp_service.streaming.topics import ensure_topics

log = logging.getLogger(__name__)

_CHECK_SECONDS = 2.0


@dataclass
class Batch:
    changes: list[Change] = field(default_factory=list)
    types: list[str] = field(default_factory=list)  # of each change's event
    dead_letters: list[Message] = field(default_factory=list)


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
        self._lease = context.settings.daemon.lease
        self._probe, self._reader, self._group = probe, reader, group
        self._next_check = -math.inf

    def run(self, task: Task) -> None:
        self._try_fetching(task)
        writing = Background()  # the database writes one batch while we parse the next
        while task.running:
            if time.monotonic() >= self._next_check:
                writing.finish()
                self._check()
                task.works()
            try:
                if stretches := self._reader.poll():
                    writing.start(partial(self._write, stretches, _parse(stretches)))
            except BadBatchError as error:
                writing.finish()
                halt_at(self._database, self._probe, error.batch)
                self._next_check = -math.inf
                task.pause(0.2)
            except OffsetOutOfRangeError:
                task.pause(0.2)
                break  # the next start will name the cause
        writing.finish()

    def _try_fetching(self, task: Task) -> None:
        """Until a fetch is answered, this replica neither counts as healthy nor takes a share."""
        _, stored = check_continuity(self._database, self._probe)
        self._reader.read_from({number: at.next_offset for number, at in stored.items()})
        while task.running and not self._reader.answered:
            with suppress(BadBatchError):  # it is for the partition's own reader to deal with
                self._reader.poll()

    def _check(self) -> None:
        """Makes sure of the topic, our share of it and our place. A silent broker fails here."""
        extent, stored = check_continuity(self._database, self._probe)
        share = readers.claim_share(self._database, extent.offsets, self._lease)
        offsets = {number: stored[number].next_offset for number in share}
        self._reader.read_from(offsets)
        self._metrics.set_lag({n: extent.offsets[n].stop - at for n, at in offsets.items()})
        self._group.report(offsets)
        self._next_check = time.monotonic() + min(_CHECK_SECONDS, self._lease / 4)

    def _write(self, stretches: Mapping[int, Stretch], batch: Batch) -> None:
        topic = self._probe.topic
        with self._database.exclusive() as connection:
            stored = positions.load(connection, topic)
            if any(
                n not in stored or stored[n].next_offset != s.start for n, s in stretches.items()
            ):
                # Another replica had this partition meanwhile. Go on from where it got to.
                self._next_check = -math.inf
                return
            applied = inventory.apply(connection, batch.changes)
            outbox.enqueue(connection, Channel.DEAD_LETTERS, batch.dead_letters)
            advanced = {n: _advanced(stored[n], stretch) for n, stretch in stretches.items()}
            positions.save(connection, topic, advanced)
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


def _parse(stretches: Mapping[int, Stretch]) -> Batch:
    batch = Batch()
    for stretch in stretches.values():
        for record in stretch.records:
            try:
                event = parse_event(record.value)
                batch.changes.append(inventory.change_of(event))
                batch.types.append(event.type)
            except Exception as error:  # even a fault of ours must not let a record stop ingest
                cause = str(error) if isinstance(error, InputError) else f"unreadable: {error!r}"
                batch.dead_letters.append(dead_letter(record, cause))
    return batch


def _advanced(position: Position, stretch: Stretch) -> Position:
    if position.topic_id is None and position.landmark_offset is None and stretch.records:
        last = stretch.records[-1]
        return Position(stretch.end, None, last.offset, digest(last))
    return position._replace(next_offset=stretch.end)

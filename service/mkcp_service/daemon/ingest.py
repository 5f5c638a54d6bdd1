"""The task that applies events. One transaction takes a batch's changes, refusals and offsets."""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from kafka.errors import OffsetOutOfRangeError

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.continuity import check_continuity
from mkcp_service.daemon.supervisor import Task
from mkcp_service.errors import InputError
from mkcp_service.fleet import parse_event
from mkcp_service.messages import Channel, Message
from mkcp_service.store import inventory, outbox, positions
from mkcp_service.store.inventory import Change
from mkcp_service.store.positions import Position
from mkcp_service.streaming.dead_letters import dead_letter
from mkcp_service.streaming.probe import Probe, digest, open_probe
from mkcp_service.streaming.reader import Reader, Stretch, open_reader
from mkcp_service.streaming.topics import ensure_topics

log = logging.getLogger(__name__)

_CHECK_SECONDS = 2.0
_SHORTEST_SESSION_SECONDS = 6  # that a broker allows by default
_LONGEST_SESSION_SECONDS = 300


@dataclass
class Batch:
    changes: list[Change] = field(default_factory=list)
    types: list[str] = field(default_factory=list)  # of each change's event
    dead_letters: list[Message] = field(default_factory=list)


def ingest(context: Context, task: Task) -> None:
    kafka, daemon = context.settings.kafka, context.settings.daemon
    topic = kafka.topic(Channel.EVENTS)
    ensure_topics(kafka, [Channel.EVENTS])
    if not task.wait_for(context.migrated):
        return
    session = min(max(daemon.lease, _SHORTEST_SESSION_SECONDS), _LONGEST_SESSION_SECONDS)
    group = {
        "group_id": kafka.topic_prefix,
        "session_timeout_ms": int(1000 * session),
        "heartbeat_interval_ms": 500,
        "max_poll_interval_ms": min(int(1000 * daemon.max_poll_interval), 2**31 - 1),
    }
    with open_probe(kafka, topic) as probe:
        # Before joining, so that a replica which cannot work does not keep upsetting the group.
        check_continuity(context.database, probe)
        with open_reader(kafka, topic, **group) as reader:
            _Ingest(context, probe, reader).run(task)


class _Ingest:
    def __init__(self, context: Context, probe: Probe, reader: Reader) -> None:
        self._database, self._metrics = context.database, context.metrics
        self._probe, self._reader = probe, reader
        self._next_check = -math.inf

    def run(self, task: Task) -> None:
        if self._database.shared:
            self._reader.join_group()
        while task.running:
            if self._reader.waiting or time.monotonic() >= self._next_check:
                self._check()
                task.works()
            try:
                stretches = self._reader.poll()
            except OffsetOutOfRangeError:
                self._next_check = -math.inf  # the check will name the cause
                task.pause(0.2)
                continue
            if stretches:
                self._take(stretches)

    def _check(self) -> None:
        """Makes sure of the topic and of our place in it. A silent broker fails here, too."""
        extent, stored = check_continuity(self._database, self._probe)
        if not self._database.shared:
            # A SQLite inventory must get every event, and need not wait for a dead member.
            self._reader.take(extent.offsets)
        reading = self._reader.offsets
        offsets = {number: position.next_offset for number, position in stored.items()}
        self._reader.start({n: at for n, at in offsets.items() if reading.get(n) != at})
        ours = self._reader.offsets
        self._metrics.set_lag({n: len(range(at, extent.offsets[n].stop)) for n, at in ours.items()})
        if ours:
            self._reader.commit(ours)
        self._next_check = time.monotonic() + _CHECK_SECONDS

    def _take(self, stretches: Mapping[int, Stretch]) -> None:
        batch = _parse(stretches)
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

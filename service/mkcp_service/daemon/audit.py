"""The task that reads the placements topic back, and overwrites what arrived late.

The lease fences the database, but not Kafka: a leader that was paused with records in hand sends
them when it wakes, after its successor's. Such a record has a lower sequence than one before it
in its partition. The repair needs nothing of the sender, which may be dead by then.

It also notices when the topic has lost records, and has it filled again.
"""

import logging
import time
from collections.abc import Mapping

from kafka.errors import OffsetOutOfRangeError

from mkcp_service.daemon.announcing import decision_message
from mkcp_service.daemon.context import Context
from mkcp_service.daemon.refill import ensure_filled, find_loss
from mkcp_service.daemon.supervisor import Task
from mkcp_service.messages import Channel
from mkcp_service.store import decisions, lease, outbox, positions
from mkcp_service.store.positions import Audit
from mkcp_service.streaming.placement_messages import sequence_of, version_of
from mkcp_service.streaming.probe import open_probe
from mkcp_service.streaming.reader import BadBatchError, FetchedRange, open_reader
from mkcp_service.streaming.topics import ensure_topics

log = logging.getLogger(__name__)

_CHECK_SECONDS = 2.0


def audit_placements(context: Context, task: Task) -> None:
    if (fence := context.wait_for_lead(task)) is None:
        return
    kafka = context.settings.kafka
    topic = kafka.topic(Channel.PLACEMENTS)
    ensure_topics(kafka, [Channel.PLACEMENTS])
    with open_probe(kafka, topic) as probe, open_reader(kafka, topic) as reader:
        baseline = ensure_filled(context, task, fence, probe)
        audits = baseline.audits  # advanced in place, so `find_loss` sees how far we have read
        next_check = time.monotonic() + _CHECK_SECONDS
        while task.running and context.fence == fence:
            reader.read_from({number: audit.next_offset for number, audit in audits.items()})
            try:
                ranges = reader.poll(longest_wait=0.5)
            except BadBatchError as error:
                log.warning("%s; the audit reads on after it", error)
                offsets = error.batch.offsets
                ranges = {error.batch.partition: FetchedRange(offsets.start, offsets.stop, [])}
            except OffsetOutOfRangeError:
                task.pause(1)
                return  # to start again from what the topic holds now
            if ranges:
                late = _find_late(ranges, audits)
                _repair(context, fence, topic, late, audits)
            if reader.answered:
                task.works()
            if time.monotonic() >= next_check:
                extent = probe.extent()
                if extent.offsets.keys() != audits.keys() or find_loss(baseline, extent, probe):
                    return
                next_check = time.monotonic() + _CHECK_SECONDS


def _find_late(ranges: Mapping[int, FetchedRange], audits: dict[int, Audit]) -> dict[str, object]:
    """Each app that has a late record, with that record's version. Advances `audits`."""
    late: dict[str, object] = {}
    for number, fetched in ranges.items():
        highest = audits[number].highest_sequence
        for record in fetched.records:
            if (sequence := sequence_of(record.headers)) is None:
                continue
            if sequence < highest:
                late[record.key.decode()] = version_of(record.value)
            highest = max(highest, sequence)
        audits[number] = Audit(fetched.end, highest)
    return late


def _repair(
    context: Context, fence: int, topic: str, late: dict[str, object], audits: dict[int, Audit]
) -> None:
    repairs = []
    begin = context.database.exclusive if late else context.database.transaction
    with begin() as connection:
        lease.require(connection, fence)
        if late:
            current = decisions.load(connection, list(late))
            due = {app: decision_message(app, current.get(app)) for app in late}
            repairs = [each for app, each in due.items() if version_of(each.value) != late[app]]
            outbox.enqueue(connection, Channel.PLACEMENTS, repairs)
        positions.save_audits(connection, topic, audits)
    if repairs:
        context.metrics.repaired_placements.inc(len(repairs))
        log.warning("a former leader sent %d stale placement(s); overwriting them", len(repairs))

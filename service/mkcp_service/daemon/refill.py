"""Fills the placements topic again from the database, when it has lost records.

The topic's rows in `positions` are its baseline: the offsets from which on it holds every decision.
Records may go from before the baseline at no loss, so a topic that keeps dropping old records is
filled once for each retention period, not each time that it drops some.
"""

import logging
from typing import NamedTuple

from mkcp_service.daemon.announcing import decision_message
from mkcp_service.daemon.context import Context
from mkcp_service.daemon.continuity import EXPIRED, find_gap
from mkcp_service.daemon.supervisor import Task
from mkcp_service.messages import Channel
from mkcp_service.store import decisions, lease, outbox, positions
from mkcp_service.store.positions import Audit, Position
from mkcp_service.streaming.probe import Extent, Probe

log = logging.getLogger(__name__)

_APPS_PER_TRANSACTION = 10_000
_UNFINISHED = -1  # a baseline that no topic holds


class Baseline(NamedTuple):
    positions: dict[int, Position]
    audits: dict[int, Audit]


def ensure_filled(context: Context, task: Task, fence: int, probe: Probe) -> Baseline:
    """Returns the topic's baseline, and where the audit reads on."""
    with context.database.reading() as connection:
        stored = positions.load(connection, probe.topic)
        audited = positions.load_audits(connection, probe.topic)
        published = decisions.count(connection) - outbox.depth(connection)[Channel.PLACEMENTS]
    extent = probe.extent()
    starts = dict.fromkeys(extent.offsets, Position(0)) | stored
    loss = find_loss(Baseline(starts, audited), extent, probe)
    if not loss and sum(map(len, extent.offsets.values())) < published:
        loss = "holds fewer records than there are apps"
    if loss:
        log.warning("%s %s; filling it again from the database", probe.topic, loss)
        return _refill(context, task, fence, probe.topic, extent)

    baseline = Baseline(
        {n: at._replace(topic_id=extent.topic_id) for n, at in starts.items()},
        {n: _within(held, audited.get(n)) for n, held in extent.offsets.items()},
    )
    if baseline.positions != stored:
        _save(context, fence, probe.topic, baseline)
    return baseline


def find_loss(baseline: Baseline, extent: Extent, probe: Probe) -> str | None:
    if any(at.next_offset == _UNFINISHED for at in baseline.positions.values()):
        return "was left half filled"
    if gap := find_gap(baseline.positions, extent, probe):
        return "has dropped records" if gap.code == EXPIRED else gap.detail
    for number, held in extent.offsets.items():
        if (audit := baseline.audits.get(number)) and audit.next_offset > held.stop:
            return f"was recreated, or has lost the end of partition {number}"
    return None


def _within(held: range, audit: Audit | None) -> Audit:
    return audit if audit and audit.next_offset >= held.start else Audit(held.start, 0)


def _refill(context: Context, task: Task, fence: int, topic: str, extent: Extent) -> Baseline:
    audits = {n: Audit(held.start, 0) for n, held in extent.offsets.items()}
    # Record the loss first: after a crash, the topic may have grown enough to hide it.
    unfinished = Baseline(dict.fromkeys(extent.offsets, Position(_UNFINISHED)), audits)
    _save(context, fence, topic, unfinished)
    context.metrics.refills.inc()
    last: str | None = None
    while task.running:
        # A page at a time, so that ingest goes on. A plan stored between two pages is no harm.
        with context.database.exclusive() as connection:
            lease.require(connection, fence)
            page = decisions.load_page(connection, last, _APPS_PER_TRANSACTION)
            messages = (decision_message(app, decision) for app, decision in page.items())
            outbox.enqueue(connection, Channel.PLACEMENTS, messages)
        if not page:
            ends = {n: Position(held.stop, extent.topic_id) for n, held in extent.offsets.items()}
            _save(context, fence, topic, Baseline(ends, audits))
            return Baseline(ends, audits)
        context.wake_publishers()
        last = next(reversed(page))
        task.pause(0.1)  # SQLite gives its lock to a waiting writer only if it finds it free
    return unfinished


def _save(context: Context, fence: int, topic: str, baseline: Baseline) -> None:
    with context.database.exclusive() as connection:
        lease.require(connection, fence)
        positions.replace(connection, topic, baseline.positions)
        positions.save_audits(connection, topic, baseline.audits)

"""Makes sure that the events topic is still the one that the stored offsets refer to.

If it is not, ingest halts on every replica until an operator runs `mkcp resume`.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from mkcp_service.errors import MkcpError
from mkcp_service.store import positions
from mkcp_service.store.database import Database
from mkcp_service.store.positions import Position
from mkcp_service.streaming.probe import Extent, Probe

log = logging.getLogger(__name__)

RECREATED = "events_topic_recreated"
EXPIRED = "events_expired"
UNDECODABLE = "events_undecodable"
_WAY_ON = "Ingest is halted. Run `mkcp resume`, then publish the inventory again"


class GapInEventsError(MkcpError):
    """Events may have been missed."""


class Gap(NamedTuple):
    code: str
    detail: str


def check_continuity(database: Database, probe: Probe) -> tuple[Extent, dict[int, Position]]:
    """Returns what the topic holds, and where to read on in each of its partitions."""
    while True:
        with database.reading() as connection:
            if reason := positions.gap_in_events(connection):
                raise GapInEventsError(reason)
            stored = positions.load(connection, probe.topic)
        # Asked after the offsets were read, so the ends can only be further on than they are.
        extent = probe.extent()
        gap = find_gap(stored, extent, probe)
        outdated = {} if gap else _outdated(stored, extent)
        if not gap and not outdated:
            return extent, stored
        with database.exclusive() as connection:
            # Another replica may have read on meanwhile, or an operator may have resumed.
            current = positions.load(connection, probe.topic)
            if gap and find_gap(current, probe.extent(), probe):
                reason = f"{gap.code}: {probe.topic} {gap.detail}. {_WAY_ON}"
                positions.set_gap_in_events(connection, reason)
            elif not gap:
                _save_outdated(connection, probe.topic, current, extent)


def resume(database: Database, probe: Probe) -> Gap | None:
    """Accepts a gap: reads on from the oldest record that may not have been applied."""
    with database.exclusive() as connection:
        stored = positions.load(connection, probe.topic)
        extent = probe.extent()
        gap = find_gap(stored, extent, probe)
        reason = positions.gap_in_events(connection)
        if (
            reason
            and not reason.startswith(UNDECODABLE)
            and not (gap and reason.startswith(EXPIRED))
        ):
            # A recreated topic can grow past our offsets while ingest is halted, and look intact.
            code, _, detail = reason.removesuffix(f". {_WAY_ON}").partition(f": {probe.topic} ")
            gap = Gap(code, detail)
        if gap:
            fresh = {n: Position(held.start, extent.topic_id) for n, held in extent.offsets.items()}
            if gap.code == EXPIRED:
                fresh |= {
                    n: at for n, at in stored.items() if at.next_offset >= fresh[n].next_offset
                }
            positions.replace(connection, probe.topic, fresh)
            positions.set_gap_in_events(connection, None)
    return gap


def find_gap(stored: Mapping[int, Position], extent: Extent, probe: Probe) -> Gap | None:
    for number, position in stored.items():
        if cause := _sign_of_another_log(number, position, extent, probe):
            return Gap(RECREATED, f"was recreated, or has lost records: {cause}")
    lost = [
        f"{position.next_offset} to {extent.offsets[number].start - 1} of partition {number}"
        for number, position in sorted(stored.items())
        if position.next_offset < extent.offsets[number].start
    ]
    return Gap(EXPIRED, f"dropped unread records: offsets {', '.join(lost)}") if lost else None


def _sign_of_another_log(number: int, at: Position, extent: Extent, probe: Probe) -> str | None:
    held = extent.offsets.get(number)
    if at.topic_id and extent.topic_id and at.topic_id != extent.topic_id:
        return f"its id is {extent.topic_id}, and was {at.topic_id}"
    if held is None:
        return f"partition {number} is gone"
    if at.next_offset > held.stop:
        return f"partition {number} ends at offset {held.stop}, and was read to {at.next_offset}"
    if at.landmark_offset is not None and at.landmark_offset in held:
        found = probe.digest_at(number, at.landmark_offset)
        if found not in (None, at.landmark_digest):
            return f"offset {at.landmark_offset} of partition {number} holds another record"
    return None


def _outdated(stored: Mapping[int, Position], extent: Extent) -> dict[int, Position]:
    """Positions for new partitions, and those with an outdated topic id or reference record."""
    renewed = {}
    for number, held in extent.offsets.items():
        at = stored.get(number)
        if at is None:
            renewed[number] = Position(held.start, extent.topic_id)
        elif (extent.topic_id and not at.topic_id) or (
            at.landmark_offset is not None and at.landmark_offset < held.start
        ):
            renewed[number] = Position(at.next_offset, extent.topic_id)
    return renewed


def _save_outdated(
    connection: Connection, topic: str, stored: Mapping[int, Position], extent: Extent
) -> None:
    renewed = _outdated(stored, extent)
    positions.save(connection, topic, renewed)
    for number, at in renewed.items():
        if number not in stored and at.next_offset:
            log.warning(
                "%s, partition %d, starts at offset %d: earlier events expired before this "
                "database first read it",
                *(topic, number, at.next_offset),
            )

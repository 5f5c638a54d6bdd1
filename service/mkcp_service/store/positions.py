"""How far the events topic has been applied. These offsets count, not those in Kafka.

The placements topic has positions too: the offsets from which on it holds every decision.
"""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, delete, select, update

from mkcp_service.store.bulk import upsert
from mkcp_service.store.schema import audits, positions, state


class Position(NamedTuple):
    """The next offset to apply in a partition, and what shows whether the topic was recreated."""

    next_offset: int
    topic_id: str | None = None
    #: A record that was read, for brokers that give their topics no id.
    landmark_offset: int | None = None
    landmark_digest: str | None = None


class Audit(NamedTuple):
    """How far a partition of the placements topic has been read back."""

    next_offset: int
    highest_sequence: int


def load(connection: Connection, topic: str) -> dict[int, Position]:
    rows = connection.execute(select(positions).where(positions.c.topic == topic))
    return {row.partition: Position(*row[2:]) for row in rows}


def save(connection: Connection, topic: str, changed: Mapping[int, Position]) -> None:
    upsert(connection, positions, [(topic, number, *at) for number, at in changed.items()])


def replace(connection: Connection, topic: str, every: Mapping[int, Position]) -> None:
    connection.execute(delete(positions).where(positions.c.topic == topic))
    save(connection, topic, every)


def gap_in_events(connection: Connection) -> str | None:
    """Why ingest is halted, if it is."""
    reason: str | None = connection.scalar(select(state.c.gap_in_events))
    return reason


def set_gap_in_events(connection: Connection, reason: str | None) -> None:
    connection.execute(update(state).values(gap_in_events=reason))


def load_audits(connection: Connection, topic: str) -> dict[int, Audit]:
    rows = connection.execute(select(audits).where(audits.c.topic == topic))
    return {row.partition: Audit(*row[2:]) for row in rows}


def save_audits(connection: Connection, topic: str, changed: Mapping[int, Audit]) -> None:
    upsert(connection, audits, [(topic, number, *at) for number, at in changed.items()])

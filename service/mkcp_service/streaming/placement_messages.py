"""The records of the placements topic."""

from collections.abc import Sequence
from typing import Literal

import msgspec
from msgspec import Struct

from mkcp_service.fleet import Placement
from mkcp_service.messages import Header, Message
from mkcp_service.planning import Reason

_encode = msgspec.json.Encoder().encode
_SEQUENCE = "sequence"


class Placed(Struct, frozen=True, gc=False):
    app: str
    plan_id: int
    status: Literal["placed"]
    servers: Placement


class Rejected(Struct, frozen=True, gc=False):
    app: str
    plan_id: int
    status: Literal["rejected"]
    reasons: Sequence[Reason]


def placement_message(
    app: str, plan_id: int, servers: Placement | None, reasons: Sequence[Reason]
) -> Message:
    if servers:
        return Message(app.encode(), _encode(Placed(app, plan_id, "placed", servers)))
    return Message(app.encode(), _encode(Rejected(app, plan_id, "rejected", reasons)))


def tombstone(app: str) -> Message:
    return Message(app.encode(), None)


def sequence_header(sequence: int) -> Header:
    return _SEQUENCE, b"%d" % sequence


def sequence_of(headers: Sequence[Header]) -> int | None:
    """Where a record stood in the outbox, or None if mkcp did not send it."""
    value = dict(headers).get(_SEQUENCE)
    return int(value) if value and value.isdigit() and len(value) < 19 else None


def plan_id_of(value: bytes | None) -> int | None:
    """None for a tombstone."""
    return int(msgspec.json.decode(value)["plan_id"]) if value else None

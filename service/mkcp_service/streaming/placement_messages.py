"""The records of the placements topic."""

from collections.abc import Sequence
from typing import Literal

import msgspec
from msgspec import Struct

from mkcp_service.fleet import Placement
from mkcp_service.messages import Header, Message
from mkcp_service.planning import Reason, Rejection

_encode = msgspec.json.Encoder().encode
_SEQUENCE = "sequence"


class Placed(Struct, frozen=True, omit_defaults=True, gc=False):
    app: str
    plan_id: int
    status: Literal["placed"]
    servers: Placement
    running: Placement | None = None
    """With confirmed execution: where it is confirmed to run."""
    blocked: Rejection | None = None
    """Why it stays on a draining server."""


class Rejected(Struct, frozen=True, omit_defaults=True, gc=False):
    app: str
    plan_id: int
    status: Literal["rejected"]
    reasons: Sequence[Reason]
    running: Placement | None = None


def placement_message(
    app: str,
    plan_id: int,
    servers: Placement | None,
    reasons: Sequence[Reason],
    running: Placement | None = None,
) -> Message:
    if servers:
        blocked = Rejection(tuple(reasons)) if reasons else None
        record = Placed(app, plan_id, "placed", servers, running, blocked)
        return Message(app.encode(), _encode(record))
    return Message(app.encode(), _encode(Rejected(app, plan_id, "rejected", reasons, running)))


def tombstone(app: str) -> Message:
    return Message(app.encode(), None)


def sequence_header(sequence: int) -> Header:
    return _SEQUENCE, b"%d" % sequence


def sequence_of(headers: Sequence[Header]) -> int | None:
    """Where a record stood in the outbox, or None if mkcp did not send it."""
    value = dict(headers).get(_SEQUENCE)
    return int(value) if value and value.isdigit() and len(value) < 19 else None


def version_of(value: bytes | None) -> tuple[int, Placement | None] | None:
    """What tells one record of an app from the next. None for a tombstone."""
    record = msgspec.json.decode(value) if value else None
    return record and (int(record["plan_id"]), record.get("running"))

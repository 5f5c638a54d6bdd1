"""The records of the placements topic."""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec
from msgspec import Struct

from mkcp_service.fleet import Placement
from mkcp_service.messages import MAX_MESSAGE_BYTES, Header, Message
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
    short: Rejection | None = None
    """Why it lacks copies."""
    truncated: bool = False
    """It would be too large, so the lists of `running`, and then of `servers`, are left empty."""


class Rejected(Struct, frozen=True, omit_defaults=True, gc=False):
    app: str
    plan_id: int
    status: Literal["rejected"]
    reasons: Sequence[Reason]
    running: Placement | None = None
    truncated: bool = False


def placement_message(
    app: str,
    plan_id: int,
    servers: Placement | None,
    reasons: Sequence[Reason],
    running: Placement | None = None,
    short: Sequence[Reason] = (),
) -> Message:
    record: Placed | Rejected = Rejected(app, plan_id, "rejected", reasons, running)
    if servers:
        blocked, lack = (Rejection(tuple(own)) if own else None for own in (reasons, short))
        record = Placed(app, plan_id, "placed", servers, running, blocked, lack)
    # A record that the broker refuses would hold up all others.
    for name in ("running", "servers", ""):
        if len(value := _encode(record)) <= MAX_MESSAGE_BYTES or not name:
            break
        if lists := getattr(record, name, None):
            emptied: dict[str, Any] = {name: {region: [] for region in lists}}
            record = msgspec.structs.replace(record, truncated=True, **emptied)
    return Message(app.encode(), value)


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

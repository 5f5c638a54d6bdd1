"""The records of the placements topic."""

from collections.abc import Sequence

import msgspec

from mkcp_service.fleet import Placement
from mkcp_service.messages import Header, Message
from mkcp_service.planning import Reason

_encode = msgspec.json.Encoder().encode
_SEQUENCE = "sequence"


def placement_message(
    app: str, plan_id: int, servers: Placement | None, reasons: Sequence[Reason]
) -> Message:
    if servers:
        value = {"app": app, "plan_id": plan_id, "status": "placed", "servers": servers}
    else:
        value = {"app": app, "plan_id": plan_id, "status": "rejected", "reasons": reasons}
    return Message(app.encode(), _encode(value))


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

"""The records of the plans topic: a plan cut into parts, and the parts joined again."""

from collections.abc import Iterator
from datetime import datetime

import msgspec
from msgspec import Struct

from mkcp_service.execution.records import StepKey
from mkcp_service.fleet import Placement
from mkcp_service.messages import MAX_MESSAGE_BYTES, Message
from mkcp_service.planning import Step

_encode = msgspec.json.Encoder().encode
_ROOM_FOR_FIGURES = 1_000
_LISTS = "voided", "corrections", "steps"  # in the order in which they fill the parts


class Correction(Struct, frozen=True, gc=False):
    """Where a request said that an app runs, against what earlier plans led to."""

    app: str
    running_on: Placement


class PlanPart(Struct, frozen=True, omit_defaults=True):
    plan_id: int
    part: int
    parts: int
    created_at: datetime
    profit: float
    upper_bound: float
    gap: float
    steps: list[Step]
    corrections: list[Correction] = []
    """They hold before the plan's first step."""
    voided: list[StepKey] = []
    """Steps of earlier plans that must no longer be carried out."""


def cut_into_parts(whole: PlanPart) -> list[Message]:
    pieces = list(_pieces(whole))
    parts = (
        msgspec.structs.replace(whole, part=number, parts=len(pieces), **lists)
        for number, lists in enumerate(pieces, 1)
    )
    return [Message(None, _encode(part)) for part in parts]


def _pieces(whole: PlanPart) -> Iterator[dict[str, list[object]]]:
    lists: dict[str, list[object]] = {name: [] for name in _LISTS}
    size = _ROOM_FOR_FIGURES
    for name in _LISTS:
        for item in getattr(whole, name):
            length = len(_encode(item)) + 1
            if size + length > MAX_MESSAGE_BYTES:
                yield lists
                lists, size = {name: [] for name in _LISTS}, _ROOM_FOR_FIGURES
            lists[name].append(item)
            size += length
    yield lists


class PlanJoiner:
    """Joins parts into whole plans, and ignores repeats."""

    def __init__(self) -> None:
        self._last_seen = (0, 0)
        self._parts: list[PlanPart] = []

    def add(self, value: bytes) -> PlanPart | None:
        """Returns the whole plan when `value` is its last part."""
        part = msgspec.json.decode(value, type=PlanPart)
        if (part.plan_id, part.part) <= self._last_seen:
            return None
        self._last_seen = part.plan_id, part.part
        self._parts = [*self._parts, part] if part.part > 1 else [part]
        if len(self._parts) < part.parts:
            return None
        lists = {n: [item for piece in self._parts for item in getattr(piece, n)] for n in _LISTS}
        return msgspec.structs.replace(part, **lists)

"""The records of the plans topic: a plan cut into parts, and the parts joined again."""

from collections.abc import Iterator
from datetime import datetime

import msgspec
from msgspec import Struct

from mkcp_service.fleet import Placement
from mkcp_service.messages import MAX_MESSAGE_BYTES, Message
from mkcp_service.planning import Step

_encode = msgspec.json.Encoder().encode
_ROOM_FOR_FIGURES = 1_000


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


def cut_into_parts(whole: PlanPart) -> list[Message]:
    pieces = list(_pieces(whole))
    return [
        Message(
            None,
            _encode(
                msgspec.structs.replace(
                    whole, part=number, parts=len(pieces), corrections=corrections, steps=steps
                )
            ),
        )
        for number, (corrections, steps) in enumerate(pieces, 1)
    ]


def _pieces(whole: PlanPart) -> Iterator[tuple[list[Correction], list[Step]]]:
    corrections: list[Correction] = []
    steps: list[Step] = []
    size = _ROOM_FOR_FIGURES
    items: list[Correction | Step] = [*whole.corrections, *whole.steps]
    for item in items:
        length = len(_encode(item)) + 1
        if size + length > MAX_MESSAGE_BYTES:
            yield corrections, steps
            corrections, steps, size = [], [], _ROOM_FOR_FIGURES
        if isinstance(item, Step):
            steps.append(item)
        else:
            corrections.append(item)
        size += length
    yield corrections, steps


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
        return msgspec.structs.replace(
            part,
            steps=[step for piece in self._parts for step in piece.steps],
            corrections=[item for piece in self._parts for item in piece.corrections],
        )

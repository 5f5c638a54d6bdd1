"""The topics, and a record on its way to one: what the store and the stream have in common."""

from enum import StrEnum

from msgspec import Struct

Header = tuple[str, bytes]

#: Leaves room for headers and framing under a broker's default limit of one megabyte.
MAX_MESSAGE_BYTES = 900_000


class Channel(StrEnum):
    """A topic's name, less its prefix."""

    EVENTS = "events"
    PLANS = "plans"
    PLACEMENTS = "placements"
    DEAD_LETTERS = "dead-letters"


class Message(Struct, frozen=True, array_like=True, gc=False):
    """The outbox stores these by position: add fields at the end only."""

    key: bytes | None
    value: bytes | None
    headers: tuple[Header, ...] = ()

    @property
    def size(self) -> int:
        return len(self.key or b"") + len(self.value or b"") + sum(len(v) for _, v in self.headers)

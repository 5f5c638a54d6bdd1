"""Record batches in a raw fetch response, for when the client cannot decode one."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_PREFIX = struct.Struct(">qi")  # the base offset, and the length of what follows
_HEADER = struct.Struct(">qiibIhi")  # up to the last offset's delta
_CURRENT_FORMAT = 2


class BadBatch(NamedTuple):
    partition: int
    #: From the first offset that has not been read, to the first after the batch.
    offsets: range
    cause: str
    content: bytes

    def __str__(self) -> str:
        first, last = self.offsets[0], self.offsets[-1]
        where = f"offset {first}" if first == last else f"offsets {first} to {last}"
        return f"{where} of partition {self.partition} ({self.cause})"


class _Frame(NamedTuple):
    base_offset: int
    start: int
    stop: int


def from_offset(data: bytes, offset: int) -> bytes:
    """Drops the batches before `offset`. One whose header is damaged can be sent again."""
    start = 0
    for frame in _frames(data):
        if frame.base_offset > offset or frame.stop > len(data):
            break
        start = frame.start
    return data[start:]


def locate(data: bytes, index: int, unread: int, high_watermark: int) -> tuple[range, bytes]:
    """The offsets and bytes of the batch at `index`. In doubt it names too few, never too many."""
    frames = list(_frames(data))
    if index >= len(frames):
        return range(unread, unread + 1), data[frames[-1].stop if frames else 0 :]
    base_offset, start, stop = frames[index]
    content = data[start:stop]
    end = base_offset + 1  # in the older formats, the offset is that of the last record
    if len(content) >= _HEADER.size:
        _, _, _, magic, _, _, last_delta = _HEADER.unpack_from(content)
        end += last_delta if magic >= _CURRENT_FORMAT else 0
    following = frames[index + 1].base_offset if index + 1 < len(frames) else high_watermark
    if end > following:  # the header is damaged too
        end = following if index + 1 < len(frames) else unread + 1
    return range(unread, max(end, unread + 1)), content


def _frames(data: bytes) -> Iterator[_Frame]:
    """The last may be cut short, as the broker stops at the size that was asked for."""
    start = 0
    while start + _PREFIX.size <= len(data):
        base_offset, length = _PREFIX.unpack_from(data, start)
        stop = start + _PREFIX.size + max(0, length)
        yield _Frame(base_offset, start, stop)
        start = stop

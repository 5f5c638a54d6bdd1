"""Messages that are stored with the change they announce, and kept until the broker has them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import msgspec
from sqlalchemy import Connection, delete, func, insert, select

from mkcp_service.messages import Channel, Message
from mkcp_service.store.schema import outbox

_BATCH_BYTES = 500_000
_decoder = msgspec.msgpack.Decoder(list[Message])


@dataclass(frozen=True)
class Batch:
    """Messages that may be sent together. `sequence` rises in the order of storing."""

    sequence: int
    channel: Channel
    messages: list[Message]


def enqueue(connection: Connection, channel: Channel, messages: Iterable[Message]) -> None:
    """Call this in an exclusive transaction, so that sequences are in commit order."""
    for batch in _batches(messages):
        row = {"channel": channel.value, "size": len(batch)}
        connection.execute(insert(outbox), row | {"messages": msgspec.msgpack.encode(batch)})


def oldest(connection: Connection, channels: Sequence[Channel]) -> Batch | None:
    first = select(func.min(outbox.c.id)).where(outbox.c.channel.in_([c.value for c in channels]))
    row = connection.execute(select(outbox).where(outbox.c.id == first.scalar_subquery())).first()
    return Batch(row.id, Channel(row.channel), _decoder.decode(row.messages)) if row else None


def acknowledge(connection: Connection, batch: Batch) -> None:
    connection.execute(delete(outbox).where(outbox.c.id == batch.sequence))


def depth(connection: Connection) -> dict[Channel, int]:
    """The number of waiting messages for each topic."""
    counts = select(outbox.c.channel, func.sum(outbox.c.size)).group_by(outbox.c.channel)
    waiting = {Channel(channel): int(size) for channel, size in connection.execute(counts)}
    return {channel: 0 for channel in Channel if channel is not Channel.EVENTS} | waiting


def _batches(messages: Iterable[Message]) -> Iterator[list[Message]]:
    batch: list[Message] = []
    size = 0
    for message in messages:
        batch.append(message)
        size += message.size
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch

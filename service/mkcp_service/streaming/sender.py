"""Sends messages and waits until the broker has them."""

from collections.abc import Iterable, Sequence
from itertools import islice

from kafka import KafkaProducer

from mkcp_service.messages import Header, Message

# The producer's buffer has no limit of its own.
_MOST_IN_FLIGHT = 10_000


def send_all(
    producer: KafkaProducer,
    topic: str,
    messages: Iterable[Message],
    *,
    partition: int | None = None,
    headers: Sequence[Header] = (),
) -> int:
    """Returns the count once all are acknowledged. If it raises, some may have been sent."""
    remaining = iter(messages)
    count = 0
    while chunk := list(islice(remaining, _MOST_IN_FLIGHT)):
        futures = [
            producer.send(topic, m.value, m.key, [*m.headers, *headers], partition) for m in chunk
        ]
        producer.flush(timeout=producer.config["delivery_timeout_ms"] / 1000 + 1)
        for future in futures:
            future.get(timeout=1)
        count += len(chunk)
    return count

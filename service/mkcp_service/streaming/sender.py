"""Sends messages, or a whole fleet as events, and waits until the broker has them."""

from collections.abc import Iterable, Sequence
from itertools import islice

import msgspec
from kafka import KafkaProducer

from mkcp_service.errors import InputError
from mkcp_service.fleet import Fleet, fleet_events
from mkcp_service.messages import MAX_MESSAGE_BYTES, Channel, Header, Message
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.topics import ensure_topics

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


def submit_fleet(settings: KafkaSettings, fleet: Fleet) -> int:
    """Returns the number of events, once the broker has them all."""
    # Partitions keep no order between them, so the broker gets all servers before any app: a
    # running app that came first would look as if its server were gone.
    rounds = [_messages(msgspec.structs.replace(fleet, apps={})), _messages(Fleet(apps=fleet.apps))]
    ensure_topics(settings, [Channel.EVENTS])
    with open_producer(settings) as producer:
        return sum(send_all(producer, settings.topic(Channel.EVENTS), each) for each in rounds)


def _messages(fleet: Fleet) -> list[Message]:
    messages = [Message(key, value) for key, value in fleet_events(fleet)]
    for message in messages:
        if message.size > MAX_MESSAGE_BYTES:
            raise InputError(
                f"{(message.key or b'').decode()!r} takes {message.size:,} bytes as an event; "
                f"the most is {MAX_MESSAGE_BYTES:,}. Nothing was sent"
            )
    return messages

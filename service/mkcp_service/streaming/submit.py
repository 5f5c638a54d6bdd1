"""Publishes a fleet as events."""

import msgspec

from mkcp_service.errors import InputError
from mkcp_service.fleet import Fleet, fleet_events
from mkcp_service.messages import MAX_MESSAGE_BYTES, Channel, Message
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.sender import send_all
from mkcp_service.streaming.topics import ensure_topics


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

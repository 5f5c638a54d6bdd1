"""The events that the released databases have read."""

import json
from pathlib import Path

from mkcp_service.messages import Channel
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.topics import ensure_topics
from tests.support.events import key_of

EVENTS = json.loads(Path(__file__).with_name("events.json").read_bytes())


def send(site, events):
    """With a fixed timestamp, so that a test can write the very same records again."""
    ensure_topics(site.kafka, [Channel.EVENTS])
    with open_producer(site.kafka) as producer:
        for each in events:
            record = json.dumps(each).encode(), key_of(each)
            producer.send(site.topic("events"), *record, timestamp_ms=EVENTS["timestamp_ms"]).get()

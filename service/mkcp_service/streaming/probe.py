"""Looks at a topic from the side: where its partitions begin and end, and single records."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import (
    REQUEST_TIMEOUT_MS,
    BrokerError,
    open_admin,
    open_consumer,
)
from mkcp_service.streaming.topics import describe_topic

_OFFSETS_TIMEOUT_MS = 5_000


@dataclass(frozen=True)
class Extent:
    """The offsets that each partition of a topic holds now."""

    topic_id: str | None
    offsets: dict[int, range]


class Probe:
    def __init__(self, admin: KafkaAdminClient, consumer: KafkaConsumer, topic: str) -> None:
        self._admin, self._consumer = admin, consumer
        self.topic = topic

    def extent(self) -> Extent:
        topic = describe_topic(self._admin, self.topic)
        partitions = [TopicPartition(self.topic, number) for number in topic.partitions]
        firsts = self._consumer.beginning_offsets(partitions, _OFFSETS_TIMEOUT_MS)
        ends = self._consumer.end_offsets(partitions, _OFFSETS_TIMEOUT_MS)
        return Extent(topic.id, {p.partition: range(firsts[p], ends[p]) for p in partitions})

    def digest_at(self, number: int, offset: int) -> str | None:
        """The digest of the record at `offset`, or None if compaction has removed it."""
        partition = TopicPartition(self.topic, number)
        self._consumer.assign([partition])
        self._consumer.seek(partition, offset)
        deadline = time.monotonic() + REQUEST_TIMEOUT_MS / 1000
        while time.monotonic() < deadline:
            for record in self._consumer.poll(timeout_ms=200, max_records=1).get(partition, ()):
                return digest(record) if record.offset == offset else None
            if self._consumer.position(partition) > offset:
                return None
        raise BrokerError(f"no answer for offset {offset} of {self.topic}, partition {number}")


@contextmanager
def open_probe(settings: KafkaSettings, topic: str) -> Iterator[Probe]:
    # The smallest fetch that a broker allows is one batch of records.
    options = {"max_partition_fetch_bytes": 1, "fetch_max_wait_ms": 1, "auto_offset_reset": "none"}
    with open_admin(settings) as admin, open_consumer(settings, **options) as consumer:
        yield Probe(admin, consumer, topic)


def digest(record: ConsumerRecord) -> str:
    """Tells this record from any other that could stand at its offset."""
    content = repr((record.timestamp, record.key, record.value)).encode()
    return hashlib.blake2b(content, digest_size=12).hexdigest()

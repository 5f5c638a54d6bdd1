"""Looks at a topic from the side: where its partitions begin and end, and single records."""

import hashlib
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

from kafka import KafkaConsumer, OffsetAndMetadata, OffsetSpec, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord
from kafka.errors import KafkaError, NoError

from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import (
    BrokerError,
    open_admin,
    open_consumer,
)
from mkcp_service.streaming.topics import describe_topic


@dataclass(frozen=True)
class Extent:
    """The offsets that each partition of a topic holds now."""

    topic_id: str | None
    offsets: dict[int, range]


class Probe:
    def __init__(self, settings: KafkaSettings, topic: str, clients: ExitStack) -> None:
        self._settings, self._clients = settings, clients
        self._admin = clients.enter_context(open_admin(settings))
        self.topic = topic

    @cached_property
    def _consumer(self) -> KafkaConsumer:
        # The smallest fetch that a broker allows is one batch of records.
        small = {"max_partition_fetch_bytes": 1, "fetch_max_wait_ms": 1}
        consumer = open_consumer(self._settings, auto_offset_reset="none", **small)
        return self._clients.enter_context(consumer)

    def extent(self) -> Extent:
        topic = describe_topic(self._admin, self.topic)
        partitions = [TopicPartition(self.topic, number) for number in topic.partitions]
        firsts, ends = (
            self._admin.list_partition_offsets(dict.fromkeys(partitions, which))
            for which in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        held = {p.partition: range(firsts[p].offset, ends[p].offset) for p in partitions}
        return Extent(topic.id, held)

    def digest_at(self, number: int, offset: int) -> str | None:
        """The digest of the record at `offset`, or None if compaction has removed it."""
        partition = TopicPartition(self.topic, number)
        self._consumer.assign([partition])
        self._consumer.seek(partition, offset)
        deadline = time.monotonic() + self._settings.kafka_request_timeout
        while time.monotonic() < deadline:
            for record in self._consumer.poll(timeout_ms=200, max_records=1).get(partition, ()):
                return digest(record) if record.offset == offset else None
            if self._consumer.position(partition) > offset:
                return None
        raise BrokerError(f"no answer for offset {offset} of {self.topic}, partition {number}")

    def commit(self, group: str, offsets: Mapping[int, int]) -> bool:
        """Tells Kafka how far we are, for lag tools only. Returns whether it took note."""
        commits = {
            TopicPartition(self.topic, n): OffsetAndMetadata(at) for n, at in offsets.items()
        }
        try:
            return set(self._admin.alter_group_offsets(group, commits).values()) <= {NoError}
        except KafkaError:
            return False


@contextmanager
def open_probe(settings: KafkaSettings, topic: str) -> Iterator[Probe]:
    with ExitStack() as clients:
        yield Probe(settings, topic, clients)


def digest(record: ConsumerRecord) -> str:
    """Tells this record from any other that could stand at its offset."""
    content = repr((record.timestamp, record.key, record.value)).encode()
    return hashlib.blake2b(content, digest_size=12).hexdigest()

"""Inspects a topic without consuming it: first and last offsets, and single records."""

import hashlib
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

from kafka import OffsetSpec, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.batches import BadBatch
from mkcp_service.streaming.clients import BrokerError, open_admin
from mkcp_service.streaming.reader import BadBatchError, FetchedRange, Reader, open_reader
from mkcp_service.streaming.topics import describe_topic


@dataclass(frozen=True)
class Extent:
    """The offsets that each partition of a topic holds now."""

    topic_id: str | None
    offsets: dict[int, range]


class Probe:
    def __init__(self, settings: KafkaSettings, topic: str, clients: ExitStack) -> None:
        self._settings, self._clients = settings, clients
        self.admin = clients.enter_context(open_admin(settings))
        self.topic = topic

    @cached_property
    def _reader(self) -> Reader:
        # The smallest fetch that a broker allows is one batch of records.
        small = {"max_partition_fetch_bytes": 1, "fetch_max_wait_ms": 1, "max_poll_records": 1}
        every = {"isolation_level": "read_uncommitted"}  # so no transaction can make us wait
        return self._clients.enter_context(
            open_reader(self._settings, self.topic, **small, **every)
        )

    def extent(self) -> Extent:
        topic = describe_topic(self.admin, self.topic)
        firsts = self._offsets(topic.partitions, OffsetSpec.EARLIEST)
        ends = self._offsets(topic.partitions, OffsetSpec.LATEST)
        return Extent(topic.id, {n: range(firsts[n], ends[n]) for n in topic.partitions})

    def readable_ends(self) -> dict[int, int]:
        """Where a reader stops: at each partition's end, or at its oldest open transaction."""
        partitions = describe_topic(self.admin, self.topic).partitions
        return self._offsets(partitions, OffsetSpec.LATEST, "read_committed")

    def open_transactions(self) -> dict[int, int]:
        """The offset of the oldest open transaction, for each partition that has one."""
        held = self.extent().offsets  # first, or a new record would look uncommitted
        ends = self.readable_ends()
        return {n: end for n, end in ends.items() if n in held and end < held[n].stop}

    def digest_at(self, number: int, offset: int) -> str | None:
        """The digest of the record at `offset`, or None if it is compacted away or damaged."""
        try:
            records = _first_range(self._reader, self._settings, number, offset).records
        except BadBatchError:
            return None
        return digest(records[0]) if records and records[0].offset == offset else None

    def bad_batches_at(self, offsets: Mapping[int, int]) -> list[BadBatch]:
        """The batches that would stop a reader at these offsets, as fetched afresh."""
        ends, found = self.readable_ends(), []
        with open_reader(self._settings, self.topic, fetch_max_wait_ms=1) as reader:
            for number, offset in sorted(offsets.items()):
                try:
                    if offset < ends.get(number, 0):
                        _first_range(reader, self._settings, number, offset)
                except BadBatchError as error:
                    found.append(error.batch)
        return found

    def _offsets(
        self, numbers: list[int], which: OffsetSpec, isolation: str = "read_uncommitted"
    ) -> dict[int, int]:
        asked = {TopicPartition(self.topic, number): which for number in numbers}
        found = self.admin.list_partition_offsets(asked, isolation)
        return {partition.partition: at.offset for partition, at in found.items()}


@contextmanager
def open_probe(settings: KafkaSettings, topic: str) -> Iterator[Probe]:
    with ExitStack() as clients:
        yield Probe(settings, topic, clients)


def _first_range(reader: Reader, settings: KafkaSettings, number: int, offset: int) -> FetchedRange:
    reader.read_from({number: offset})
    deadline = time.monotonic() + settings.kafka_request_timeout
    while time.monotonic() < deadline:
        if ranges := reader.poll():
            return ranges[number]
    raise BrokerError(f"no answer for offset {offset} of partition {number}")


def digest(record: ConsumerRecord) -> str:
    """Tells this record from any other that could stand at its offset."""
    content = repr((record.timestamp, record.key, record.value)).encode()
    return hashlib.blake2b(content, digest_size=12).hexdigest()

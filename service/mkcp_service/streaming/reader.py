"""Reads a topic from offsets that are kept outside Kafka."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import open_consumer

_POLL_MS = 200
_MOST_RECORDS = 5_000


class Stretch(NamedTuple):
    """All that lies between two offsets of a partition. Transaction markers leave holes."""

    start: int
    end: int
    records: list[ConsumerRecord]


class Reader(ConsumerRebalanceListener):  # type: ignore[misc]
    """A partition that it gets stays paused until `start` says where to read from."""

    def __init__(self, consumer: KafkaConsumer, topic: str) -> None:
        self._consumer, self._topic = consumer, topic
        self._lock = threading.Lock()  # the group's callbacks come on the client's own thread
        self._offsets: dict[int, int] = {}
        self._waiting: set[int] = set()

    def join_group(self) -> None:
        """Shares the partitions with the other members of the consumer group."""
        self._consumer.subscribe([self._topic], listener=self)

    def take(self, numbers: Collection[int]) -> None:
        """Reads these partitions alone, whoever else is in the group."""
        partitions = {TopicPartition(self._topic, number) for number in numbers}
        if partitions != self._consumer.assignment():
            self._consumer.assign(partitions)
            self.on_partitions_assigned(partitions)

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        with self._lock:
            self._offsets, self._waiting = {}, set()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        with self._lock:
            for partition in assigned:
                self._consumer.pause(partition)
                self._consumer.seek(partition, 0)  # or the client looks for Kafka's offset
            self._offsets, self._waiting = {}, {partition.partition for partition in assigned}

    @property
    def waiting(self) -> bool:
        """Whether some partition needs `start`."""
        return bool(self._waiting)

    @property
    def offsets(self) -> dict[int, int]:
        """The next offset of each partition that is being read."""
        with self._lock:
            return dict(self._offsets)

    def start(self, offsets: Mapping[int, int]) -> None:
        """Moves those of these partitions that are ours to the given offsets, and reads on."""
        with self._lock:
            for number in (self._waiting | self._offsets.keys()) & offsets.keys():
                partition = TopicPartition(self._topic, number)
                self._consumer.seek(partition, offsets[number])
                self._consumer.resume(partition)
                self._offsets[number] = offsets[number]
                self._waiting.discard(number)

    def poll(self) -> dict[int, Stretch]:
        """What each partition has gained since the last poll or `start`."""
        fetched = self._consumer.poll(timeout_ms=_POLL_MS, max_records=_MOST_RECORDS)
        stretches = {}
        with self._lock:
            for number, start in self._offsets.items():
                partition = TopicPartition(self._topic, number)
                records = fetched.get(partition, [])
                end = records[-1].offset + 1 if records else self._position(partition, start)
                if end > start:
                    stretches[number] = Stretch(start, end, records)
                    self._offsets[number] = end
        return stretches

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Tells Kafka, for lag tools only: a failure does not matter."""
        self._consumer.commit_async(
            {TopicPartition(self._topic, n): OffsetAndMetadata(at) for n, at in offsets.items()}
        )

    def _position(self, partition: TopicPartition, otherwise: int) -> int:
        # The public `position` can wait for the client's thread, which can wait for our lock.
        state = self._consumer._subscription.assignment.get(partition)
        position = state and state.position
        return int(position.offset) if position else otherwise


@contextmanager
def open_reader(settings: KafkaSettings, topic: str, **options: Any) -> Iterator[Reader]:
    """An offset that the broker no longer has raises; it is never skipped."""
    strict = {"auto_offset_reset": "none", "isolation_level": "read_committed"}
    with open_consumer(settings, **strict, **options) as consumer:
        yield Reader(consumer, topic)

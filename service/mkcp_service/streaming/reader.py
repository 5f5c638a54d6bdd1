"""Reads partitions of a topic, from offsets that are kept outside Kafka."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import open_consumer

_MOST_RECORDS = 5_000
_SHORTEST_WAIT = 0.002


class Stretch(NamedTuple):
    """All that lies between two offsets of a partition. Transaction markers leave holes."""

    start: int
    end: int
    records: list[ConsumerRecord]


class Reader:
    def __init__(self, consumer: KafkaConsumer, topic: str) -> None:
        self._consumer, self._topic = consumer, topic
        self._offsets: dict[int, int] = {}
        self._wait = _SHORTEST_WAIT

    def read_from(self, offsets: Mapping[int, int]) -> None:
        """Reads exactly these partitions from now on, each from its offset."""
        if offsets.keys() != self._offsets.keys():
            self._consumer.assign([TopicPartition(self._topic, number) for number in offsets])
            self._offsets = {}
        for number, offset in offsets.items():
            if self._offsets.get(number) != offset:
                self._consumer.seek(TopicPartition(self._topic, number), offset)
        self._offsets = dict(offsets)

    def poll(self, longest_wait: float = 0.1) -> dict[int, Stretch]:
        """What each partition has gained. Waits a moment if that is nothing."""
        # The wait is ours: the client's own spins on a broker that answers empty fetches at once.
        fetched = self._consumer.poll(0, _MOST_RECORDS) if self._offsets else {}
        stretches = {}
        for number, start in self._offsets.items():
            partition = TopicPartition(self._topic, number)
            records = fetched.get(partition, [])
            end = records[-1].offset + 1 if records else self._consumer.position(partition, 0)
            if end is not None and end > start:
                stretches[number] = Stretch(start, end, records)
                self._offsets[number] = end
        if stretches:
            self._wait = _SHORTEST_WAIT
        else:
            time.sleep(self._wait)
            self._wait = min(1.5 * self._wait, longest_wait)
        return stretches


@contextmanager
def open_reader(settings: KafkaSettings, topic: str) -> Iterator[Reader]:
    """An offset that the broker no longer has raises; it is never skipped."""
    strict = {"auto_offset_reset": "none", "isolation_level": "read_committed"}
    with open_consumer(settings, **strict) as consumer:
        yield Reader(consumer, topic)

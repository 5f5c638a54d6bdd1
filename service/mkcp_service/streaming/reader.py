"""Reads partitions of a topic, from offsets that are kept outside Kafka."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from mkcp_service.errors import MkcpError
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.batches import BadBatch
from mkcp_service.streaming.clients import BrokerError, open_consumer
from mkcp_service.streaming.fetching import WatchedFetcher

_MOST_RECORDS = 5_000
_SHORTEST_WAIT = 0.002
_GRACE_SECONDS = 1.0  # a response is noticed only at the next poll


class FetchedRange(NamedTuple):
    """The records between two offsets of a partition. Transaction markers leave gaps."""

    start: int
    end: int
    records: list[ConsumerRecord]


class BadBatchError(MkcpError):
    """The reader has returned all that lies before this batch, and cannot decode it."""

    def __init__(self, topic: str, batch: BadBatch) -> None:
        super().__init__(f"{topic} has a batch that cannot be decoded, at {batch}")
        self.batch = batch


class Reader:
    def __init__(self, consumer: KafkaConsumer, topic: str) -> None:
        self._consumer, self._topic = consumer, topic
        self._fetcher = WatchedFetcher(consumer)
        self._offsets: dict[int, int] = {}
        self._answered: set[int] = set()
        self._unanswered_for: dict[int, float] = {}
        self._wait = _SHORTEST_WAIT

    @property
    def answered(self) -> bool:
        """Whether the broker has answered a fetch, with no error, for each of our partitions."""
        return self._answered >= self._offsets.keys()

    def read_from(self, offsets: Mapping[int, int]) -> None:
        """Reads exactly these partitions from now on, each from its offset."""
        if offsets.keys() != self._offsets.keys():
            self._consumer.assign([TopicPartition(self._topic, number) for number in offsets])
            self._offsets, self._unanswered_for = {}, dict.fromkeys(offsets, 0.0)
        for number, offset in offsets.items():
            if self._offsets.get(number) != offset:
                self._consumer.seek(TopicPartition(self._topic, number), offset)
        self._offsets = dict(offsets)

    def poll(self, longest_wait: float = 0.1) -> dict[int, FetchedRange]:
        """What each partition has gained. Waits a moment if that is nothing."""
        self._raise_at_bad_batch()
        # Sleep here: the client's own wait spins if the broker answers empty fetches at once.
        fetched = self._consumer.poll(0) if self._offsets else {}
        ranges = {}
        for number, start in self._offsets.items():
            partition = TopicPartition(self._topic, number)
            records = fetched.get(partition, [])
            end = records[-1].offset + 1 if records else self._consumer.position(partition, 0)
            if end is not None and end > start:
                ranges[number] = FetchedRange(start, end, records)
                self._offsets[number] = end
        waited = 0.0 if ranges else self._wait
        self._wait = _SHORTEST_WAIT if ranges else min(1.5 * self._wait, longest_wait)
        self._expect_answers(waited)
        time.sleep(waited)
        return ranges

    def _raise_at_bad_batch(self) -> None:
        while self._fetcher.bad_batches:
            number, batch = self._fetcher.bad_batches.popitem()
            # If we are not there yet, the batch will be fetched again.
            if self._offsets.get(number) == batch.offsets.start:
                raise BadBatchError(self._topic, batch)

    def _expect_answers(self, waited: float) -> None:
        """The client retries for ever, in silence. Only the time that we spent waiting counts."""
        answered, self._fetcher.answered = self._fetcher.answered, set()
        self._answered |= answered
        for number, before in self._unanswered_for.items():
            self._unanswered_for[number] = seconds = 0.0 if number in answered else before + waited
            if seconds > self._consumer.config["request_timeout_ms"] / 1000 + _GRACE_SECONDS:
                cause = self._fetcher.refusals.get(number, "no answer")
                raise BrokerError(f"cannot fetch partition {number} of {self._topic}: {cause}")


@contextmanager
def open_reader(settings: KafkaSettings, topic: str, **options: Any) -> Iterator[Reader]:
    """An offset that the broker no longer has raises; it is never skipped."""
    strict = {"auto_offset_reset": "none", "isolation_level": "read_committed"}
    with open_consumer(
        settings, **strict | {"max_poll_records": _MOST_RECORDS} | options
    ) as consumer:
        yield Reader(consumer, topic)

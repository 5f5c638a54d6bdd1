"""kafka-python's fetcher, extended to report each fetch's result and any undecodable batch.

It overrides private methods, so pyproject.toml holds the library to one minor release.
"""

from collections.abc import Iterator
from typing import Any

from kafka import KafkaConsumer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError, KafkaError, NoError, for_code

from mkcp_service.streaming.batches import BadBatch, from_offset, locate


class _BatchCounter:
    """Counts the batches that the client has asked for, so that the one that fails is known."""

    def __init__(self, records: Any) -> None:
        self._records = records
        self.index = -1

    def next_batch(self) -> Any:
        self.index += 1
        return self._records.next_batch()


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    #: Set by the fetcher. It is given the batch's index, the first unread offset, and the error.
    on_bad_batch: Any

    def _contains_abort_marker(self, batch: Any) -> bool:
        # Compaction leaves an empty control batch, to remember a producer's epoch.
        return bool(batch.records_count and super()._contains_abort_marker(batch))

    def _unpack_records(self, partition: Any, records: Any, *deserializers: Any) -> Iterator[Any]:
        batches = _BatchCounter(records)
        self.next_fetch_offset: int
        try:
            yield from super()._unpack_records(partition, batches, *deserializers)
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own
            self.next_fetch_offset = max(self.next_fetch_offset, self.fetch_offset)
            self.on_bad_batch(batches.index, self.next_fetch_offset, error)
            self.drain()


class WatchedFetcher(Fetcher):  # type: ignore[misc]
    """Records results by partition, during `poll` and on the thread that polls."""

    PartitionRecords = _PartitionRecords

    def __init__(self, consumer: KafkaConsumer) -> None:
        """Takes the place of the consumer's own."""
        # In a fetch session, the broker leaves out the partitions that have nothing new.
        config = consumer.config | {"enable_incremental_fetch_sessions": False}
        # kafka-python has no public way to give a consumer another fetcher.
        super().__init__(consumer._client, consumer._subscription, **config)  # noqa: SLF001
        consumer._fetcher = self  # noqa: SLF001
        self.answered: set[int] = set()
        self.refusals: dict[int, str] = {}
        self.bad_batches: dict[int, BadBatch] = {}

    def _parse_fetched_data(self, fetch: Any) -> Any:
        number, answer = fetch.topic_partition.partition, fetch.partition_data
        data = answer.records = from_offset(bytes(answer.records or b""), fetch.fetched_offset)

        def note_bad_batch(index: int, unread: int, error: Exception) -> None:
            offsets, content = locate(data, index, unread, answer.high_watermark)
            self.bad_batches[number] = BadBatch(number, offsets, _cause(error), content)

        if (outcome := for_code(answer.error_code)) in (NoError, CorruptRecordError):
            self.answered.add(number)
            self.refusals.pop(number, None)
        else:
            self.refusals[number] = outcome.__name__
        try:
            records = super()._parse_fetched_data(fetch)
        except KafkaError as error:
            if outcome not in (NoError, CorruptRecordError):
                raise
            # The broker cannot read its own log here, or sends a batch that never ends.
            note_bad_batch(0, fetch.fetched_offset, error)
            return None
        if records is not None:
            records.on_bad_batch = note_bad_batch
        return records


def _cause(error: Exception) -> str:
    if "crc check" in str(error):
        return "its checksum is wrong"
    return f"{type(error).__name__}: {error.args[0] if error.args else error}"

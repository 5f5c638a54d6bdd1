"""The records of the dead-letter topic."""

from kafka.consumer.fetcher import ConsumerRecord

from mkcp_service.messages import MAX_MESSAGE_BYTES, Header, Message
from mkcp_service.streaming.batches import BadBatch

_MOST_ERROR_CHARACTERS = 4_000
_TRUNCATED = "truncated"


def dead_letter(record: ConsumerRecord, error: str) -> Message:
    headers = _headers(error, record.topic, record.partition, record.offset)
    # The producer refuses a record with neither key nor value.
    value = b"" if record.key is None and record.value is None else record.value
    return cut_to(Message(record.key, value, headers), MAX_MESSAGE_BYTES)


def skipped_batch(topic: str, batch: BadBatch) -> Message:
    error = f"skipped by mkcp resume, as the batch cannot be decoded: {batch}"
    headers = _headers(error, topic, batch.partition, batch.offsets.start)
    return cut_to(Message(None, batch.content, headers), MAX_MESSAGE_BYTES)


def _headers(error: str, topic: str, partition: int, offset: int) -> tuple[Header, ...]:
    return (
        ("error", error[:_MOST_ERROR_CHARACTERS].encode(errors="backslashreplace")),
        ("topic", topic.encode()),
        ("partition", b"%d" % partition),
        ("offset", b"%d" % offset),
    )


def cut_to(letter: Message, most: int) -> Message:
    """Cuts key and value to `most` bytes together, and notes their full size in a header."""
    key, value = letter.key, letter.value
    size = len(key or b"") + len(value or b"")
    if size <= most:
        return letter
    key = key and key[: most // 4]
    value = value and value[: most - len(key or b"")]
    headers = {_TRUNCATED: b"%d" % size} | dict(letter.headers)
    return Message(key, value, tuple(headers.items()))

"""Record batches that no producer can write, for the gateway to put in a fetch's answer."""

import struct

from kafka.record.util import calc_crc32c

_HEADER = struct.Struct(">qiibIhiqqqhii")
_FIELDS = (
    *("base_offset", "length", "leader_epoch", "magic", "crc", "attributes", "last_delta"),
    *("first_time", "last_time", "producer", "producer_epoch", "sequence", "count"),
)
_TRANSACTIONAL_CONTROL = 0x30


def rewriting(change, *base_offsets):
    """An edit that passes partition 0's batches at these offsets through `change`."""

    def edit(_, response):
        for answer in (each for topic in response.responses for each in topic.partitions):
            if answer.partition_index == 0:
                answer.records = b"".join(
                    change(batch) if struct.unpack_from(">q", batch)[0] in base_offsets else batch
                    for batch in _split(bytes(answer.records or b""))
                )

    return edit


def with_fields(batch, body=None, checksum=True, **fields):
    body = batch[_HEADER.size :] if body is None else body
    header = dict(zip(_FIELDS, _HEADER.unpack_from(batch), strict=True))
    header |= {"length": _HEADER.size - 12 + len(body)} | fields
    if checksum:
        header["crc"] = calc_crc32c(_HEADER.pack(*header.values())[21:] + body)
    return _HEADER.pack(*header.values()) + body


def emptied_marker(batch):
    """What Kafka's cleaner leaves of a transaction's marker: the header, with no record."""
    return with_fields(batch, b"", attributes=_TRANSACTIONAL_CONTROL, count=0)


def bit_flipped(batch):
    return batch[:-2] + bytes([batch[-2] ^ 1]) + batch[-1:]


def _split(data):
    while data:
        size = 12 + struct.unpack_from(">i", data, 8)[0]
        yield data[:size]
        data = data[size:]

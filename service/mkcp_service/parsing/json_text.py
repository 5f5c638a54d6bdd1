"""Bytes, as people really save them, to a JSON document whose numbers are exact."""

import codecs
import json
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import Any, cast

import msgspec

from mkcp_service.parsing.input_limits import MAX_NUMBER_LENGTH
from mkcp_service.parsing.problems import FieldError, RepeatedKey, shown

_decode = msgspec.json.Decoder(float_hook=Decimal).decode
_decode_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode_elements = msgspec.json.Decoder(list[msgspec.Raw]).decode
_encode = msgspec.json.Encoder().encode
_BATCH = 256
_FRAME_BYTES = 5


def decode_json(raw: bytes) -> object:
    """Decode JSON in UTF-8, -16 or -32. A repeated key's value becomes a `RepeatedKey`."""
    if raw.startswith(codecs.BOM_UTF8) or 0 in raw[:4] or raw[:1] >= b"\xfe":
        raw = decode_text(raw).lstrip("\ufeff").encode()
    try:
        document = _decode(raw)
        # msgspec drops a repeated key in silence, and a colon with it. An escaped colon could
        # make up for that one.
        if raw.count(b":") == _encode(document).count(b":") and b"\\u003" not in raw:
            return document
    except (msgspec.DecodeError, ValueError, ArithmeticError, RecursionError):
        pass
    return _decode_slowly(decode_text(raw))


def without_registry_frame(raw: bytes) -> bytes:
    """Drops the zero byte and the four-byte schema id that Schema Registry's clients put first."""
    if len(raw) < _FRAME_BYTES or raw[0] != 0:
        return raw
    payload = raw[_FRAME_BYTES:]
    if 0 not in payload and _opens_json(payload.decode("utf-8-sig", "replace")):
        return payload
    # Big-endian UTF-16 and UTF-32 begin with a zero byte too.
    if _opens_json(raw.decode(json.detect_encoding(raw), "replace").lstrip("\ufeff")):
        return raw
    raise FieldError(
        f"it has Schema Registry's framing, with schema id {int.from_bytes(raw[1:_FRAME_BYTES])}, "
        "and what follows is not a JSON object. Avro and Protobuf are not read: produce it with "
        "the JSON Schema serializer, or as plain JSON"
    )


def _opens_json(text: str) -> bool:
    return text.lstrip(" \t\r\n").startswith(("{", "["))


def decode_json_lazily(raw: bytes, list_name: str) -> object:
    """As `decode_json`, but the members of one top-level list are decoded as they are iterated.

    A large file then takes a fraction of the memory, and of the time that goes with it.
    """
    try:
        raw.decode()  # a bad byte needs the whole text, to be given its line
        members = _decode_members(raw)
        texts = {name: bytes(text) for name, text in members.items()}
        if raw.count(b":") == sum(1 + text.count(b":") for text in texts.values()):
            elements = _LazyList(_decode_elements(members[list_name]))
            del texts[list_name]
            return {
                name: decode_json(texts[name]) if name in texts else elements for name in members
            }
    except (msgspec.DecodeError, FieldError, KeyError, ValueError, RecursionError):
        pass
    return decode_json(raw)


class _LazyList(list[object]):
    def __iter__(self) -> Iterator[object]:
        for start in range(0, len(self), _BATCH):
            batch = decode_json(_encode(self[start : start + _BATCH]))
            yield from cast(list[object], batch)


def decode_text(raw: bytes, language: str = "JSON") -> str:
    encoding = json.detect_encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise FieldError(
            f"line {line}: byte 0x{error.object[error.start]:02x} is not valid"
            f" {encoding.removesuffix('-sig').upper()}; save the {language} as UTF-8"
        ) from None


def _decode_slowly(text: str) -> object:
    """The standard library's parser tells where a fault is, and lets NaN reach its field."""
    if not text.strip():
        raise FieldError("it is empty; expected a JSON object")
    try:
        return json.loads(
            text,
            object_pairs_hook=_mark_repeats,
            parse_float=_number,
            parse_int=lambda digits: int(_number(digits)),
            parse_constant=Decimal,
        )
    except json.JSONDecodeError as error:
        raise FieldError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {_cause(error)}"
        ) from None
    except RecursionError:
        raise FieldError("the JSON is nested too deeply") from None


def _mark_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        members[key] = RepeatedKey() if key in members else value
    return members


def _number(literal: str) -> Decimal:
    try:
        if len(literal) <= MAX_NUMBER_LENGTH:
            return Decimal(literal)
    except InvalidOperation:
        pass
    raise FieldError(f"the number {shown(literal)} is far out of range")


def _cause(error: json.JSONDecodeError) -> str:
    before = error.doc[: error.pos].rstrip()[-1:]
    here = error.doc[error.pos : error.pos + 20]
    if not here.strip() and not error.doc[error.pos :].strip():
        return "it ends too early; was it cut short?"
    if error.msg == "Extra data":
        return "more follows the first value; give one JSON object"
    if "trailing comma" in error.msg or (before == "," and here[0] in "]}"):
        return "remove the comma before the closing bracket"
    if here[0] in "/#":
        return "JSON has no comments; remove this one"
    if here[0] in "'\u2018\u2019\u201c\u201d":
        return 'use straight double quotes (")'
    if before == "," and here[0].isdigit():
        return "write a decimal point, not a comma, and no thousands separator"
    return f"{error.msg.removesuffix(' at').lower()} at {shown(here)}"

"""Reads kubectl's output, and manifests, into the objects of one cluster."""

import codecs
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Raw, Struct

from mkcp_service.errors import InputError
from mkcp_service.fleet.kubernetes.objects import KINDS, Object
from mkcp_service.parsing.files import is_yaml_name, joined, opens_as_json, read_chunks, source_name
from mkcp_service.parsing.input_limits import MAX_DUMP_BYTES, MAX_NODES, MAX_PODS
from mkcp_service.parsing.json_text import decode_json
from mkcp_service.parsing.problems import FieldError, shown
from mkcp_service.parsing.yaml_text import yaml_documents

_MOST = {"Node": MAX_NODES, "Pod": MAX_PODS}
_MOST_LISTS_DEEP = 3
_MOST_DIAGNOSED_BYTES = 2**24
_LABEL_MAPS = ("labels", "nodeSelector", "matchLabels")


class _Head(Struct, rename="camel", gc=False):
    api_version: str = ""
    kind: str = ""
    items: Raw = Raw()


_decode_head = msgspec.json.Decoder(_Head).decode
_decode_items = msgspec.json.Decoder(list[Raw] | None).decode
_DECODERS = {kind: msgspec.json.Decoder(own[0], strict=False) for kind, own in KINDS.items()}


class Dump:
    """An object that comes twice, as in files that overlap, counts once: the later stands."""

    def __init__(self) -> None:
        self._objects: dict[str, dict[tuple[str, str], Any]] = defaultdict(dict)
        self.skipped = Counter[str]()

    def of(self, kind: str) -> list[Any]:
        return list(self._objects[kind].values())

    def find(self, kind: str, name: str, namespace: str = "default") -> Any:
        return self._objects[kind].get((namespace, name))

    def read(self, path: Path | str) -> None:
        try:
            self.decode(joined(_compacted(read_chunks(path, MAX_DUMP_BYTES))), is_yaml_name(path))
        except FieldError as error:
            raise InputError(f"{source_name(path)}: {error}") from None

    def decode(self, raw: bytes, may_be_yaml: bool = False) -> None:
        if not raw or raw.isspace():
            raise FieldError("it is empty; did kubectl fail?")
        try:
            if opens_as_json(raw) and (documents := _json_documents(raw, may_be_yaml)):
                for document in documents:
                    self._add_document(document, "")
            else:
                self._add_yaml(raw)
        except RecursionError:
            raise FieldError("the JSON is nested too deeply") from None

    def _add_yaml(self, raw: bytes) -> None:
        for document, line in yaml_documents(raw, lambda item, at: (_raw(item), at)):
            if isinstance(document, str):
                raise FieldError(
                    f"line {line}: expected JSON or YAML, got {shown(document)}; "
                    "give kubectl the flag -o json"
                )
            items = document.get("items") if isinstance(document, dict) else None
            if isinstance(document, dict) and _is_list(str(document.get("kind") or "")) and items:
                implied = str(document.get("kind") or "").removesuffix("List")
                for item in items if isinstance(items, list) else [items]:
                    own, at = item if isinstance(item, tuple) else (_raw(item), line)
                    self._add(own, implied, f"line {at}: ", 1)
            else:
                self._add_document(_raw(document), f"line {line}: ")

    def _add_document(self, raw: Raw, place: str) -> None:
        if memoryview(raw)[0] == ord("["):
            self._add_items(raw, "", place, 1)
        else:
            self._add(raw, "", place, 0)

    def _add_items(self, raw: Raw, implied: str, place: str, depth: int) -> None:
        if depth > _MOST_LISTS_DEEP:
            raise FieldError(f"{place}lists are nested more than {_MOST_LISTS_DEEP} deep")
        try:
            items = _decode_items(raw) or []
        except msgspec.ValidationError:
            raise FieldError(f"{place}items: expected a list") from None
        for index, item in enumerate(items):
            self._add(item, implied, f"{place}items[{index}]: ", depth)

    def _add(self, raw: Raw, implied: str, place: str, depth: int) -> None:
        """The API's own lists leave out the kind of their items."""
        try:
            head = _decode_head(raw)
        except (msgspec.ValidationError, UnicodeError) as error:
            raise FieldError(f"{place}expected a Kubernetes object: {error}") from None
        kind, group = head.kind or implied, head.api_version.rpartition("/")[0]
        if len(head.items) and _is_list(kind):
            self._add_items(head.items, kind.removesuffix("List"), place, depth + 1)
        elif not kind:
            raise FieldError(f"{place}expected a Kubernetes object, but this has no kind")
        elif kind not in KINDS or (head.api_version and group not in KINDS[kind][1]):
            self.skipped[f"{kind}.{group}" if kind in KINDS else kind] += 1
        else:
            self._keep(kind, _decoded(kind, raw, place), place)

    def _keep(self, kind: str, found: Object, place: str) -> None:
        if not found.name:
            raise FieldError(f"{place}this {kind} has no metadata.name")
        own = self._objects[kind]
        own[found.namespace, found.metadata.name or f"{found.name}{len(own)}"] = found
        if len(own) > _MOST.get(kind, MAX_PODS):
            raise FieldError(f"it has more than {len(own) - 1:,} of the kind {kind}, the limit")


def _is_list(kind: str) -> bool:
    return not kind or kind.endswith("List")


def _raw(value: object) -> Raw:
    return Raw(msgspec.json.encode(value))


def _compacted(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """In UTF-8, and without JSON's indentation, which is over half of what kubectl prints."""
    first = next(chunks, b"")
    chunks, encoding = chain([first], chunks), json.detect_encoding(first)
    if encoding != "utf-8":
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding))
    is_json = opens_as_json(first)
    try:
        for chunk in chunks:
            start, line_end, rest = chunk.partition(b"\n") if is_json else (chunk, b"", b"")
            yield start + line_end  # It may begin within a string.
            yield b"\n".join(map(bytes.lstrip, rest.split(b"\n")))
    except UnicodeError:
        raise FieldError(f"it is not valid {encoding.upper()}; save it as UTF-8") from None


def _json_documents(raw: bytes, may_be_yaml: bool) -> list[Raw]:
    """One, or several that follow each other."""
    try:
        return msgspec.json.Decoder(Raw).decode_lines(raw)
    except msgspec.DecodeError as error:
        if may_be_yaml:
            return []
        cause = str(error)
    if "truncated" in cause:
        raise FieldError("not valid JSON: it ends too early; was it cut short?")
    if len(raw) <= _MOST_DIAGNOSED_BYTES:
        try:
            decode_json(raw)
        except FieldError as error:  # Its column would not count the indentation.
            line, _, rest = str(error).partition(", column ")
            if "more follows" not in rest:
                raise FieldError(f"{line}: {rest.partition(': ')[2]}" if rest else line) from None
    cause, _, byte = cause.removesuffix(")").partition(" (byte ")
    number = raw.count(b"\n", 0, int(byte or 0)) + 1
    raise FieldError(f"line {number}: {cause}")


def _decoded(kind: str, raw: Raw, place: str) -> Object:
    try:
        try:
            return _DECODERS[kind].decode(raw)
        except msgspec.ValidationError:
            return _DECODERS[kind].decode(_raw(_without_nulls(msgspec.json.decode(raw), "")))
    except (msgspec.DecodeError, UnicodeError) as error:
        cause = str(error).replace(" - at `$.", " at `").replace("Expected", "expected")
        raise FieldError(f"{place}this {kind} is not valid: {cause}") from None


def _without_nulls(value: object, key: str) -> object:
    """Kubernetes reads a null as a field that is left out, or as an empty label."""
    if isinstance(value, list):
        return [_without_nulls(each, "") for each in value if each is not None]
    if not isinstance(value, dict):
        return value
    if key in _LABEL_MAPS:
        return {name: "" if own is None else own for name, own in value.items()}
    return {name: _without_nulls(own, name) for name, own in value.items() if own is not None}

"""YAML to the lists and dicts that JSON gives.

Every scalar but a null stays text, and the field that it is in reads it as a number, a flag or a
name. So the region `no` is Norway, the id `010` keeps its zero, and the quantity `0.1` is exact.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from mkcp_service.parsing.input_limits import (
    FREE_ALIAS_CHARACTERS,
    MAX_ALIAS_GROWTH,
    MAX_DEPTH,
    MAX_FILE_BYTES,
)
from mkcp_service.parsing.json_text import decode_text
from mkcp_service.parsing.problems import FieldError, KeyPath, shown

OnItem = Callable[[object, int], object]

_Loader: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(["", "~", "null", "Null", "NULL"])
_STANDARD = "tag:yaml.org,2002:"
_TAGS = frozenset(
    _STANDARD + name for name in ("str", "int", "float", "bool", "null", "map", "seq")
)
_MERGE, _NO_KEY = object(), object()


@dataclass(slots=True)
class _Open:
    """A mapping or a list that is being read."""

    value: Any
    line: int
    anchor: str | None
    size_before: int
    height: int = 1
    key: Any = _NO_KEY


def decode_yaml(raw: bytes) -> object:
    """The one document of a file."""
    documents = yaml_documents(raw)
    if (first := next(documents, None)) is None:
        raise FieldError("it is empty; expected a mapping in YAML, or a JSON object")
    if second := next(documents, None):
        raise FieldError(f"line {second[1]}: a second YAML document begins; give one")
    return first[0]


def yaml_documents(raw: bytes, on_item: OnItem | None = None) -> Iterator[tuple[object, int]]:
    """Each that is not empty, with its line.

    `on_item` is for kubectl's lists. Each member of a top-level `items` is replaced by what that
    makes of it and its line. A top-level key that comes again after `items` then begins another
    document, as where lists were appended to one file.
    """
    return _Composer(len(raw), on_item).documents(_events(raw))


def _events(raw: bytes) -> Iterator[Any]:
    text = decode_text(raw, "YAML").lstrip("\ufeff")
    try:
        yield from iter(_Loader(text).get_event, None)
    except yaml.MarkedYAMLError as error:
        mark, begun = error.problem_mark, error.context_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        context = f", {error.context} from line {begun.line + 1}" if begun else ""
        raise FieldError(f"{place}not valid YAML: {error.problem}{context}") from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise FieldError(f"line {line}: not valid YAML: {error.reason}") from None
    except UnicodeError:  # in a tag
        raise FieldError("not valid YAML: an escape stands for no character") from None


def _refusal(event: Any, cause: str) -> FieldError:
    return FieldError(f"line {event.start_mark.line + 1}: {cause}")


class _Composer:
    """PyYAML's own recurses without a limit, and lets a repeated key win in silence."""

    def __init__(self, length: int, on_item: OnItem | None) -> None:
        self._on_item, self._stack = on_item, list[_Open]()
        self._anchors: dict[str, tuple[object, int, int]] = {}  # a value, its size and its height
        self._size = 0  # in characters, roughly, as if each alias were written out
        self._spare = min(MAX_FILE_BYTES, FREE_ALIAS_CHARACTERS + MAX_ALIAS_GROWTH * length)

    def documents(self, events: Iterator[Any]) -> Iterator[tuple[object, int]]:
        stack = self._stack
        value: object
        for event in events:
            kind, line = type(event), 0
            if kind is yaml.ScalarEvent:
                value, height = self._scalar(event), 0
            elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
                self._begin(event, {} if kind is yaml.MappingStartEvent else [])
                continue
            elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
                line, height = stack[-1].line, stack[-1].height
                value = self._end(stack.pop())
            elif kind is yaml.AliasEvent:
                value, height = self._alias(event)
            else:
                continue
            if not stack:
                if value is not None:
                    yield value, line or event.start_mark.line + 1
                continue
            top = stack[-1]
            if height >= top.height:
                top.height = height + 1
            if top.key is not _NO_KEY:
                top.value[top.key], top.key = value, _NO_KEY
            elif type(top.value) is list:
                if self._on_item and len(stack) == 2 and stack[0].key == "items":
                    value = self._on_item(value, line or event.start_mark.line + 1)
                top.value.append(value)
            else:
                top.key = _key(event, value)
                if top.key in top.value:
                    if not (self._on_item and len(stack) == 1 and "items" in top.value):
                        raise _refusal(event, f"the key {shown(value)} is repeated; keep one")
                    yield _merged(top), top.line
                    top.value, top.line = {}, event.start_mark.line + 1

    def _scalar(self, event: Any) -> str | None:
        text: str = event.value
        self._size += len(text) + 2
        is_null = text in _NULLS and not event.style
        if event.tag:
            _check_tag(event)
            is_null = event.tag == f"{_STANDARD}null"
        if event.anchor:
            self._anchors[event.anchor] = None if is_null else text, len(text) + 2, 0
        return None if is_null else text

    def _begin(self, event: Any, value: object) -> None:
        if event.tag:
            _check_tag(event)
        if len(self._stack) >= MAX_DEPTH:
            raise _refusal(event, f"it is nested more than {MAX_DEPTH} levels deep")
        self._anchors.pop(event.anchor, None)
        self._stack.append(_Open(value, event.start_mark.line + 1, event.anchor, self._size))
        self._size += 2

    def _end(self, done: _Open) -> object:
        value = _merged(done) if type(done.value) is dict else done.value
        if done.anchor:
            self._anchors[done.anchor] = value, self._size - done.size_before, done.height
        return value

    def _alias(self, event: Any) -> tuple[object, int]:
        if event.anchor not in self._anchors:
            cause = (
                "names no anchor that has ended before it; put text that begins with * in quotes"
            )
            raise _refusal(event, f"the alias {shown(event.anchor)} {cause}")
        value, size, height = self._anchors[event.anchor]
        self._size, self._spare = self._size + size, self._spare - size
        if self._spare < 0:
            cause = f"more than {MAX_ALIAS_GROWTH} times as large, or larger than a file may be"
            raise _refusal(event, f"its aliases would make it {cause}")
        if len(self._stack) + height > MAX_DEPTH:
            raise _refusal(event, f"it is nested more than {MAX_DEPTH} levels deep")
        return value, height


def _check_tag(event: Any) -> None:
    if event.tag not in _TAGS:
        tag = shown(event.tag.replace(_STANDARD, "!!"))
        raise _refusal(event, f"{tag} is a YAML tag; put text that begins with ! in quotes")


def _key(event: Any, value: object) -> object:
    if type(event) is yaml.ScalarEvent:
        return _MERGE if event.value == "<<" and not event.style else event.value
    if type(value) is not str:
        raise _refusal(event, "a key must be a name; is a template's {{ }} left in?")
    return value


def _merged(mapping: _Open) -> dict[str, object]:
    own: dict[Any, Any] = mapping.value
    if _MERGE in own:
        sources = own.pop(_MERGE)
        for source in sources if type(sources) is list else [sources]:
            if type(source) is not dict:
                raise FieldError(f"line {mapping.line}: << takes a mapping, or a list of them")
            own.update({key: value for key, value in source.items() if key not in own})
    return own


def find_lines(raw: bytes, paths: Collection[KeyPath]) -> dict[KeyPath, int]:
    """The line of each path in a valid document, or else of the nearest value that holds it."""
    wanted = {path[:length] for path in paths for length in range(len(path) + 1)}
    lines: dict[KeyPath, int] = {}
    keys: list[Any] = []  # for each open value: an index, a key, or _NO_KEY while a key is due
    for event in _events(raw):
        if isinstance(event, yaml.NodeEvent):
            is_key = bool(keys) and keys[-1] is _NO_KEY
            if is_key:
                keys[-1] = str(getattr(event, "value", ""))
            if tuple(keys) in wanted:
                lines.setdefault(tuple(keys), getattr(event.start_mark, "line", 0) + 1)
            if isinstance(event, yaml.CollectionStartEvent):
                keys.append(0 if isinstance(event, yaml.SequenceStartEvent) else _NO_KEY)
            if is_key or isinstance(event, yaml.CollectionStartEvent):
                continue
        elif isinstance(event, yaml.CollectionEndEvent):
            keys.pop()
        else:
            continue
        if keys:
            keys[-1] = keys[-1] + 1 if type(keys[-1]) is int else _NO_KEY
    return {
        path: next(lines[path[:n]] for n in range(len(path), -1, -1) if path[:n] in lines)
        for path in paths
    }


def encode_yaml(document: object) -> bytes:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    options: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "width": 100}
    return str(yaml.dump(document, Dumper=dumper, sort_keys=False, **options)).encode()

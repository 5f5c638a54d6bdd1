"""Users' files: gzipped or not, within a limit, in JSON or YAML."""

import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TypeVar

from mkcp_service.errors import InputError
from mkcp_service.parsing.input_limits import MAX_PROBLEMS
from mkcp_service.parsing.json_text import decode_json
from mkcp_service.parsing.problems import FieldError, printable
from mkcp_service.parsing.yaml_text import decode_yaml, find_lines

T = TypeVar("T")

GZIP_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 2**22
_SNIFFED_BYTES = 2**12
_SUFFIX = re.compile(r"\.(json|ya?ml)(\.gz)?$", re.IGNORECASE)


def source_name(path: Path | str) -> str:
    return "standard input" if str(path) == "-" else printable(str(path))


def read_chunks(path: Path | str, most: int) -> Iterator[bytes]:
    """The content, decompressed. `-` is standard input."""
    chunks = _stored_chunks(path, most)
    if (first := next(chunks, b"")).startswith(GZIP_MAGIC):
        yield from decompressed(first + joined(chunks), source_name(path), most)
    else:
        yield first
        yield from chunks


def joined(chunks: Iterable[bytes]) -> bytes:
    """Unlike `bytes.join`, it never holds the content twice."""
    content = io.BytesIO()
    content.writelines(chunks)
    return content.getvalue()


def _stored_chunks(path: Path | str, most: int) -> Iterator[bytes]:
    source, size = source_name(path), 0
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else Path(path).open("rb") as file:
            if str(path) != "-":
                _check_size(Path(path).stat().st_size, source, most)
            while chunk := file.read(_CHUNK_BYTES):
                _check_size(size := size + len(chunk), source, most)
                yield chunk
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def decompressed(raw: bytes, source: str, most: int) -> Iterator[bytes]:
    try:
        # Measure first, keeping nothing, so that a bomb takes no memory.
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            while file.read(_CHUNK_BYTES):
                _check_size(file.tell(), f"{source}, once decompressed,", most)
            file.seek(0)
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file: {error}") from None


def _check_size(size: int, source: str, most: int) -> None:
    if size > most:
        raise InputError(f"{source} is larger than the limit of {most:,} bytes")


def is_yaml_name(name: Path | str) -> bool:
    found = _SUFFIX.search(str(name))
    return found is not None and found[1].lower() != "json"


def opens_as_json(raw: bytes) -> bool:
    head = raw[:_SNIFFED_BYTES].decode(json.detect_encoding(raw), "replace")
    return head.lstrip("\ufeff \t\r\n")[:1] in ("{", "[", "/", "")


def parse_document(
    raw: bytes,
    source: str,
    parse: Callable[[object], T],
    from_json: Callable[[bytes], object] = decode_json,
) -> T:
    """The source's suffix tells JSON from YAML, or else the first character does."""
    is_yaml = is_yaml_name(source) if _SUFFIX.search(source) else not opens_as_json(raw)
    if is_yaml and opens_as_json(raw):  # JSON is read as JSON under any name.
        with suppress(FieldError):
            decode_json(raw)
            is_yaml = False
    try:
        document = (decode_yaml if is_yaml else from_json)(raw)
    except FieldError as error:
        raise refusal(source, list(map(str, error.problems))) from None
    try:
        return parse(document)
    except FieldError as error:
        lines = find_lines(raw, [each.keys for each in error.problems]) if is_yaml else {}
        causes = [f"line {lines[p.keys]}: {p}" if lines else str(p) for p in error.problems]
        raise refusal(source, causes) from None


def refusal(source: str, causes: list[str]) -> InputError:
    if len(causes) == 1:
        return InputError(f"{source}: {causes[0]}")
    count = f"more than {MAX_PROBLEMS}" if len(causes) > MAX_PROBLEMS else len(causes)
    lines = [f"  {cause}" for cause in causes[:MAX_PROBLEMS]]
    return InputError("\n".join([f"{source} has {count} problems:", *lines]))

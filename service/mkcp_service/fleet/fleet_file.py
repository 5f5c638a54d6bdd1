"""Reading and writing a whole fleet."""

import gzip
import io
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

import msgspec

from mkcp_service.errors import InputError
from mkcp_service.fleet.garbage import collector_paused
from mkcp_service.fleet.model import App, Fleet, Policy, Server
from mkcp_service.fleet.records import parse_app, parse_app_pair, parse_policy, parse_server
from mkcp_service.parsing.fields import RecordParser, parse_list, parse_mapping
from mkcp_service.parsing.input_limits import (
    MAX_FILE_BYTES,
    MAX_FLEET_COPIES,
    MAX_MONEY,
    MAX_PROBLEMS,
)
from mkcp_service.parsing.json_text import decode_json_lazily
from mkcp_service.parsing.numbers import parse_money
from mkcp_service.parsing.problems import FieldError, printable, shown
from mkcp_service.rules import RULES
from mkcp_service.rules.replicas import REPLICAS, copies_asked

Record = TypeVar("Record", Server, App)

_GZIP_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 2**22
_ANY_NUMBER = sys.maxsize
_FIRST_POLICY_FIELDS = 3


def read_fleet(path: Path | str) -> Fleet:
    """Read a fleet file, gzipped or not; `-` is standard input. Raises `InputError`."""
    source = "standard input" if str(path) == "-" else printable(str(path))
    try:
        if str(path) == "-":
            raw = _read_within_limit(sys.stdin.buffer, source)
        else:
            with Path(path).open("rb") as file:
                raw = _read_within_limit(file, source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    return decode_fleet(raw, source)


def decode_fleet(raw: bytes, source: str = "the fleet") -> Fleet:
    """Parse the bytes of a fleet file. `source` names it in errors."""
    if raw.startswith(_GZIP_MAGIC):
        raw = _decompress(raw, source)
    try:
        with collector_paused():
            return _parse_fleet(decode_json_lazily(raw, "apps"))
    except FieldError as error:
        raise InputError(_report(error, source)) from None


def parse_fleet(document: dict[str, Any]) -> Fleet:
    """Parse a fleet file that is given as Python dicts and lists."""
    with collector_paused():
        try:
            return _parse_fleet(document)
        except FieldError as error:
            raise InputError(_report(error, "the fleet")) from None


def encode_fleet(fleet: Fleet) -> bytes:
    """A fleet file that reads back as `fleet`."""
    document = {
        "servers": list(fleet.servers.values()),
        "apps": list(fleet.apps.values()),
        **{field.name: field.of(fleet) for field in RULES.fleet_fields},
        "markets": fleet.markets,
        "overlaps": [{"apps": apps, "loss": loss} for apps, loss in fleet.overlaps.items()],
        "policy": _policy_fields(fleet.policy),
    }
    if not fleet.quotas:  # so that the first release can read the file
        del document["quotas"]
    return msgspec.json.encode(document) + b"\n"


def _policy_fields(policy: Policy) -> dict[str, object]:
    """Those that the first release lacks are left out unless they are set, so that it can read
    the file."""
    defaults = msgspec.structs.asdict(Policy())
    return {
        name: getattr(policy, name)
        for place, (name, default) in enumerate(defaults.items())
        if place < _FIRST_POLICY_FIELDS or getattr(policy, name) != default
    }


def _read_within_limit(file: IO[bytes], source: str) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        content.write(chunk)
        _check_size(content.tell(), source)
    return content.getvalue()


def _decompress(raw: bytes, source: str) -> bytes:
    try:
        # Measure first, keeping nothing, so that a bomb takes no memory.
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            while file.read(_CHUNK_BYTES):
                _check_size(file.tell(), f"{source}, once decompressed,")
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file: {error}") from None


def _check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_FILE_BYTES:,} bytes")


def _report(error: FieldError, source: str) -> str:
    problems = error.problems
    if len(problems) == 1:
        return f"{source}: {problems[0]}"
    count = f"more than {MAX_PROBLEMS}" if len(problems) > MAX_PROBLEMS else len(problems)
    lines = [f"  {problem}" for problem in problems[:MAX_PROBLEMS]]
    return "\n".join([f"{source} has {count} problems:", *lines])


def _parse_by_id(value: object, parse: Callable[[object], Record], what: str) -> dict[str, Record]:
    records: dict[str, Record] = {}

    def add(member: object) -> None:
        record = parse(member)
        if records.setdefault(record.id, record) is not record:
            raise FieldError(f"the id {shown(record.id)} is repeated; {what} need unique ids")

    parse_list(value, add, what, _ANY_NUMBER)
    return records


def _parse_apps(value: object) -> dict[str, App]:
    apps = _parse_by_id(value, parse_app, "apps")
    if (total := sum(map(copies_asked, filter(REPLICAS.of, apps.values())))) > MAX_FLEET_COPIES:
        raise FieldError(
            f"their replicas come to {total:,} copies; the most is {MAX_FLEET_COPIES:,}"
        )
    return apps


_parse_overlap = RecordParser(
    lambda apps, loss: (apps, loss), {"apps": parse_app_pair, "loss": parse_money}, {}
)


def _parse_overlaps(value: object) -> dict[tuple[str, str], float]:
    losses: dict[tuple[str, str], float] = {}

    def add(member: object) -> None:
        apps, loss = _parse_overlap(member)
        losses[apps] = losses.get(apps, 0.0) + loss
        if losses[apps] > MAX_MONEY:
            raise FieldError(f"the losses of this pair add up to more than {MAX_MONEY:g}")

    parse_list(value, add, "overlaps", _ANY_NUMBER)
    return losses


_parse_fleet = RecordParser(
    Fleet,
    required={
        "servers": lambda value: _parse_by_id(value, parse_server, "servers"),
        "apps": _parse_apps,
    },
    optional={
        **{field.name: field.parse for field in RULES.fleet_fields},
        "markets": lambda value: parse_mapping(value, parse_money, "markets", _ANY_NUMBER),
        "overlaps": _parse_overlaps,
        "policy": parse_policy,
    },
)

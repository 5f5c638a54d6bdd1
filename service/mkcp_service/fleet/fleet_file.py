"""Reading and writing a whole fleet."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from mkcp_service.fleet.garbage import collector_paused
from mkcp_service.fleet.model import App, Fleet, Policy, Server
from mkcp_service.fleet.records import parse_app, parse_app_pair, parse_policy, parse_server
from mkcp_service.parsing.fields import RecordParser, parse_list, parse_mapping
from mkcp_service.parsing.files import (
    GZIP_MAGIC,
    decompressed,
    joined,
    parse_document,
    read_chunks,
    refusal,
    source_name,
)
from mkcp_service.parsing.input_limits import MAX_FILE_BYTES, MAX_FLEET_COPIES, MAX_MONEY
from mkcp_service.parsing.json_text import decode_json_lazily
from mkcp_service.parsing.numbers import parse_money
from mkcp_service.parsing.problems import FieldError, shown
from mkcp_service.rules import RULES
from mkcp_service.rules.replicas import REPLICAS, copies_asked

Record = TypeVar("Record", Server, App)

_ANY_NUMBER = sys.maxsize
_FIRST_POLICY_FIELDS = 3


def read_fleet(path: Path | str) -> Fleet:
    """Read a fleet file, JSON or YAML, gzipped or not; `-` is standard input. Raises
    `InputError`."""
    return _decode(joined(read_chunks(path, MAX_FILE_BYTES)), source_name(path))


def decode_fleet(raw: bytes, source: str = "the fleet") -> Fleet:
    """Parse the bytes of a fleet file. `source` names it in errors."""
    if raw.startswith(GZIP_MAGIC):
        raw = joined(decompressed(raw, source, MAX_FILE_BYTES))
    return _decode(raw, source)


def _decode(raw: bytes, source: str) -> Fleet:
    with collector_paused():
        return parse_document(raw, source, _parse_fleet, lambda r: decode_json_lazily(r, "apps"))


def parse_fleet(document: dict[str, Any]) -> Fleet:
    """Parse a fleet file that is given as Python dicts and lists."""
    with collector_paused():
        try:
            return _parse_fleet(document)
        except FieldError as error:
            raise refusal("the fleet", list(map(str, error.problems))) from None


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

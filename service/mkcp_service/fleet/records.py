"""One server, app, overlap or policy: from a user's JSON, and to and from the canonical form."""

from typing import Any

import msgspec

from mkcp_service.fleet.model import App, Placement, Policy, Resources, Server
from mkcp_service.parsing.fields import (
    RecordParser,
    choice_parser,
    parse_id,
    parse_list,
    parse_mapping,
    parse_name,
    parse_names,
    parse_server_id,
)
from mkcp_service.parsing.input_limits import MAX_COPIES, MAX_COST_FACTOR, MAX_REGIONS, MAX_TAGS
from mkcp_service.parsing.numbers import parse_count, parse_money, parse_number
from mkcp_service.parsing.problems import FieldError, shown, unexpected
from mkcp_service.parsing.resources import parse_resources
from mkcp_service.rules import RULES
from mkcp_service.rules.base import CountField
from mkcp_service.rules.replicas import replicas_of
from mkcp_service.seats import by_seat, is_listed, listed

_COUNTS = frozenset(field.name for field in RULES.app_fields if isinstance(field, CountField))
DRAINS, EXECUTIONS = ("now", "wait"), ("assumed", "confirmed")
PACKINGS = ("tight", "even")


def _parse_demand(value: object) -> dict[str, Resources]:
    demand = parse_mapping(value, parse_resources, 'regions, such as {"us": 2}', MAX_REGIONS)
    if not demand:
        raise FieldError('names no region; give at least one, such as {"us": 2}')
    return demand


def _parse_placement(value: object) -> Placement:
    return parse_mapping(value, _parse_hosts, "regions and server ids", MAX_REGIONS)


def _parse_hosts(value: object) -> str | list[str | None]:
    if type(value) is not list:
        return parse_server_id(value)
    return parse_list(value, _parse_host, "server ids", MAX_COPIES)


def _parse_host(value: object) -> str | None:
    return None if value is None else parse_server_id(value)


def _build_app(**fields: Any) -> App:
    app = App(**fields)
    if not _COUNTS.isdisjoint(fields) or is_listed(app.running_on):
        if problems := [problem for rule in RULES for problem in rule.problems(app)]:
            raise FieldError(problems)
        if app.running_on and (counts := replicas_of(app)):
            return msgspec.structs.replace(app, running_on=listed(by_seat(app.running_on), counts))
    return app


def parse_app_pair(value: object) -> tuple[str, str]:
    """The two apps of an overlap, sorted."""
    apps = sorted(parse_list(value, parse_id, "two app ids", MAX_TAGS))
    if len(apps) != 2:
        raise FieldError(f"an overlap is between two apps, not {len(apps)}")
    if apps[0] == apps[1]:
        raise FieldError(f"{shown(apps[0])} cannot overlap with itself; name two different apps")
    return apps[0], apps[1]


def _parse_cost_factor(value: object) -> float:
    factor = parse_money(value)
    if factor > MAX_COST_FACTOR:
        raise FieldError(f"{shown(value)} is too large; the most is {MAX_COST_FACTOR:g}")
    return factor


def _parse_budget(value: object) -> int | str:
    if isinstance(value, str) and value.strip().endswith("%"):
        share = parse_number(value.strip()[:-1])
        if share > 100:
            raise FieldError(f"{shown(value)} is more than 100%")
        return f"{share:f}%"
    amount = parse_number(value)
    if amount != int(amount):
        raise unexpected(value, "a whole number of apps, or a share such as '10%'")
    return parse_count(value)


parse_server = RecordParser(
    Server,
    required={"id": parse_server_id, "region": parse_name, "capacity": parse_resources},
    optional={field.name: field.parse for field in RULES.server_fields},
)
parse_app = RecordParser(
    _build_app,
    required={"id": parse_id, "profit": parse_money, "demand": _parse_demand},
    optional={
        "running_on": _parse_placement,
        **{field.name: field.parse for field in RULES.app_fields},
        "covers": parse_names,
    },
)
parse_policy = RecordParser(
    Policy,
    required={},
    optional={
        "move_cost": _parse_cost_factor,
        "evict_cost": _parse_cost_factor,
        "max_disrupted": _parse_budget,
        "min_gain": _parse_cost_factor,
        "downtime_cost": _parse_cost_factor,
        "drain": choice_parser("a way to drain", DRAINS),
        "execution": choice_parser("a kind of execution", EXECUTIONS),
        "packing": choice_parser("a way to pack", PACKINGS),
    },
)

_encode = msgspec.json.Encoder(order="deterministic").encode
_decode_server = msgspec.json.Decoder(Server).decode
_decode_app = msgspec.json.Decoder(App).decode


def encode_record(record: Server | App) -> bytes:
    """Canonical JSON, valid in a fleet file: equal records give equal bytes."""
    return _encode(record)


def decode_server(canonical: bytes | str) -> Server:
    """The inverse of `encode_record`. It trusts its input."""
    return _decode_server(canonical)


def decode_app(canonical: bytes | str) -> App:
    """The inverse of `encode_record`. It trusts its input."""
    return _decode_app(canonical)

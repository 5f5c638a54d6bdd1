"""One server, app, overlap or policy: from a user's JSON, and to and from the canonical form."""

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
from mkcp_service.parsing.input_limits import (
    MAX_COST_FACTOR,
    MAX_REGIONS,
    MAX_RESOURCES,
    MAX_TAGS,
)
from mkcp_service.parsing.numbers import parse_count, parse_money, parse_number, parse_quantity
from mkcp_service.parsing.problems import FieldError, shown, unexpected
from mkcp_service.rules import RULES

DRAINS, EXECUTIONS = ("now", "wait"), ("assumed", "confirmed")

# Fleets repeat a few sizes many times: parse each once, and let the records share the result.
_known_resources: dict[bytes, Resources] = {}
_MAX_KNOWN_RESOURCES = 2**17
_MAX_KNOWN_SPELLING = 200
_spell = msgspec.json.Encoder().encode


def parse_resources(value: object) -> Resources:
    """Resource names and quantities. A bare quantity means `cpu`."""
    try:
        spelling = _spell(value)
    except (TypeError, ValueError, RecursionError):
        return _parse_new_resources(value)
    resources = _known_resources.get(spelling)
    if resources is None:
        resources = _parse_new_resources(value)
        if len(_known_resources) >= _MAX_KNOWN_RESOURCES:
            _known_resources.clear()
        if len(spelling) <= _MAX_KNOWN_SPELLING:
            _known_resources[spelling] = resources
    return resources


def _parse_new_resources(value: object) -> Resources:
    if isinstance(value, dict):
        return parse_mapping(value, parse_quantity, "resources", MAX_RESOURCES)
    return {"cpu": parse_quantity(value)}


def _parse_demand(value: object) -> dict[str, Resources]:
    demand = parse_mapping(value, parse_resources, 'regions, such as {"us": 2}', MAX_REGIONS)
    if not demand:
        raise FieldError('names no region; give at least one, such as {"us": 2}')
    return demand


def _parse_placement(value: object) -> Placement:
    return parse_mapping(value, parse_server_id, "regions and server ids", MAX_REGIONS)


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
    App,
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

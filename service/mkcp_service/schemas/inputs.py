"""Schemas of the fleet file and of events. The parsers say which fields there are."""

from collections.abc import Iterable
from typing import Any, get_args

from mkcp_service.fleet import (
    AppRequested,
    Event,
    Fleet,
    LimitSet,
    MarketSet,
    OverlapSet,
    QuotaSet,
    ServerUpdated,
    StepDone,
    StepFailed,
    parse_app,
    parse_policy,
    parse_server,
)
from mkcp_service.fleet.records import DRAINS, EXECUTIONS, PACKINGS
from mkcp_service.parsing import input_limits as limits
from mkcp_service.parsing.fields import RecordParser
from mkcp_service.parsing.value_schemas import (
    DEFINITIONS,
    NAMES,
    Schema,
    array,
    described,
    mapping,
    number,
    or_null,
    record,
    ref,
)
from mkcp_service.rules import RULES

_NAME, _MONEY, _COUNT = ref("name"), ref("money"), ref("count")
_COST = number(limits.MAX_COST_FACTOR)

# A field that a parser gains and this table lacks is a KeyError, so no schema falls behind.
_FIELDS = {
    **{field.name: field.schema for field in (*RULES.server_fields, *RULES.app_fields)},
    "id": described(_NAME, "Unique among its kind."),
    "region": described(_NAME, "The region that the server is in."),
    "capacity": described(ref("resources"), "What the server offers."),
    "profit": described(_MONEY, "What the app earns when it is placed."),
    "demand": described(
        mapping(ref("resources"), limits.MAX_REGIONS) | {"minProperties": 1},
        "Region to resources. The app gets one server in each of these regions, or none at all.",
    ),
    "running_on": described(
        mapping({"anyOf": [_NAME, array(or_null(_NAME), limits.MAX_COPIES)]}, limits.MAX_REGIONS),
        "Region to the server that the app runs on now. With replicas, to a list by copy.",
    ),
    "covers": described(NAMES, "The markets that the app covers."),
    "move_cost": described(_COST, "The share of its profit that moving an app in a region costs."),
    "evict_cost": described(_COST, "The share of its profit that evicting an app costs."),
    "max_disrupted": described(
        number(limits.MAX_INTEGER, "integer", suffix="%?"),
        "Running apps that one plan may move or evict by choice: a count, or a share such as 10%.",
    ),
    "min_gain": described(
        _COST,
        "The share of the running apps' mean profit that disturbing one by choice costs.",
    ),
    "downtime_cost": described(_COST, "The share of its profit that stopping before a move costs."),
    "drain": described({"enum": list(DRAINS)}, "With wait, an app stays until it can move."),
    "packing": described({"enum": list(PACKINGS)}, "Among equal plans: few servers, or headroom."),
    "execution": described(
        {"enum": list(EXECUTIONS)}, "With confirmed, each step has an id, and says what it awaits."
    ),
    "apps": described(
        array(_NAME, 2) | {"minItems": 2, "uniqueItems": True}, "The two apps that overlap."
    ),
    "loss": described(_MONEY, "What placing both apps loses."),
    "version": described(
        {"type": ["integer", "string"], "pattern": r"^\s*[0-9]+\s*$"},
        "Rises with each event about the same thing, so that an older one is ignored.",
    ),
}
_REMOVABLE = {
    LimitSet: {"value": described(_COUNT, "The most apps of the group. Null removes the limit.")},
    QuotaSet: {
        "value": described(ref("resources"), "The most that the group may demand. Null removes it.")
    },
    MarketSet: {"value": described(_MONEY, "What covering the market earns. Null removes it.")},
    OverlapSet: {"loss": described(_MONEY, "What placing both loses. Null removes the overlap.")},
}


def fleet_file() -> Schema:
    parts = {
        "servers": array(_record_of(parse_server)),
        "apps": array(_record_of(parse_app)),
        **{field.name: field.schema for field in RULES.fleet_fields},
        "markets": described(mapping(_MONEY), "Market to what it earns, once, if it is covered."),
        "overlaps": array(record(_fields(["apps", "loss"]), {})),
        "policy": _record_of(parse_policy),
    }
    optional = {name: parts[name] for name in Fleet.__struct_fields__}
    required = {name: optional.pop(name) for name in ("servers", "apps")}
    whole = record(required, optional) | {"$defs": DEFINITIONS}
    return described(whole, "Servers, the apps that want them, and the rules between those.")


def event() -> Schema:
    kinds = get_args(Event)
    return {
        "description": "One change. Key the record by the id of the thing that it is about.",
        "type": "object",
        "properties": {"type": {"enum": [kind.type for kind in kinds]}},
        "required": ["type"],
        "anyOf": [{"required": ["data"]}, {"required": ["data_base64"]}],
        # Not oneOf: this way a validator names the field that is wrong, not every mismatch.
        "allOf": [
            {
                "if": {"properties": {"type": {"const": kind.type}}},
                "then": {"properties": {"data": _data_of(kind)}},
            }
            for kind in kinds
        ],
        "$defs": DEFINITIONS,
    }


def _data_of(kind: Any) -> Schema:
    if kind in (AppRequested, ServerUpdated):
        return _record_of(parse_app if kind is AppRequested else parse_server, "version")
    if kind in (StepDone, StepFailed):
        step = {
            "plan_id": described(_COUNT, "The step's plan. Key the record by the step's app."),
            "id": described(_COUNT, "The step's id in that plan."),
        }
        error = described({"type": "string"}, "What went wrong, for people.")
        return record(step, {"error": error} if kind is StepFailed else {})
    own = {name: or_null(each) for name, each in _REMOVABLE.get(kind, {}).items()}
    fields = {name: own.get(name) or _FIELDS[name] for name in kind.__struct_fields__}
    version = fields.pop("version")
    return record(fields, {"version": version})


def _record_of(parser: RecordParser[Any], *more: str) -> Schema:
    return record(_fields(parser.required), _fields([*parser.optional, *more]))


def _fields(names: Iterable[str]) -> dict[str, Schema]:
    return {name: _FIELDS[name] for name in names}

"""Servers, apps, quantities and events: their model, parsing and validation."""

from mkcp_service.fleet.events import (
    EVENT_TYPES,
    AppRequested,
    AppWithdrawn,
    Event,
    LimitSet,
    MarketSet,
    OverlapSet,
    QuotaSet,
    ServerRemoved,
    ServerUpdated,
    StepDone,
    StepFailed,
    encode_event,
    event_key,
    fleet_events,
    parse_event,
)
from mkcp_service.fleet.fleet_file import decode_fleet, encode_fleet, parse_fleet, read_fleet
from mkcp_service.fleet.garbage import collector_paused
from mkcp_service.fleet.model import App, Fleet, Placement, Policy, Resources, Server
from mkcp_service.fleet.records import (
    decode_app,
    decode_server,
    encode_record,
    parse_app,
    parse_policy,
    parse_server,
)
from mkcp_service.parsing.json_text import decode_json
from mkcp_service.parsing.numbers import EXACT, format_quantity, parse_quantity
from mkcp_service.parsing.problems import printable

__all__ = [
    "EVENT_TYPES",
    "EXACT",
    "App",
    "AppRequested",
    "AppWithdrawn",
    "Event",
    "Fleet",
    "LimitSet",
    "MarketSet",
    "OverlapSet",
    "Placement",
    "Policy",
    "QuotaSet",
    "Resources",
    "Server",
    "ServerRemoved",
    "ServerUpdated",
    "StepDone",
    "StepFailed",
    "collector_paused",
    "decode_app",
    "decode_fleet",
    "decode_json",
    "decode_server",
    "encode_event",
    "encode_fleet",
    "encode_record",
    "event_key",
    "fleet_events",
    "format_quantity",
    "parse_app",
    "parse_event",
    "parse_fleet",
    "parse_policy",
    "parse_quantity",
    "parse_server",
    "printable",
    "read_fleet",
]

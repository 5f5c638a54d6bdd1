"""The changes to an inventory that producers publish."""

import base64
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import msgspec
from msgspec import Struct

from mkcp_service.fleet.model import App, Fleet, Resources, Server
from mkcp_service.fleet.records import parse_app, parse_app_pair, parse_server
from mkcp_service.parsing.fields import Parser, RecordParser, parse_id, parse_name
from mkcp_service.parsing.input_limits import MAX_EVENT_BYTES, MAX_INTEGER
from mkcp_service.parsing.json_text import decode_json, without_registry_frame
from mkcp_service.parsing.numbers import parse_count, parse_money
from mkcp_service.parsing.problems import FieldError, Problem, shown, suggestion, unexpected
from mkcp_service.parsing.resources import parse_resources

_MOST_ERROR_CHARACTERS = 1_000


class AppRequested(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "app.requested"
    app: App
    version: int | None = None


class AppWithdrawn(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "app.withdrawn"
    id: str
    version: int | None = None


class ServerUpdated(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "server.updated"
    server: Server
    version: int | None = None


class ServerRemoved(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "server.removed"
    id: str
    version: int | None = None


class LimitSet(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "limit.set"
    id: str
    value: int | None
    version: int | None = None


class QuotaSet(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "quota.set"
    id: str
    value: Resources | None
    version: int | None = None


class MarketSet(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "market.set"
    id: str
    value: float | None
    version: int | None = None


class OverlapSet(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "overlap.set"
    apps: tuple[str, str]
    """Sorted, once parsed."""
    loss: float | None
    version: int | None = None


class StepDone(Struct, frozen=True, gc=False):
    type: ClassVar[str] = "step.done"
    plan_id: int
    id: int


class StepFailed(Struct, frozen=True, omit_defaults=True, gc=False):
    type: ClassVar[str] = "step.failed"
    plan_id: int
    id: int
    error: str | None = None


Event = (
    AppRequested
    | AppWithdrawn
    | ServerUpdated
    | ServerRemoved
    | LimitSet
    | MarketSet
    | OverlapSet
    | StepDone
    | StepFailed
    | QuotaSet
)


def _or_null(parse: Parser[object]) -> Parser[object]:
    return lambda value: None if value is None else parse(value)


def _parse_version(value: object) -> int:
    return value if type(value) is int and -MAX_INTEGER <= value < 0 else parse_count(value)


def _parse_error(value: object) -> str:
    """Whatever an executor has to say is cut to size, as refusing it would lose the answer."""
    text = value if isinstance(value, str) else shown(value)
    text = text[:_MOST_ERROR_CHARACTERS] + "..." * (len(text) > _MOST_ERROR_CHARACTERS)
    return text.encode(errors="backslashreplace").decode()


def _data(event: Callable[..., Event], **required: Parser[object]) -> RecordParser[Event]:
    return RecordParser(event, required, {"version": _parse_version})


def _record_data(event: Callable[..., Event], record: RecordParser[Any]) -> RecordParser[Event]:
    return RecordParser(
        lambda version=None, **fields: event(record.build(**fields), version),
        record.required,
        {**record.optional, "version": _parse_version},
    )


_STEP = {"plan_id": parse_count, "id": parse_count}
_DATA_PARSERS: dict[str, RecordParser[Event]] = {
    AppRequested.type: _record_data(AppRequested, parse_app),
    AppWithdrawn.type: _data(AppWithdrawn, id=parse_id),
    ServerUpdated.type: _record_data(ServerUpdated, parse_server),
    ServerRemoved.type: _data(ServerRemoved, id=parse_id),
    LimitSet.type: _data(LimitSet, id=parse_name, value=_or_null(parse_count)),
    MarketSet.type: _data(MarketSet, id=parse_name, value=_or_null(parse_money)),
    OverlapSet.type: _data(OverlapSet, apps=parse_app_pair, loss=_or_null(parse_money)),
    StepDone.type: RecordParser(StepDone, _STEP, {}),
    StepFailed.type: RecordParser(StepFailed, _STEP, {"error": _parse_error}),
    QuotaSet.type: _data(QuotaSet, id=parse_name, value=_or_null(parse_resources)),
}
EVENT_TYPES = tuple(_DATA_PARSERS)


def parse_event(raw: bytes | None) -> Event:
    """Parse a record's value. Whatever the bytes, the only error is `InputError`."""
    if raw is None:
        raise FieldError("the record has no value; to remove something, send its removal event")
    if len(raw) > MAX_EVENT_BYTES:
        raise FieldError(f"the event has {len(raw):,} bytes; the most is {MAX_EVENT_BYTES:,}")
    envelope = decode_json(without_registry_frame(raw))
    if not isinstance(envelope, dict):
        raise unexpected(envelope, "an object with type and data")
    kind = envelope.get("type")
    parse = _DATA_PARSERS.get(kind.strip()) if isinstance(kind, str) else None
    if parse is None:
        raise FieldError(_type_error(envelope).under_key("type"))
    if len(envelope) > 2 and "specversion" not in envelope:
        _refuse_misplaced_fields(envelope, parse)
    try:
        return parse(envelope["data"] if "data" in envelope else _binary_data(envelope))
    except FieldError as error:
        raise FieldError(error.under_key("data")) from None


def _type_error(envelope: dict[str, object]) -> FieldError:
    if "type" not in envelope:
        return FieldError('is missing; an event is {"type": ..., "data": ...}')
    if isinstance(kind := envelope["type"], str):
        return FieldError(f"{shown(kind)} is not an event type; {suggestion(kind, EVENT_TYPES)}")
    return unexpected(kind, "an event type")


def _refuse_misplaced_fields(envelope: dict[str, object], parse: RecordParser[Event]) -> None:
    """An envelope may carry attributes of its own, but `version` there would be lost in silence."""
    if misplaced := [key for key in parse.optional if key in envelope]:
        raise FieldError([Problem(key, "belongs inside data") for key in misplaced])


def _binary_data(envelope: dict[str, Any]) -> object:
    """CloudEvents libraries write data that they were given as bytes to `data_base64`."""
    if "data_base64" not in envelope:
        raise FieldError("is missing")
    try:
        return decode_json(base64.b64decode(envelope["data_base64"], validate=True))
    except (TypeError, ValueError):
        raise FieldError("data_base64 is not valid base64") from None


def event_key(event: Event) -> str:
    """The id of the thing that the event is about. As a record's key it keeps events in order.

    An answer does not name its app, which is the better key for it.
    """
    match event:
        case AppRequested():
            return event.app.id
        case ServerUpdated():
            return event.server.id
        case OverlapSet():
            return msgspec.json.encode(sorted(event.apps)).decode()
        case StepDone() | StepFailed():
            return f"{event.plan_id}.{event.id}"
    return event.id


def encode_event(event: Event) -> bytes:
    data = msgspec.to_builtins(event)
    version = data.pop("version", None)
    if isinstance(event, AppRequested | ServerUpdated):
        (data,) = data.values()
    if version is not None:
        data["version"] = version
    return msgspec.json.encode({"type": event.type, "data": data})


def fleet_events(fleet: Fleet) -> Iterator[tuple[bytes, bytes]]:
    """The key and value of each record that publishes `fleet`, all but its policy."""
    for event in _events_of(fleet):
        yield event_key(event).encode(), encode_event(event)


def _events_of(fleet: Fleet) -> Iterator[Event]:
    # Apps go last, so that a plan made halfway is less likely to miss a server or a rule.
    yield from (ServerUpdated(server) for server in fleet.servers.values())
    yield from (LimitSet(group, limit) for group, limit in fleet.limits.items())
    yield from (QuotaSet(group, quota) for group, quota in fleet.quotas.items())
    yield from (MarketSet(market, value) for market, value in fleet.markets.items())
    yield from (OverlapSet(apps, loss) for apps, loss in fleet.overlaps.items())
    yield from (AppRequested(app) for app in fleet.apps.values())

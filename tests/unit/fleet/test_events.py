import base64
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mkcp_service.errors import InputError
from mkcp_service.fleet import (
    EVENT_TYPES,
    App,
    AppRequested,
    AppWithdrawn,
    LimitSet,
    MarketSet,
    OverlapSet,
    QuotaSet,
    Server,
    ServerRemoved,
    ServerUpdated,
    StepDone,
    StepFailed,
    encode_event,
    fleet_events,
    parse_event,
    parse_fleet,
)

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
APP = {"id": "a", "profit": 2, "demand": {"us": 1}}
SERVER = {"id": "s", "region": "us", "capacity": 4}
PARSED_APP = App("a", 2.0, {"us": {"cpu": 1}})
EXAMPLES = [
    ("app.requested", APP, AppRequested(PARSED_APP)),
    ("app.requested", {**APP, "version": "7"}, AppRequested(PARSED_APP, 7)),
    ("app.withdrawn", {"id": 12, "version": 0}, AppWithdrawn("12", 0)),
    ("server.updated", SERVER, ServerUpdated(Server("s", "us", {"cpu": 4}))),
    ("server.removed", {"id": "s", "version": None}, ServerRemoved("s")),
    ("limit.set", {"id": "g", "value": 3}, LimitSet("g", 3)),
    ("limit.set", {"id": "g", "value": None}, LimitSet("g", None)),
    ("quota.set", {"id": "g", "value": 3}, QuotaSet("g", {"cpu": 3})),
    ("quota.set", {"id": "g", "value": None}, QuotaSet("g", None)),
    ("market.set", {"id": "m", "value": "1.5"}, MarketSet("m", 1.5)),
    ("overlap.set", {"apps": ["b", "a"], "loss": None}, OverlapSet(("a", "b"), None)),
    ("step.done", {"plan_id": 3, "id": "2"}, StepDone(3, 2)),
    ("step.failed", {"plan_id": 3, "id": 2, "error": None}, StepFailed(3, 2)),
    ("step.failed", {"plan_id": 3, "id": 2, "error": "a\n<b>\0"}, StepFailed(3, 2, "a\n<b>\0")),
    ("step.failed", {"plan_id": 3, "id": 2, "error": 137}, StepFailed(3, 2, "137")),
]


def record(kind, data, **envelope):
    return json.dumps({"type": kind, "data": data, **envelope}).encode()


@pytest.mark.parametrize(("kind", "data", "event"), EXAMPLES)
def test_each_type_is_parsed_and_written(kind, data, event):
    parsed = parse_event(record(kind, data))
    assert parsed == event == parse_event(encode_event(parsed))
    assert parse_event(record(kind, data).decode().encode("utf-16")) == event


def test_a_long_error_is_cut_and_not_refused():
    event = parse_event(record("step.failed", {"plan_id": 1, "id": 1, "error": "x" * 100_000}))
    assert event.error == "x" * 1_000 + "..."


def test_running_nowhere_differs_from_not_saying():
    for running_on in (None, {}, {"us": "s"}):
        event = parse_event(record("app.requested", {**APP, "running_on": running_on}))
        assert parse_event(encode_event(event)).app.running_on == running_on


@pytest.mark.parametrize("schema_id", [0, 1, 123, 0x7B00, 100_001, 0x7B002200, 2**32 - 1])
@pytest.mark.parametrize("lead", [b"", b"\n ", b"\xef\xbb\xbf"])
def test_json_in_schema_registrys_framing_is_read(schema_id, lead):
    framed = b"\0" + schema_id.to_bytes(4) + lead + record("app.requested", APP)
    assert parse_event(framed) == AppRequested(PARSED_APP)


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be"])
@pytest.mark.parametrize("lead", ["", "  ", "\ufeff"])
def test_json_that_begins_with_a_zero_byte_is_not_taken_for_that_framing(encoding, lead):
    text = lead + record("app.requested", APP).decode()
    assert parse_event(text.encode(encoding)) == AppRequested(PARSED_APP)


def test_cloudevents_envelopes_are_accepted():
    envelope = {"specversion": "1.0", "id": "1", "source": "urn:shop", "version": "an extension"}
    assert parse_event(record("app.requested", APP, **envelope)) == AppRequested(PARSED_APP)
    envelope |= {"data_base64": base64.b64encode(b'{"id": "a"}').decode(), "type": "app.withdrawn"}
    assert parse_event(json.dumps(envelope).encode()) == AppWithdrawn("a")


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (None, "has no value"),
        (b"", "empty"),
        (b"\xff\x00\x01", "not valid UTF"),
        (
            b"\0\0\0\0\x07\x1aapp.withdrawn\x08shop",
            "schema id 7, and what follows is not a JSON object. Avro",
        ),
        (
            b"\0\0\0\1\0\0\n\rapp.withdrawn",
            "schema id 256, and what follows is not a JSON object. Avro",
        ),
        (b'\0\0\0\0\x07{"type": ', "not valid JSON: it ends too early"),
        (b"[]", "expected an object with type and data"),
        (b'{"data": {}}', "type: is missing"),
        (b'{"type": "app.withdrawn"}', "data: is missing"),
        (b'{"type": "app.withdrawn", "data_base64": "!"}', "not valid base64"),
        (b'{"type": "limit.set", "type": "market.set"}', "type: this key is repeated"),
        (record("app.request", APP), "did you mean 'app.requested'?"),
        (record("app.requested", {**APP, "demand": {"us": -1}}), "data.demand.us: -1 is negative"),
        (record("app.requested", APP, version=3), "version: belongs inside data"),
        (record("app.withdrawn", {"id": "a", "version": 2**63}), "data.version: 92233"),
        (record("limit.set", {"id": "g"}), "data.value: is missing"),
        (record("overlap.set", {"apps": ["a"], "loss": 1}), "two apps, not 1"),
        (record("app.withdrawn", {"id": "a" * 2**20}), "the most is 1,048,576"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_names_the_field_and_the_cause(raw, message):
    with pytest.raises(InputError) as caught:
        parse_event(raw)
    assert message in str(caught.value)


@pytest.mark.parametrize("depth", [100, 900, 990, 5_000, 100_000])
def test_deep_nesting_is_refused(depth):
    nest = '{"cpu":' * depth + "1" + "}" * depth
    raw = record("server.updated", {**SERVER, "capacity": "?"}).replace(b'"?"', nest.encode())
    with pytest.raises(InputError, match=r"nested too deeply|got an object"):
        parse_event(raw)


def test_a_fleet_is_published_with_its_apps_last_and_keyed_by_id():
    overlaps = [{"apps": ["b", "a"], "loss": 1}]
    parts = {"limits": {"g": 1}, "markets": {"m": 2}, "overlaps": overlaps}
    records = list(fleet_events(parse_fleet({"servers": [SERVER], "apps": [APP], **parts})))
    assert [key for key, _ in records] == [b"s", b"g", b"m", b'["a","b"]', b"a"]
    assert parse_event(records[-1][1]) == AppRequested(PARSED_APP)


def assert_refused_or_stable(raw):
    try:
        event = parse_event(raw)
    except InputError as error:
        message = str(error)
    else:
        assert parse_event(encode_event(event)) == event
        return
    assert message.isprintable()


FIELDS = [*APP, *SERVER, "running_on", "selector", "apart", "pinned", "groups", "labels", "state"]
FIELDS += ["value", "apps", "loss", "version", "replicas", "min_replicas", "min_available"]
FIELDS += ["spread", "max_per_server", "priority"]
TEXT = st.text(st.characters(exclude_categories=()), max_size=5)
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=5,
)


@SEEDED
@given(st.sampled_from(EXAMPLES), st.sampled_from(FIELDS), ANY_JSON)
def test_any_value_in_any_field_is_refused_or_round_trips(example, field, value):
    assert_refused_or_stable(record(example[0], {**example[1], field: value}))


@SEEDED
@given(st.sampled_from(EXAMPLES), st.integers(0, 90), st.integers(0, 3), st.binary(max_size=4))
def test_any_damage_to_the_bytes_is_refused_or_round_trips(example, position, cut, patch):
    raw = record(*example[:2])
    assert_refused_or_stable(raw[:position] + patch + raw[position + cut :])


def test_the_examples_cover_every_type():
    assert {kind for kind, _, _ in EXAMPLES} == set(EVENT_TYPES)

"""The schemas agree with the parsers, the examples and the manual."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

from mkcp_service.cli.app import app as cli
from mkcp_service.errors import InputError
from mkcp_service.fleet import (
    EVENT_TYPES,
    decode_fleet,
    encode_fleet,
    fleet_events,
    parse_event,
    parse_quantity,
)
from mkcp_service.messages import Channel
from mkcp_service.planning import encode_plan
from mkcp_service.schemas import SCHEMA_NAMES
from tests.support.deployment import ROOT
from tests.support.events import app, event, removed, server, withdrawn
from tests.support.schemas import validator
from tests.unit.planning.builders import planned

GOOD_EVENTS = [
    server("s", {"cpu": "1500m", "memory": " 2 Gi "}, state="draining", labels={"ssd": True}),
    app(17, {"us": {"cpu": "1e3"}}, "12.5", running_on={}, pinned=True, apart=None, version=3),
    app("a", selector={"disk": "ssd"}, apart="db", groups=["g"], covers=["m"]),
    withdrawn("a", version="4"),
    removed("s") | {"specversion": "1.0", "id": "1", "source": "/racks"},
    event("limit.set", id="g", value=2),
    event("limit.set", id="g", value=None),
    event("quota.set", id="g", value={"cpu": "1500m"}),
    event("quota.set", id="g", value=None),
    app("a", replicas=3, min_replicas={"us": 2}, running_on={"us": ["s", None]}, priority=-5),
    app("a", replicas=2, spread={"zone": "even", "rack": 1}, max_per_server=1, min_available=1),
    app("a", selector=["zone in (a,b)", {"disk": ["ssd", "nvme"]}]),
    event("market.set", id="m", value=0.5),
    event("overlap.set", apps=["a", "b"], loss=None),
    event("step.done", plan_id=3, id="1"),
    event("step.failed", plan_id=3, id=2, error="no such image"),
]
BAD_EVENTS = [
    {"type": "app.withdrawn"},
    event("app.deleted", id="a"),
    event("app.requested", id="a", profit=1),
    app("a", "2GB"),
    app("a", "1,5"),
    app("a", {}),
    app("a", profit=-1),
    app("a", profit=1e16),
    app("a", selecter={}),
    app(" "),
    app("a" * 257),
    server("s", state="down"),
    app("a", replicas=0),
    app("a", replicas=10_001),
    app("a", spread={"zone": "odd"}),
    app("a", priority=0.5),
    app("a", selector=[]),
    event("quota.set", id="g", value={"cpu": -1}),
    event("limit.set", id="g"),
    event("limit.set", id="g", value=1.5),
    event("overlap.set", apps=["a", "a"], loss=1),
    event("overlap.set", apps=["a"], loss=1),
    event("step.done", plan_id=3),
    event("step.done", plan_id=3, id=1, error="but it is done"),
    event("step.failed", plan_id=1.5, id=1),
]


def accepts(parse, value):
    try:
        parse(value)
    except InputError:
        return False
    return True


def mkcp_schema(*arguments):
    return CliRunner().invoke(cli, ["schema", *map(str, arguments)], catch_exceptions=False)


def test_the_command_prints_a_valid_schema_for_every_topic(tmp_path):
    schemas = json.loads(mkcp_schema().stdout)
    assert schemas.keys() == {"fleet-file", "plan-file", *Channel}
    for name in SCHEMA_NAMES:
        Draft202012Validator.check_schema(schemas[name])
        assert schemas[name] == validator(name).schema

    mkcp_schema("events", "--output", tmp_path / "events.json")
    assert json.loads((tmp_path / "events.json").read_text()) == schemas["events"]
    with pytest.raises(InputError, match="no schema 'evnts'; did you mean 'events'"):
        mkcp_schema("evnts")


def test_the_events_schema_and_the_parser_agree():
    assert {each["type"] for each in GOOD_EVENTS} == set(EVENT_TYPES)
    for each in [*GOOD_EVENTS, *BAD_EVENTS]:
        verdicts = (
            validator("events").is_valid(each),
            accepts(parse_event, json.dumps(each).encode()),
        )
        assert verdicts == (each in GOOD_EVENTS,) * 2, each


@settings(derandomize=True, deadline=None)
@given(
    st.sampled_from(["2", "0.5", ".5", "5.", "+1", "-1", "1e3", "1E-2", "1,5", "1e", "x", ""]),
    st.sampled_from(["", " "]),
    st.text("numkKMGTPEiBb", max_size=2),
)
def test_the_schema_and_the_parser_agree_on_quantities(digits, space, unit):
    quantity = digits + space + unit
    assert validator("events").is_valid(server("s", quantity)) == accepts(parse_quantity, quantity)


@pytest.mark.usefixtures("warm_engine")
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.json")), ids=lambda path: path.stem)
def test_an_example_and_all_that_is_made_from_it_are_valid(path):
    fleet = decode_fleet(path.read_bytes())
    for document in (path.read_bytes(), encode_fleet(fleet)):
        validator("fleet-file").validate(json.loads(document))
    for _, value in fleet_events(fleet):
        validator("events").validate(json.loads(value))
    plan = json.loads(encode_plan(planned(fleet)))
    validator("plan-file").validate(plan)
    assert {
        *plan,
        "warnings",
        "refuted_bounds",
        "clearing",
        "tiers",
        "server_cost",
        "server_cost_bound",
        "idle_servers",
    } == validator("plan-file").schema["properties"].keys()


@pytest.mark.parametrize(
    ("name", "document"),
    [
        ("fleet-file", {"servers": []}),
        ("fleet-file", {"servers": [], "apps": [], "limit": {}}),
        ("fleet-file", {"servers": [], "apps": [], "policy": {"max_disrupted": "some"}}),
        ("plans", {"plan_id": 1, "steps": []}),
        ("placements", {"app": "a", "plan_id": 1, "status": "placed", "reasons": []}),
        ("dead-letters", {"error": "no"}),
    ],
)
def test_a_schema_refuses_what_is_wrong(name, document):
    assert not validator(name).is_valid(document)


def test_the_manuals_records_are_valid():
    blocks = re.findall(r"```json\n(.*?)```", (ROOT / "docs" / "topics.md").read_text(), re.S)
    for name, block in zip(["events", "plans", "placements"], blocks, strict=True):
        for record in re.split(r"\n(?=\{)", block):
            validator(name).validate(json.loads(record))

import json

import pytest

from mkcp_service.fleet.slips import find_slips
from mkcp_service.planning import encode_plan
from tests.unit.planning.builders import app, fleet_of, planned, server

SSD = {"disk": "ssd"}
USUAL = server("us-1", {"cpu": 4, "memory": 8}, labels=SSD)
WEB = app("web", 1, us={"cpu": 1, "memory": 1})


@pytest.mark.parametrize(
    ("servers", "apps", "fields", "slip", "fix"),
    [
        ([server("US-2", 4)], [], {}, "'US'", "'us'"),
        ([server("us-2", {"cpu": 4, "mem": 8})], [], {}, "'mem'", "'memory'"),
        ([], [app("a", 1, us={"memroy": 1})], {}, "'memroy'", "'memory'"),
        ([], [app("a", 1, us={"CPU": 1})], {}, "'CPU'", "'cpu'"),
        ([], [app("a", 1, us=1, selector={"Disk": "ssd"})], {}, "'Disk'", "'disk'"),
        ([], [app("a", 1, us=1, selector={"disk": "SSD"})], {}, "'SSD'", "'ssd'"),
        (
            [],
            [app("a", 1, us=1, groups=["tenant"])],
            {"limits": {"tenants": 1}},
            "'tenant'",
            "'tenants'",
        ),
        (
            [],
            [app("a", 1, us=1, covers=["France"])],
            {"markets": {"france": 1}},
            "'France'",
            "'france'",
        ),
        ([], [app(tag, 1, us=1, apart=tag) for tag in ("db", "DB")], {}, "'DB'", "'db'"),
        ([], [app("a", 1, us=1, on="us-A")], {}, None, None),
        ([server("us-a", 4)], [app("a", 1, us=1, on="us-A")], {}, "'us-A'", "'us-a'"),
        ([], [], {"overlaps": [{"apps": ["Web", "x"], "loss": 1}]}, "'Web'", "'web'"),
    ],
)
def test_a_slip_is_named_with_its_fix(servers, apps, fields, slip, fix):
    warnings = find_slips(fleet_of([USUAL, *servers], [WEB, *apps], **fields))
    assert len(warnings) == (slip is not None)
    assert all(warning.index(slip) < warning.index(fix) for warning in warnings)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("us-east", "us-west"),
        ("us-1", "us-2"),
        ("us-1", "us-11"),
        ("zone-a", "zone-b"),
        ("eu", "us"),
    ],
)
def test_names_that_differ_on_purpose_are_left_alone(one, other):
    servers = [
        {"id": name, "region": name, "capacity": {"cpu": 1, "gpu": 1}} for name in (one, other)
    ]
    assert find_slips(fleet_of(servers, [{"id": "a", "profit": 1, "demand": {one: 1}}])) == []


def test_the_fleet_is_still_planned_and_the_plan_carries_the_warning():
    plan = planned(fleet_of([USUAL, server("US-2", 4)], [WEB]))
    assert "web" in plan.placements
    assert json.loads(encode_plan(plan))["warnings"] == [
        "a server has the region 'US', matched by nothing; did you mean 'us'?"
    ]

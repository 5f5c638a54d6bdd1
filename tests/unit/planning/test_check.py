"""The check must refuse each kind of invalid plan."""

import pytest
from msgspec.structs import replace

from mkcp_service.planning import (
    InvalidPlanError,
    Plan,
    Reason,
    Rejection,
    Step,
    check_plan,
    order_steps,
)
from tests.unit.planning.builders import app, fleet_of, server

SERVERS = [server("us-1", "0.3"), server("us-2", 1), server("eu-1", 1)]


def plan_for(fleet, **hosts):
    placements = {name: {"us": host} for name, host in hosts.items()}
    profit = sum(fleet.apps[name].profit for name in hosts)
    outbid = Rejection((Reason("outbid", "no room"),))
    rejected = {name: outbid for name in fleet.apps if name not in hosts}
    return Plan(profit, profit, 0.0, placements, rejected, order_steps(fleet, placements))


@pytest.mark.parametrize(
    ("apps", "hosts", "fault"),
    [
        ([app("a", 1, us="0.30000000000000000000000000000001")], {"a": "us-1"}, "is overfull"),
        ([app("a", 1, us=1, on="us-1")], {"a": "us-1"}, "is overfull"),
        ([app("a", 1, us={"gpu": 1})], {"a": "us-2"}, "is overfull"),
        ([app("a", 1, us=1)], {"a": "eu-1"}, "may not be on"),
        ([app("a", 1, us=1)], {"a": "us-9"}, "may not be on"),
        ([app("a", 1, us=1, selector={"k": "v"})], {"a": "us-2"}, "may not be on"),
        ([app("a", 1, us=1, eu=1)], {"a": "us-2"}, "exactly the regions"),
        ([app(n, 1, us=0, apart="x") for n in "ab"], {"a": "us-1", "b": "us-1"}, "kept apart"),
        ([app(n, 1, us=0, groups=["g"]) for n in "ab"], {"a": "us-1", "b": "us-1"}, "its limit"),
        ([app("a", 1, us=0, on="us-1", pinned=True)], {"a": "us-2"}, "is pinned"),
        ([app(n, 1, us=0, on="us-1") for n in "ab"], {"a": "us-2"}, "2 apps by choice"),
    ],
)
def test_broken_rules(apps, hosts, fault):
    fleet = fleet_of(SERVERS, apps, limits={"g": 1})
    with pytest.raises(InvalidPlanError, match=fault):
        check_plan(fleet, plan_for(fleet, **hosts))


@pytest.mark.parametrize(
    ("state", "home"), [("cordoned", ()), ("draining", ()), ("draining", "us-1")]
)
def test_servers_that_take_no_apps(state, home):
    fleet = fleet_of([server("us-1", 1, state=state)], [app("a", 1, us=1, on=home)])
    with pytest.raises(InvalidPlanError, match="may not be on"):
        check_plan(fleet, plan_for(fleet, a="us-1"))


START, STOP = Step("start", "new", "us", "us-2"), Step("stop", "old", "us", "us-2")


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"profit": 1.9}, "its profit is 2"),
        ({"upper_bound": 1.9}, "no upper bound"),
        ({"upper_bound": float("nan")}, "no upper bound"),
        ({"upper_bound": 4}, "its gap"),
        ({"rejected": {}}, "not exactly"),
        ({"rejected": {"old": Rejection(())}}, "with a reason"),
        ({"steps": [START, STOP]}, "step 1 overfills"),
        ({"steps": [STOP]}, "do not lead"),
        ({"steps": [STOP, STOP, START]}, "step 2 cannot"),
        ({"steps": [STOP, START, START]}, "step 3 cannot"),
    ],
)
def test_false_figures_and_unsafe_steps(change, fault):
    fleet = fleet_of(SERVERS, [app("old", 1, us=1, on="us-2"), app("new", 2, us=1)])
    plan = plan_for(fleet, new="us-2")
    check_plan(fleet, plan)
    with pytest.raises(InvalidPlanError, match=fault):
        check_plan(fleet, replace(plan, **change))


DRAINED = [server("us-0", 4, state="draining"), server("us-1", 4), server("us-2", 4)]


def tenants(count, host, size=1, **fields):
    return [app(f"t{n}", 1, us=size, on=host, **fields) for n in range(count)]


@pytest.mark.parametrize(
    ("apps", "hosts", "fault"),
    [
        (
            [app("pin", 1, us=4, on="us-0", pinned=True), *tenants(1, "us-1"), app("new", 1, us=4)],
            {"t0": "us-1", "new": "us-2"},
            "pinned and stopped",
        ),
        ([app("pin", 1, us=4, on="us-9", pinned=True)], {}, "pinned and stopped"),
        (
            [app("pin", 1, us=4, on="us-1", pinned=True), *tenants(1, "us-1")],
            {"t0": "us-1", "pin": "us-2"},
            "is pinned, yet does not stay",
        ),
        (tenants(5, "us-1"), {"t0": "us-1"}, "3 apps by choice"),
        (tenants(4, "us-1", groups=["g"]), {"t0": "us-1"}, "2 apps by choice"),
        (
            [app("pin", 1, us=1, on="us-0", pinned=True), *tenants(4, "us-1")],
            {"pin": "us-1", "t0": "us-1"},
            "2 apps by choice",
        ),
    ],
    ids=["drained", "lost", "overfull", "too many shed", "too many of a group", "room for a pin"],
)
def test_trouble_excuses_only_what_it_forces(apps, hosts, fault):
    fleet = fleet_of(DRAINED, apps, limits={"g": 3}, policy={"max_disrupted": 1})
    with pytest.raises(InvalidPlanError, match=fault):
        check_plan(fleet, plan_for(fleet, **hosts))

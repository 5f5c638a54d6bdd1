"""What disturbing an app costs, alone and among thousands of other apps."""

import pytest
from msgspec.structs import replace

from benchmarks.differential import carried_out
from benchmarks.tiny.fleets import PADDINGS, padded
from mkcp_service.errors import InputError
from mkcp_service.fleet import decode_fleet, encode_fleet, parse_fleet, parse_policy
from mkcp_service.fleet.disruption import in_force
from mkcp_service.planning import PlanOptions, plan_fleet
from tests.unit.planning.builders import ANY_NUMBER, app, fleet_of, moves, server

OPTIONS = PlanOptions(iterations=20_000)
pytestmark = pytest.mark.usefixtures("warm_engine")


@pytest.fixture(params=[None, *PADDINGS])
def build(request):
    def fleet(servers, apps, **policy):
        small = {"servers": servers, "apps": apps, "policy": ANY_NUMBER | policy}
        return parse_fleet(padded(small, request.param, 600) if request.param else small)

    return fleet


@pytest.mark.parametrize(
    ("policy", "is_moved"),
    [({}, False), ({"min_gain": 0}, True), ({"move_cost": 0}, True), ({"min_gain": 0.009}, True)],
)
def test_a_small_app_is_not_free_to_shuffle(build, policy, is_moved):
    """The mean profit is 500, and the move gains 5."""
    servers = [server("us-1", 10), server("us-2", 10)]
    apps = [app("big", 999, us=9, on="us-1"), app("tiny", 1, us=1, on="us-2"), app("new", 5, us=10)]
    assert ("new" in plan_fleet(build(servers, apps, **policy), OPTIONS).placements) == is_moved


@pytest.mark.parametrize(("profit", "is_placed"), [(9.9, False), (10.1, True)])
def test_an_app_that_moves_in_two_regions_pays_the_charge_once(build, profit, is_placed):
    servers = [server(f"{r}-{n}", size) for r in ("us", "eu") for n, size in ((1, 4), (2, 2))]
    apps = [app("old", 100, us=2, eu=2, on=["us-1", "eu-1"]), app("new", profit, us=4, eu=4)]
    plan = plan_fleet(build(servers, apps, move_cost=0, min_gain=0.1), OPTIONS)
    assert ("new" in plan.placements) == is_placed


@pytest.mark.parametrize(("cost", "has_downtime"), [(None, False), (0.29, True), (0.31, False)])
def test_a_swap_with_downtime_must_pay_for_it(build, cost, has_downtime, request):
    """Only trading `a` and `b` makes room for `new`, which then gains 30."""
    servers = [server("us-1", 5), server("us-2", 7, labels={"gpu": "yes"})]
    apps = [app("a", 100, us=4, on="us-1"), app("b", 200, us=5, on="us-2")]
    apps.append(app("new", 33, us=3, selector={"gpu": "yes"}))
    plan = plan_fleet(build(servers, apps, min_gain=0, downtime_cost=cost), OPTIONS)
    # Among apps that share its servers, a swap that gains 1 is within the gap, and is not sought.
    has_downtime &= "beside" not in request.node.name
    assert {step.app for step in plan.steps if step.downtime} == ({"a"} if has_downtime else set())
    assert ("new" in plan.placements) == has_downtime


def test_cleared_room_stays_free_while_the_window_has_no_budget(build):
    apps = [app(f"t{n}", 10, us=2, on="us-1") for n in range(2)] + [app("big", 1000, us=4)]
    fleet = build([server("us-1", 4)], apps, max_disrupted=1)

    def next_plan(spent):
        nonlocal fleet
        policy = replace(in_force(fleet), spent=spent, window=60)
        plan = plan_fleet(replace(fleet, policy=policy), OPTIONS)
        fleet = carried_out(fleet, plan)
        return plan

    assert len(next_plan(spent=0).steps) == 1
    waiting = next_plan(spent=1)
    assert (waiting.steps, waiting.held_back, waiting.clearing) == ([], True, ["us-1"])
    assert waiting.rejected["big"].reasons[-1].detail.endswith("(1 in 60 s)")
    assert moves(next_plan(spent=0).steps)[-1] == ("start", "big", "us-1")


def test_the_new_fields_are_read_and_written_and_only_if_set():
    policy = {"min_gain": "0.5", "downtime_cost": 0, "drain": " Wait", "execution": "confirmed"}
    fleet = fleet_of([], [], policy=policy)
    assert (fleet.policy.min_gain, fleet.policy.drain) == (0.5, "wait")
    assert decode_fleet(encode_fleet(fleet)) == fleet
    assert b"drain" not in encode_fleet(fleet_of([], []))


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ({"drain": "wiat"}, "drain: 'wiat' is not a way to drain; did you mean 'wait'"),
        ({"execution": True}, "execution: .* a name in quotes"),
        ({"min_gain": -1}, "min_gain: .*negative"),
    ],
)
def test_a_bad_field_names_its_cause(policy, cause):
    with pytest.raises(InputError, match=cause):
        parse_policy(policy)

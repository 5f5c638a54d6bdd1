"""Fleets that are already running. Most tests are complaints that users make of schedulers."""

import random

import pytest
from msgspec.structs import replace

from benchmarks.differential import until_rest
from benchmarks.fleets import make_fleet
from benchmarks.tiny.fleets import padded
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet
from tests.unit.planning.builders import (
    ANY_NUMBER,
    after,
    app,
    codes,
    fleet_of,
    moves,
    planned,
    server,
)

TWO_SERVERS = [server("us-1", 10), server("us-2", 10)]


def test_ten_solves_in_a_row_leave_a_lone_app_alone():
    fleet = fleet_of(TWO_SERVERS, [app("a", 10, us=8, on="us-2")])
    for _ in range(10):
        plan = planned(fleet)
        assert plan.steps == []
        fleet = after(fleet, plan)


def test_an_app_with_no_profit_of_its_own_is_not_moved_for_nothing():
    apps = [app("a", 0, us=8, on="us-2", covers=["m"])]
    assert planned(fleet_of(TWO_SERVERS, apps, markets={"m": 5})).steps == []


def _fleet_that_needs_five_moves(newcomer_profit, policy):
    """Each of two servers holds five apps and has room for five more."""
    apps = [app(f"a{n}", 10, us=1, on=f"us-{1 + n % 2}") for n in range(10)]
    return fleet_of(TWO_SERVERS, [*apps, app("new", newcomer_profit, us=10)], policy=policy)


def test_a_newcomer_worth_a_cent_does_not_move_five_apps():
    plan = planned(_fleet_that_needs_five_moves(0.01, ANY_NUMBER))
    assert plan.steps == []
    assert codes(plan, "new") == [("outbid", "us")]


def test_a_newcomer_that_pays_for_it_moves_five_apps():
    plan = planned(_fleet_that_needs_five_moves(20, ANY_NUMBER))
    assert (plan.profit, plan.disrupted) == (120, 5)


def test_the_budget_keeps_out_a_newcomer_that_would_pay():
    plan = planned(_fleet_that_needs_five_moves(200, {"max_disrupted": 4}))
    assert plan.disrupted <= 4
    assert codes(plan, "new") == [("disruption_budget", None)]


def test_an_app_waits_for_the_only_server_to_be_uncordoned():
    waiting = planned(fleet_of([server("us-1", 4, state="cordoned")], [app("a", 1, us=1)]))
    assert codes(waiting, "a") == [("no_matching_server", "us")]
    assert "a" in planned(fleet_of([server("us-1", 4)], [app("a", 1, us=1)])).placements


def test_a_cordoned_server_keeps_its_apps_and_takes_no_more():
    apps = [app("old", 1, us=1, on="us-1"), app("new", 9, us=1)]
    plan = planned(fleet_of([server("us-1", 4, state="cordoned")], apps))
    assert (plan.placements, plan.steps) == ({"old": {"us": "us-1"}}, [])


@pytest.mark.parametrize(
    "trouble",
    [
        server("us-1", 10, state="draining", labels={"disk": "ssd"}),
        server("us-1", 3, labels={"disk": "ssd"}),
        server("us-1", 10, labels={"disk": "hdd"}),
        {**server("us-1", 10, labels={"disk": "ssd"}), "region": "eu"},
    ],
    ids=["draining", "shrunken", "relabelled", "in another region"],
)
@pytest.mark.parametrize("pinned", [False, True])
def test_a_forced_move_needs_no_budget(trouble, pinned):
    servers = [trouble, server("us-2", 10, labels={"disk": "ssd"})]
    apps = [app("a", 5, us=4, on="us-1", selector={"disk": "ssd"}, pinned=pinned)]
    plan = planned(fleet_of(servers, apps, policy={"max_disrupted": 0}))
    assert moves(plan.steps) == [("start", "a", "us-2"), ("stop", "a", "us-1")]
    assert plan.disrupted == 0


def test_an_app_on_a_lost_server_restarts_with_no_stop():
    plan = planned(fleet_of(TWO_SERVERS[:1], [app("a", 5, us=4, on="us-9")]))
    assert moves(plan.steps) == [("start", "a", "us-1")]


def test_an_app_that_outgrows_its_server_moves_or_is_evicted():
    grown = [app("a", 5, us=12, on="us-1")]
    assert planned(fleet_of([*TWO_SERVERS, server("us-3", 12)], grown)).placements == {
        "a": {"us": "us-3"}
    }
    plan = planned(fleet_of(TWO_SERVERS, grown))
    assert moves(plan.steps) == [("stop", "a", "us-1")]
    assert codes(plan, "a") == [("too_large", "us")]


def test_an_app_stops_everywhere_when_a_region_loses_its_last_server():
    plan = planned(fleet_of(TWO_SERVERS, [app("a", 5, us=1, eu=1, on=["us-1", "eu-1"])]))
    assert moves(plan.steps) == [("stop", "a", "us-1")]
    assert codes(plan, "a") == [("no_matching_server", "eu")]


def test_an_app_may_change_its_regions():
    apps = [app("a", 5, eu=1, on="us-1", pinned=True)]
    plan = planned(fleet_of([*TWO_SERVERS, server("eu-1", 1)], apps, policy={"max_disrupted": 0}))
    assert moves(plan.steps) == [("start", "a", "eu-1"), ("stop", "a", "us-1")]


def test_an_eviction_must_pay_for_itself():
    def winner(profit):
        apps = [app("old", 100, us=10, on="us-1"), app("new", profit, us=10)]
        return list(planned(fleet_of(TWO_SERVERS[:1], apps)).placements)

    assert (winner(121), winner(123)) == (["old"], ["new"])


def test_a_pinned_app_is_never_outbid():
    apps = [app("old", 1, us=10, on="us-1", pinned=True), app("new", 1000, us=10)]
    assert planned(fleet_of(TWO_SERVERS[:1], apps, policy=ANY_NUMBER)).steps == []


def test_a_pinned_app_goes_last_from_an_overfull_server():
    apps = [app("pinned", 1, us=6, on="us-1", pinned=True), app("rich", 50, us=6, on="us-1")]
    assert list(planned(fleet_of(TWO_SERVERS[:1], apps)).placements) == ["pinned"]


def test_running_apps_that_must_be_apart_are_parted():
    apps = [app(name, 1, us=1, on="us-1", apart="db") for name in "ab"]
    plan = planned(fleet_of(TWO_SERVERS, apps, policy={"max_disrupted": 0}))
    assert sorted(where["us"] for where in plan.placements.values()) == ["us-1", "us-2"]


def test_a_lowered_limit_evicts_the_least_valuable():
    apps = [app(f"a{n}", n, us=1, on="us-1", groups=["g"]) for n in (1, 2, 3)]
    plan = planned(fleet_of(TWO_SERVERS, apps, limits={"g": 2}, policy={"max_disrupted": 0}))
    assert moves(plan.steps) == [("stop", "a1", "us-1")]


def test_a_limit_may_be_lowered_while_a_member_has_lost_its_server():
    apps = [app("a", 1, us=1, on="us-1", groups=["g"]), app("b", 9, us=1, on="us-9", groups=["g"])]
    plan = planned(fleet_of(TWO_SERVERS, apps, limits={"g": 1}, policy={"max_disrupted": 0}))
    assert (list(plan.placements), plan.disrupted) == (["b"], 0)


def test_the_fleet_reaches_the_fresh_plan_within_the_budget_and_then_rests():
    servers = [server(f"us-{n}", 4) for n in range(6)]
    apps = [app(f"poor{n}", 1, us=4, on=f"us-{n}") for n in range(6)]
    apps += [app(f"rich{n}", 10, us=4) for n in range(6)]
    fleet = fleet_of(servers, apps, policy={"max_disrupted": 2})
    plans = []
    for _ in range(4):
        plans.append(planned(fleet))
        fleet = after(fleet, plans[-1])
    assert [plan.profit for plan in plans] == [24, 42, 60, 60]
    assert [plans[0].held_back, plans[1].held_back, plans[3].held_back] == [True, True, False]
    assert plans[3].steps == []


def test_with_no_budget_there_is_no_point_in_solving_again():
    apps = [app("poor", 1, us=10, on="us-1"), app("rich", 50, us=10)]
    plan = planned(fleet_of(TWO_SERVERS[:1], apps, policy={"max_disrupted": 0}))
    assert (plan.steps, plan.held_back) == ([], False)


def test_two_full_servers_swap_an_app_each_safely():
    servers = [server(f"us-{n}", 10, labels={"zone": str(n)}) for n in (1, 2)]
    apps = [
        app("cheap", 1, us=10, on="us-1", selector={"zone": "2"}),
        app("dear", 9, us=10, on="us-2", selector={"zone": "1"}),
    ]
    steps = planned(fleet_of(servers, apps)).steps
    assert [(step.action, step.app, step.downtime) for step in steps] == [
        ("stop", "cheap", True),
        ("start", "dear", False),
        ("stop", "dear", False),
        ("start", "cheap", True),
    ]


def test_a_swap_that_the_budget_cannot_hold_goes_by_way_of_a_stop():
    """`a` and `b` must change places for `new` to fit, and only one may be disturbed at a time."""
    servers = [server("us-1", 6), server("us-2", 4)]
    apps = [app("a", 10, us=4, on="us-1"), app("b", 10, us=3, on="us-2"), app("new", 9, us=3)]
    history = until_rest(fleet_of(servers, apps, policy={"max_disrupted": 1}), PlanOptions(0.3))
    assert [plan.disrupted for _, plan in history] == [1, 1, 0]
    assert history[-1][1].profit == 29


@pytest.mark.parametrize("padding", [None, "beside"])
def test_a_chain_of_moves_saves_a_small_app_within_the_gap(padding):
    """No single move makes room for `small`."""
    servers = [server("us-1", 6), server("us-2", 4), server("us-0", 3, state="draining")]
    apps = [app("a", 1, us=4, on="us-1"), app("b", 1, us=3, on="us-2")]
    small = {"servers": servers, "apps": [*apps, app("small", 1, us=3, on="us-0")]}
    small["policy"] = ANY_NUMBER
    fleet = parse_fleet(padded(small, padding) if padding else small)
    assert plan_fleet(fleet, PlanOptions(gap=0.5)).rejected == {}


def test_a_large_fleet_that_the_budget_holds_back_comes_to_rest():
    fleet = parse_fleet(make_fleet("heavy", 300))
    fleet = after(fleet, planned(fleet))
    rng = random.Random(0)
    apps = {n: replace(a, profit=a.profit * rng.uniform(0.3, 3)) for n, a in fleet.apps.items()}
    history = until_rest(replace(fleet, apps=apps), PlanOptions(iterations=100_000))
    assert history[0][1].held_back
    assert (history[-1][1].steps, history[-1][1].held_back) == ([], False)

"""Pinned apps go last, at every size and with any time limit."""

import pytest

from mkcp_service.planning import PlanOptions, check_plan, plan_fleet, reconcile
from mkcp_service.planning.planner import repair_fleet
from tests.unit.planning.builders import app, fleet_of, random_fleet, server

PLANNERS = {
    "solve": lambda fleet: plan_fleet(fleet, PlanOptions(iterations=20_000)),
    "no time": lambda fleet: plan_fleet(fleet, PlanOptions(time_limit=0)),
    "no polish": lambda fleet: plan_fleet(fleet, PlanOptions(iterations=0, polish=False)),
    "repair": repair_fleet,
}


def full_fleet(size, pins, state):
    servers = [server(f"us-{n}", 4, state=state if n < pins else "active") for n in range(size)]
    apps = [app(f"pin{n}", 1, us=4, on=f"us-{n}", pinned=True) for n in range(pins)]
    apps += [app(f"a{n}", 100 + n, us=4, on=f"us-{n}") for n in range(pins, size)]
    return fleet_of(servers, apps, policy={"max_disrupted": 0})


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("size", [3, 30, 40, 4_000])
def test_a_drained_pin_takes_the_room_of_the_poorest_app(size, planner):
    plan = PLANNERS[planner](full_fleet(size, 1, "draining"))
    assert (list(plan.rejected), plan.disrupted) == (["a1"], 0)


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_thousand_drained_pins_all_get_room(planner):
    plan = PLANNERS[planner](full_fleet(3_000, 1_000, "draining"))
    assert len(plan.rejected) == 1_000
    assert not [name for name in plan.rejected if name.startswith("pin")]


def test_a_drain_that_comes_during_a_solve_keeps_the_pin_too():
    solved = full_fleet(40, 1, "active")
    plan = reconcile(PLANNERS["solve"](solved), solved, full_fleet(40, 1, "draining"))
    assert list(plan.rejected) == ["a1"]


def test_a_pin_that_changes_its_region_gets_room_there():
    apps = [app("pin", 1, eu=4, on="us-1", pinned=True), app("rich", 99, eu=4, on="eu-1")]
    plan = PLANNERS["solve"](fleet_of([server("us-1", 4), server("eu-1", 4)], apps))
    assert list(plan.placements) == ["pin"]


@pytest.mark.parametrize("seed", [1010, 1052, 1133, 1138, 1172, 1255])
def test_a_crowd_of_pins_on_troubled_servers_passes_both_checks(seed):
    fleet = random_fleet(seed, app_count=30)
    for planner in PLANNERS.values():
        check_plan(fleet, planner(fleet))


def test_drained_pins_are_packed_so_that_all_fit():
    """By value, 3 and 3 would share the larger server, and leave 4 and 2 no way."""
    servers = [server("us-0", 20, state="draining"), server("us-1", 7), server("us-2", 5)]
    sizes = {"a": (9, 2), "b": (8, 3), "c": (7, 3), "d": (1, 4)}
    apps = [app(n, profit, us=size, on="us-0", pinned=True) for n, (profit, size) in sizes.items()]
    assert PLANNERS["solve"](fleet_of(servers, apps)).rejected == {}


def test_a_pin_that_only_other_pins_keep_out_is_asked_for_nothing():
    servers = [server("us-0", 4, state="draining"), server("us-1", 4)]
    apps = [app(f"pin{n}", 9 - n, us=4, on=f"us-{n}", pinned=True) for n in range(2)]
    rejection = PLANNERS["solve"](fleet_of(servers, apps)).rejected["pin0"]
    assert rejection.reasons[0].detail == "pinned apps hold the room that it needs in us"
    assert rejection.asking_profit is None

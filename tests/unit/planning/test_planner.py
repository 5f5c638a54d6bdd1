"""Fresh plans: resources, rules, prices, and tiny fleets against brute force."""

import json
import pickle
import subprocess
import sys

import pytest

from benchmarks.fleets import FAMILIES, make_fleet
from mkcp_service.errors import InputError
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, encode_plan, plan_fleet
from tests.unit.planning.builders import app, best_profit, fleet_of, planned, random_fleet, server


def test_an_app_is_placed_in_all_of_its_regions_or_in_none():
    servers = [server("us-1", 10), server("eu-1", 4)]
    apps = [app("a", 9, us=4, eu=4), app("b", 5, us=4, eu=4), app("c", 1, us=2)]
    plan = planned(fleet_of(servers, apps))
    assert plan.placements == {"a": {"eu": "eu-1", "us": "us-1"}, "c": {"us": "us-1"}}
    assert plan.profit == 10


def test_a_tenth_and_two_tenths_fit_in_three_tenths():
    plan = planned(fleet_of([server("us-1", 0.3)], [app("a", 1, us=0.1), app("b", 1, us=0.2)]))
    assert set(plan.placements) == {"a", "b"}


def test_every_resource_must_fit():
    servers = [server("us-1", {"cpu": 8, "memory": "4Gi"}), server("us-2", {"cpu": 1, "gpu": 1})]
    apps = [
        app("big", 5, us={"cpu": 1, "memory": "3Gi"}),
        app("other", 4, us={"cpu": 1, "memory": "1025Mi"}),
        app("model", 1, us={"cpu": 1, "gpu": 1}),
    ]
    plan = planned(fleet_of(servers, apps))
    assert plan.placements == {"big": {"us": "us-1"}, "model": {"us": "us-2"}}


@pytest.mark.parametrize("nothing", [0, {}, {"gpu": 0}])
def test_an_app_that_needs_nothing_fits_a_server_that_has_nothing(nothing):
    assert planned(fleet_of([server("us-1", 0)], [app("a", 1, us=nothing)])).profit == 1


def test_a_selector_needs_every_label():
    servers = [
        server("us-1", 9, labels={"disk": "ssd"}),
        server("us-2", 1, labels={"disk": "ssd", "zone": "a"}),
        server("us-3", 9, labels={"zone": "a"}),
    ]
    apps = [app(name, 1 + (name == "a"), us=1, selector=servers[1]["labels"]) for name in "ab"]
    assert planned(fleet_of(servers, apps)).placements == {"a": {"us": "us-2"}}


def test_apps_kept_apart_take_a_server_each():
    apps = [app(f"db{n}", n, us=1, apart="db") for n in (1, 2, 3)]
    plan = planned(fleet_of([server("us-1", 9), server("us-2", 9)], apps))
    assert set(plan.placements) == {"db2", "db3"}
    assert plan.placements["db2"] != plan.placements["db3"]


def test_an_empty_fleet_has_an_empty_plan():
    plan = planned(fleet_of([], []))
    assert (plan.profit, plan.upper_bound, plan.gap, plan.steps) == (0, 0, 0, [])


def test_prices_are_in_the_users_units():
    servers = [server("us-1", {"cpu": 999, "memory": "100Gi", "gpu": 2}), server("eu-1", 5)]
    apps = [app(f"a{n}", 8, us={"cpu": "500m", "memory": "2Gi"}) for n in range(120)]
    prices = planned(fleet_of(servers, apps)).prices
    assert prices["eu"] == {"cpu": 0}
    assert (prices["us"]["cpu"], prices["us"]["gpu"]) == (0, 0)
    assert prices["us"]["memory"] * 2**30 == pytest.approx(4, rel=0.05)


def test_the_plan_file_has_the_documented_fields_and_no_warm_start():
    seen = []
    fleet = fleet_of([server("us-1", 1)], [app("a", 2, us=1)])
    plan = plan_fleet(fleet, PlanOptions(time_limit=0.3), seen.append)
    document = json.loads(encode_plan(plan))
    assert document["steps"] == [{"action": "start", "app": "a", "region": "us", "server": "us-1"}]
    assert set(document) == {
        *("profit", "upper_bound", "gap", "placements", "rejected", "steps"),
        *("prices", "stages", "case", "disrupted", "held_back", "blocked", "short"),
    }
    assert document["stages"][-1]["profit"] == seen[-1].profit == 2
    assert pickle.loads(pickle.dumps(plan)).placements == plan.placements


def test_a_warm_start_from_another_fleet_does_no_harm():
    first = planned(parse_fleet(make_fleet("vector", 60)), 0.05)
    fleet = fleet_of([server("us-1", 1)], [app("a", 2, us=1), app("b", 1, us=1)])
    assert plan_fleet(fleet, PlanOptions(time_limit=0.3), None, first.warm_start).profit == 2


def test_an_iteration_limit_makes_a_solve_repeatable():
    fleet = parse_fleet(make_fleet("light", 80))
    first, second = (plan_fleet(fleet, PlanOptions(iterations=5_000, seed=3)) for _ in range(2))
    assert first.placements == second.placements


@pytest.mark.parametrize("family", FAMILIES)
def test_there_is_a_plan_with_no_time_at_all(family):
    plan = planned(parse_fleet(make_fleet(family, 150, region_count=3)), time_limit=0)
    assert 0 < plan.profit <= plan.upper_bound


@pytest.mark.parametrize("seed", range(80))
def test_the_bound_is_never_below_the_best_plan(seed):
    fleet = random_fleet(seed)
    plan = planned(fleet, time_limit=0.02)
    assert plan.profit <= best_profit(fleet) <= plan.upper_bound + 1e-9


@pytest.mark.parametrize(
    "options", [{"time_limit": -1}, {"time_limit": float("nan")}, {"gap": 2}, {"seed": -1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", " ")):
        PlanOptions(**options)


def test_importing_planning_does_not_load_the_engine():
    probe = "import sys, mkcp_service.planning; print({'mkcp_engine', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


@pytest.mark.parametrize("family", ["mixed", "vector"])
def test_without_polish_the_room_that_the_rounding_leaves_is_still_filled(family):
    fleet = parse_fleet(make_fleet(family, 300, region_count=1))
    plan = plan_fleet(fleet, PlanOptions(iterations=0, polish=False))
    rooms = {name: dict(each.capacity) for name, each in fleet.servers.items()}
    for name, where in plan.placements.items():
        for resource, amount in fleet.apps[name].demand["us"].items():
            rooms[where["us"]][resource] -= amount
    needs = [fleet.apps[name].demand["us"] for name in plan.rejected]
    assert needs
    assert not any(
        all(room[r] >= need[r] for r in need) for room in rooms.values() for need in needs
    )
    assert ([stage.name for stage in plan.stages], plan.held_back) == (
        ["greedy", "rounding"],
        False,
    )

"""Servers that cost money, and the two ways to pack."""

import json
import random
from collections import Counter

import pytest
from msgspec.structs import replace

from benchmarks import costs
from benchmarks.differential_rules import carried_out, examine
from benchmarks.tiny.fleets import PADDINGS
from mkcp_service.errors import InputError
from mkcp_service.fleet import decode_fleet, encode_fleet, parse_fleet
from mkcp_service.planning import PlanOptions, check_plan, encode_plan, plan_fleet, reconcile
from mkcp_service.planning.check.validity import InvalidPlanError
from mkcp_service.planning.planner import repair_fleet
from tests.unit.planning.builders import ANY_NUMBER, app, codes, fleet_of, moves, planned, server

pytestmark = pytest.mark.usefixtures("warm_engine")

TWO = [server("us-1", 8, cost=30), server("us-2", 8, cost=40)]
QUICK = PlanOptions(iterations=20_000)


@pytest.mark.parametrize(
    ("seed", "padding"),
    [(seed, None) for seed in (1, 2, 3, 4, 5, 10, 25)] + [(6 + n, PADDINGS[n]) for n in range(3)],
)
def test_priced_fleets_that_mix_all_rules_match_brute_force(seed, padding):
    assert [name for name in examine(seed, padding, is_priced=True) if "broken" in name] == []


def test_a_server_is_opened_only_if_its_apps_pay_for_it_and_the_ask_is_true(plans_of):
    apps = [app("a", 50, us=8), app("b", 15, us=4), app("c", 15, us=4)]
    plan, _ = plans_of(TWO, apps)
    assert (plan.server_cost, plan.idle_servers) == (30, ["us-2"])
    assert codes(plan, "b") == [("adds_no_profit", None)]
    apps[1]["profit"] = plan.rejected["b"].asking_profit * 1.01
    assert not plans_of(TWO, apps)[0].rejected


def test_a_server_is_emptied_only_if_that_saves_more_than_the_moves_cost(plans_of):
    apps = [app("a", 100, us=2, on="us-1"), app("b", 100, us=2, on="us-2")]
    plan, _ = plans_of(TWO, apps, policy=ANY_NUMBER)
    assert moves(plan.steps) == [("start", "b", "us-1"), ("stop", "b", "us-2")]
    assert len(plans_of(TWO, apps, policy=ANY_NUMBER | {"move_cost": 0.5, "min_gain": 0})) == 1


def test_a_server_with_more_apps_than_the_budget_is_emptied_plan_by_plan(plans_of):
    apps = [app(f"a{n}", 20, us=1, on=f"us-{1 + n % 2}") for n in range(6)]
    plans = plans_of(TWO, apps, policy={"max_disrupted": 1})
    assert [(plan.disrupted, plan.server_cost) for plan in plans[:3]] == [(1, 70), (1, 70), (1, 30)]
    assert [plan.held_back for plan in plans] == [True, True, False, False]


def test_apps_that_do_not_pay_for_their_server_leave_and_do_not_come_back(plans_of):
    apps = [app(f"a{n}", 2, us=1, on="us-2") for n in range(3)]
    assert len(plans_of(TWO[1:], apps, policy={"max_disrupted": 1})[-1].rejected) == 3


@pytest.mark.parametrize("shield", [{"pinned": True}, {"priority": 1}, {"min_available": 1}])
def test_no_saving_stops_a_pin_a_floor_or_a_higher_priority(plans_of, shield):
    apps = [app("a", 1, us=8, on="us-1", **shield), app("b", 1, us=8)]
    (plan,) = plans_of(TWO, apps, policy=ANY_NUMBER)
    assert (list(plan.rejected), plan.server_cost) == (["b"], 30)


def test_copies_share_a_server_that_costs_unless_a_rule_parts_them(plans_of):
    shop = app("shop", 500, us=2, replicas=2)
    assert plans_of(TWO, [shop])[0].server_cost == 30
    plan, _ = plans_of(TWO, [shop | {"max_per_server": 1}])
    assert plan.server_cost == plan.server_cost_bound == 70


@pytest.mark.parametrize(
    ("rule", "least"),
    [({}, 100), ({"selector": "zone=b"}, 300), ({"spread": {"zone": "even"}}, 200)],
)
def test_the_cost_and_its_bound_know_the_rules_with_no_exact_search(rule, least):
    tariffs = {"a": 1, "b": 3}
    servers = [
        server(f"us-{zone}{n}", 8, cost=cost, labels={"zone": zone})
        for zone, cost in tariffs.items()
        for n in range(150)
    ]
    apps = [app(f"a{n}", 99, us=2, replicas=2, **rule) for n in range(200)]
    plan = plan_fleet(fleet_of(servers, apps), QUICK)
    assert (plan.server_cost, plan.server_cost_bound, plan.rejected) == (least, least, {})


def test_a_large_fleet_is_consolidated_with_no_downtime_and_then_does_not_flap():
    def plan_for(document):
        return plan_fleet(parse_fleet(document), QUICK)

    fleet = costs.roomy_fleet("catalogue", 400)
    spread = plan_for(fleet | {"policy": {"packing": "even"}})
    fresh, running = plan_for(costs.priced(fleet, random.Random(0))), carried_out(fleet, spread)
    assert fresh.server_cost <= 1.03 * fresh.server_cost_bound
    for _ in range(20):
        plan = plan_for(running)
        assert not any(step.downtime for step in plan.steps)
        running = carried_out(running, plan)
        if not plan.steps:
            break
    assert (plan.steps, plan.server_cost <= 1.1 * fresh.server_cost) == ([], True)

    guest = app("guest", 9_000, us={"cpu": 32, "memory": "64Gi"})
    disturbed = []
    for _ in range(3):
        for apps in ([guest], []):
            plan = plan_for(running | {"apps": running["apps"] + apps})
            running = carried_out(running, plan)
            disturbed.append(plan.disrupted)
    assert disturbed[2:] == [0] * 4  # The first visit may show the way to a lasting saving.


@pytest.mark.parametrize(("style", "counts"), [("tight", [4]), ("even", [1, 1, 1, 1])])
def test_the_packing_breaks_ties_and_moves_no_running_app(plans_of, style, counts):
    servers, policy = [server(f"us-{n}", 8) for n in range(4)], ANY_NUMBER | {"packing": style}
    plan, _ = plans_of(servers, [app(f"a{n}", 5, us=2) for n in range(4)], policy=policy)
    assert list(Counter(plan.placements[f"a{n}"]["us"] for n in range(4)).values()) == counts
    running = [app(f"a{n}", 5, us=2, on=f"us-{n // 2}") for n in range(4)]
    assert len(plans_of(servers, running, policy=policy | {"move_cost": 0})) == 1


def test_a_large_fleet_is_packed_tight_or_even():
    tight, even = (costs.packing("light", 2_000, style) for style in ("tight", "even"))
    assert float(tight[3].rstrip("%")) > 97
    assert float(even[4].rstrip("%")) < float(even[2].rstrip("%")) + 5


def test_when_everything_fits_the_first_stage_places_it():
    """Each server is cut into apps, with a twentieth to spare in each of four resources."""
    rng, servers, apps = random.Random(0), [], []
    for number in range(60):
        sizes = [{f"r{r}": rng.randint(1, 999) for r in range(4)} for _ in range(10)]
        servers.append(
            server(f"us-{number}", {r: sum(s[r] for s in sizes) * 1.05 for r in sizes[0]})
        )
        apps += [app(f"a{number}-{n}", 1, us=size) for n, size in enumerate(sizes)]
    plan = plan_fleet(fleet_of(servers, apps), QUICK)
    assert [(stage.name, stage.profit) for stage in plan.stages] == [("greedy", 600)]


def test_forced_moves_do_not_count_against_the_gap():
    servers = [server(f"us-{n}", 9, state="draining" if n < 30 else "active") for n in range(600)]
    apps = [app(f"a{n}", 1, us=3, on=f"us-{n}") for n in range(600)]
    assert [stage.name for stage in plan_fleet(fleet_of(servers, apps), QUICK).stages] == ["greedy"]


def test_only_a_fleet_with_costs_has_their_fields_and_the_check_holds_them():
    fleet = fleet_of(TWO, [app("a", 50, us=1)], policy={"packing": "even"})
    plan, fields = planned(fleet), {"server_cost", "server_cost_bound", "idle_servers"}
    assert fields <= json.loads(encode_plan(plan)).keys()
    assert not fields & json.loads(encode_plan(planned(fleet_of([server("us-1", 1)], [])))).keys()
    assert decode_fleet(encode_fleet(fleet)) == fleet
    for wrong in ({"server_cost": 1}, {"server_cost_bound": 31}, {"idle_servers": ["us-1"]}):
        with pytest.raises(InvalidPlanError):
            check_plan(fleet, replace(plan, **wrong))


def test_a_cost_that_falls_during_a_solve_raises_the_bound_and_a_repair_opens_no_server():
    apps = [app("a", 50, us=1)]
    dear, cheap = (fleet_of([server("us-1", 8, cost=cost)], apps) for cost in (45, 5))
    assert reconcile(planned(dear), dear, cheap).upper_bound >= 45
    assert repair_fleet(dear).server_cost == 0


@pytest.mark.parametrize("cost", [-1, "cheap", float("nan")])
def test_a_bad_cost_is_refused(cost):
    with pytest.raises(InputError, match=r"servers\[0\] \(id 'us-1'\)\.cost"):
        fleet_of([server("us-1", 1, cost=cost)], [])

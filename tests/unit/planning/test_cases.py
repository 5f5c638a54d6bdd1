"""Small fleets that other schedulers, or the obvious algorithm, get wrong. Each is planned alone,
and again among thousands of other apps, where no exact search of the whole can save it."""

import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from benchmarks.differential import until_rest
from benchmarks.tiny.fleets import PADDINGS, padded
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet
from tests.unit.planning.builders import moves

CASES = Path(__file__).parents[2] / "cases"
OPTIONS = PlanOptions(iterations=20_000)


class Case:
    def __init__(self, name, padding, **policy):
        small = json.loads((CASES / f"{name}.json").read_text())
        small["policy"] = small.get("policy", {}) | policy
        self.names = {app["id"] for app in small["apps"]}
        self.fleet = parse_fleet(padded(small, padding) if padding else small)
        self.plans = [plan for _, plan in until_rest(self.fleet, OPTIONS)]
        self.first, self.last = self.plans[0], self.plans[-1]
        assert self.last.steps == []
        assert all(step.app in self.names for plan in self.plans for step in plan.steps)

    def profit(self, plan):
        return sum(self.fleet.apps[name].profit for name in self.names & plan.placements.keys())

    def reasons(self, name):
        return [(reason.code, reason.detail) for reason in self.first.rejected[name].reasons]

    def wins_with(self, name, profit):
        apps = self.fleet.apps | {name: replace(self.fleet.apps[name], profit=profit)}
        return name in until_rest(replace(self.fleet, apps=apps), OPTIONS)[-1][1].placements


@pytest.fixture(params=[None, *PADDINGS])
def padding(request, warm_engine):
    return request.param


@pytest.mark.parametrize("padding", [None, *PADDINGS[:2]])
@pytest.mark.parametrize("seed", range(3))
def test_a_bound_in_bytes_is_true(padding, seed):
    small = json.loads((CASES / "false-bound.json").read_text())
    fleet = parse_fleet(padded(small, padding) if padding else small)
    plan = plan_fleet(fleet, PlanOptions(iterations=10**5, seed=seed))
    profit = sum(app["profit"] for app in small["apps"] if app["id"] in plan.placements)
    assert profit == pytest.approx(474.48)
    assert plan.upper_bound >= plan.profit


def test_a_better_variant_in_five_regions_replaces_the_one_that_runs(padding):
    plan = Case("variants-hang", padding).first
    assert list(plan.rejected) == ["chat-small"]


def test_one_move_makes_room_for_a_pinned_app_however_small(padding):
    case = Case("pin-inside-the-gap", padding)
    assert case.profit(case.first) == 200030
    assert len(case.first.steps) == 4


def test_a_pinned_app_goes_after_a_richer_one(padding):
    case = Case("pin-not-last", padding)
    assert (case.profit(case.last), list(case.last.rejected)) == (20, ["web"])


@pytest.mark.parametrize("budget", ["10%", 0])
def test_room_for_a_pinned_app_needs_no_budget(padding, budget):
    case = Case("pin-against-budget", padding, max_disrupted=budget)
    assert (case.profit(case.first), case.first.disrupted) == (1000, 0)


def test_a_gain_that_needs_two_moves_comes_in_two_plans(padding):
    case = Case("needs-two-plans", padding)
    assert [case.profit(plan) for plan in case.plans] == [4, 1004, 1004]
    assert [plan.disrupted for plan in case.plans] == [1, 1, 0]
    assert [plan.held_back for plan in case.plans] == [True, False, False]
    assert [code for code, _ in case.reasons("big")] == ["disruption_budget"]


def test_a_drained_app_that_needs_two_moves_comes_back(padding):
    case = Case("drain-needs-two-moves", padding)
    assert case.profit(case.last) == 1004
    assert max(plan.disrupted for plan in case.plans) == 1


def test_with_a_drain_that_waits_it_never_stops(padding):
    case = Case("drain-needs-two-moves", padding, drain="wait")
    assert [case.profit(plan) for plan in case.plans] == [1004] * 3
    assert [list(plan.blocked) for plan in case.plans] == [["db"], [], []]
    assert [reason.code for reason in case.first.blocked["db"].reasons] == ["disruption_budget"]
    assert not any(step.downtime for plan in case.plans for step in plan.steps)


def test_an_app_starts_in_its_new_region_before_it_stops_in_the_old(padding):
    plan = Case("region-change", padding).first
    assert moves(plan.steps) == [("start", "shop", "e"), ("stop", "shop", "u")]


def test_a_spare_server_is_used_in_place_of_a_swap(padding):
    plan = Case("swap-despite-spare", padding).first
    assert (plan.placements["x"], plan.placements["y"]) == ({"r": "spare"}, {"r": "a"})
    assert not any(step.downtime for step in plan.steps)


def test_no_app_goes_down_to_save_a_little(padding):
    plan = Case("downtime-to-save-little", padding).first
    assert moves(plan.steps) == [("start", "small", "s1"), ("stop", "small", "s2")]


def test_an_overfull_server_keeps_its_best_set(padding):
    assert moves(Case("overfull-victims", padding).first.steps) == [("stop", "big", "s")]


def test_an_app_with_no_profit_is_moved_and_not_stopped(padding):
    assert Case("free-app-drained", padding).first.placements["agent"] == {"r": "empty"}


@pytest.mark.parametrize(
    ("name", "app", "price"),
    [("ask-ignores-budget", "c", 22), ("ask-ignores-limit", "g2", 92), ("ask-too-high", "c", 1)],
)
def test_an_asking_profit_is_the_least_that_wins(padding, name, app, price):
    assert Case(name, padding, min_gain=0).first.rejected[app].asking_profit == pytest.approx(price)
    case = Case(name, padding)
    price = case.first.rejected[app].asking_profit
    assert case.wins_with(app, price * 1.01)
    assert not case.wins_with(app, price * 0.99)


def test_the_budget_is_not_blamed_for_a_tag(padding):
    ((code, detail),) = Case("false-budget-reason", padding).reasons("low")
    assert (code, detail) == ("outbid", "it must be kept apart from the other apps tagged t")


def test_nothing_is_held_back_that_no_budget_would_bring(padding):
    case = Case("false-held-back", padding)
    assert (case.first.steps, case.first.held_back) == ([], False)
    assert [code for code, _ in case.reasons("x")] == ["outbid"]


def test_a_tag_on_pinned_apps_is_named(padding):
    assert Case("apart-reason", padding).reasons("r3") == [
        ("outbid", "it must be kept apart from the other apps tagged db")
    ]


def test_a_cordoned_server_that_would_fit_is_named(padding):
    ((code, detail),) = Case("cordoned-would-fit", padding).reasons("job")
    assert code == "too_large"
    assert detail.endswith("big is large enough, but is cordoned")

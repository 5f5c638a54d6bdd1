import random

import pytest
from msgspec.structs import replace

from mkcp_service.planning import check_plan, reconcile
from mkcp_service.planning.planner import repair_fleet
from tests.unit.planning.builders import (
    ANY_NUMBER,
    app,
    best_profit,
    codes,
    fleet_of,
    moves,
    planned,
    random_fleet,
    server,
)

ONE, TWO = server("us-1", 10), server("us-2", 10)


def reconciled(solved, current):
    return reconcile(planned(solved), solved, current)


def test_with_no_change_the_plan_stands():
    fleet = fleet_of([ONE], [app("a", 1, us=1)])
    plan = planned(fleet)
    assert reconcile(plan, fleet, fleet_of([ONE], [app("a", 1, us=1)])) == plan


def test_a_new_app_takes_free_room_and_raises_the_bound():
    apps = [app("a", 5, us=6)]
    late = [app("fits", 2, us=4), app("waits", 1, us=4)]
    plan = reconciled(fleet_of([ONE], apps), fleet_of([ONE], apps + late))
    assert set(plan.placements) == {"a", "fits"}
    assert codes(plan, "waits") == [("outbid", "us")]
    assert 7 <= plan.upper_bound <= 8.001


def test_apps_bound_for_a_removed_server_find_another():
    apps = [app("a", 5, us=6), app("b", 1, us=6)]
    plan = reconciled(fleet_of([ONE, TWO], apps), fleet_of([ONE, server("us-3", 6)], apps))
    assert set(plan.placements) == {"a", "b"}


def test_an_eviction_for_an_app_that_was_withdrawn_is_undone():
    old = app("old", 1, us=10, on="us-1")
    solved = fleet_of([ONE], [old, app("rich", 99, us=10)])
    assert "old" in planned(solved).rejected
    plan = reconciled(solved, fleet_of([ONE], [old]))
    assert plan.steps == []
    assert plan.upper_bound == pytest.approx(1)


def test_an_app_that_changed_stays_where_it_runs():
    rich = app("rich", 99, us=10)
    solved = fleet_of([ONE], [app("old", 1, us=10, on="us-1"), rich])
    plan = reconciled(solved, fleet_of([ONE], [app("old", 500, us=9, on="us-1"), rich]))
    assert (plan.steps, list(plan.rejected)) == ([], ["rich"])


def test_a_move_that_lost_its_room_is_called_off_with_those_that_relied_on_it():
    servers = [server(f"us-{n}", size) for n, size in enumerate([10, 8, 6])]
    apps = [app("a", 9, us=8, on="us-0"), app("b", 9, us=6, on="us-1"), app("new", 5, us=10)]
    solved = fleet_of(servers, apps, policy=ANY_NUMBER)
    plan = planned(solved)
    plan = replace(plan, placements={n: {"us": f"us-{k}"} for k, n in enumerate(["new", "a", "b"])})
    current = fleet_of([*servers[:2], server("us-2", 5)], apps, policy=ANY_NUMBER)
    assert reconcile(plan, solved, current).steps == []


def test_an_app_that_lost_its_server_goes_before_a_newcomer():
    apps = [app("running", 5, us=10, on="us-2"), app("new", 5, us=10)]
    plan = reconciled(fleet_of([ONE, TWO], apps), fleet_of([ONE], apps))
    assert moves(plan.steps) == [("start", "running", "us-1")]


def test_an_uncordoned_server_takes_the_app_that_waited():
    apps = [app("a", 5, us=1)]
    plan = reconciled(fleet_of([{**ONE, "state": "cordoned"}], apps), fleet_of([ONE], apps))
    assert plan.profit == 5 <= plan.upper_bound


def test_a_smaller_budget_holds():
    servers = [server(f"us-{n}", 4) for n in range(3)]
    apps = [app(f"poor{n}", 1, us=4, on=f"us-{n}") for n in range(3)]
    apps += [app(f"rich{n}", 10, us=4) for n in range(3)]
    solved, current = (fleet_of(servers, apps, policy={"max_disrupted": n}) for n in (3, 1))
    plan = reconciled(solved, current)
    assert (plan.profit, plan.disrupted, plan.held_back) == (12, 1, True)


def _changed(fleet, other, rng):
    """`fleet` with some of its records removed, and some taken from `other`."""

    def mix(ours, theirs):
        if rng.random() < 0.4:
            return ours
        sources = {key: rng.choice([ours] * 4 + [theirs, {}]) for key in {**ours, **theirs}}
        return {key: source[key] for key, source in sources.items() if key in source}

    parts = ("servers", "apps", "limits", "markets", "overlaps")
    return replace(fleet, **{p: mix(getattr(fleet, p), getattr(other, p)) for p in parts})


@pytest.mark.parametrize("seed", range(40))
def test_whatever_changes_the_plan_is_valid_and_its_bound_true(seed):
    solved, rng = random_fleet(seed), random.Random(seed)
    first = planned(solved, time_limit=0.02)
    for _ in range(3):
        current = _changed(solved, random_fleet(rng.random(), app_count=7), rng)
        plan = reconcile(first, solved, current)
        check_plan(current, plan)
        assert plan.upper_bound >= best_profit(current) - 1e-9


def _being_cleared(*others):
    apps = [app("a", 10, us=5, on="us-1"), app("b", 10, us=5, on="us-1"), *others]
    return fleet_of([ONE, server("eu-1", 1)], apps, policy={"max_disrupted": 1})


def test_room_that_is_being_cleared_stays_free_while_its_app_waits():
    big = app("big", 99, us=10)
    plan = reconciled(_being_cleared(big), _being_cleared(big, app("other", 1, eu=1)))
    assert moves(plan.steps) == [("stop", "a", "us-1"), ("start", "other", "eu-1")]
    assert "being cleared" in plan.rejected["a"].reasons[0].detail
    assert (codes(plan, "big"), plan.held_back) == ([("disruption_budget", None)], True)


def test_nothing_is_cleared_for_an_app_that_was_withdrawn():
    plan = reconciled(_being_cleared(app("big", 99, us=10)), _being_cleared())
    assert (plan.steps, plan.held_back) == ([], False)


@pytest.mark.parametrize("seed", range(30))
def test_a_repair_is_valid_and_disturbs_nothing_by_choice(seed):
    fleet = random_fleet(seed)
    plan = repair_fleet(fleet)
    check_plan(replace(fleet, policy=replace(fleet.policy, max_disrupted=0)), plan)
    assert plan.upper_bound >= best_profit(fleet) - 1e-9


def test_an_app_that_was_stopped_meanwhile_does_not_come_back_at_anothers_expense():
    hosts, poor = [server("us-1", 2)], [app(name, 1, us=1, on="us-1") for name in "ab"]
    solved = fleet_of(hosts, [*poor, app("rich", 100, us=1)])
    plan = planned(solved)
    (kept,) = plan.placements.keys() - {"rich"}
    apps = [app(kept, 1, us=1), app("rich", 100, us=1, on="us-1")]
    current = fleet_of(hosts, [*apps, *(each for each in poor if each["id"] != kept)])
    assert reconcile(plan, solved, current).steps == []

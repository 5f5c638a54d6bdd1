"""With confirmed execution, every order that `after` allows is safe."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from mkcp_service.planning import InvalidPlanError, Plan, Reason, Rejection, check_plan, order_steps
from tests.unit.planning.builders import FREE, app, fleet_of, moves, server

CONFIRMED = FREE | {"execution": "confirmed"}


def checked(servers, apps, placements):
    fleet = fleet_of(servers, apps, policy=CONFIRMED)
    profit = sum(fleet.apps[name].profit for name in placements)
    rejected = dict.fromkeys(fleet.apps.keys() - placements, Rejection((Reason("outbid", ""),)))
    plan = Plan(profit, profit, 0, placements, rejected, order_steps(fleet, placements))
    check_plan(fleet, plan)
    return fleet, plan


def waits(plan):
    return {(step.action, step.app): step.after for step in plan.steps}


def test_a_start_waits_only_for_the_room_that_it_needs():
    apps = [app("old", 1, us=4, on="us-1"), app("small", 1, us=2), app("large", 1, us=4)]
    _, plan = checked(
        [server("us-1", 6)], apps, {name: {"us": "us-1"} for name in ("small", "large")}
    )
    assert waits(plan) == {("stop", "old"): (), ("start", "small"): (), ("start", "large"): (1,)}


def test_a_start_waits_for_the_app_that_it_must_keep_apart_from():
    apps = [app("old", 1, us=1, on="us-1", apart="x"), app("new", 1, us=1, apart="x")]
    fleet, plan = checked([server("us-1", 6)], apps, {"new": {"us": "us-1"}})
    assert waits(plan)["start", "new"] == (1,)
    with pytest.raises(InvalidPlanError, match="step 2 may come before"):
        check_plan(fleet, replace(plan, steps=[replace(step, after=()) for step in plan.steps]))


@pytest.mark.parametrize(
    ("change", "fault"), [({"after": ()}, "other half"), ({"id": 7}, "wrong id")]
)
def test_the_check_notices_a_move_that_could_stop_first(change, fault):
    servers = [server("us-1", 1), server("us-2", 1)]
    fleet, plan = checked(servers, [app("a", 1, us=1, on="us-1")], {"a": {"us": "us-2"}})
    with pytest.raises(InvalidPlanError, match=fault):
        check_plan(fleet, replace(plan, steps=[plan.steps[0], replace(plan.steps[1], **change)]))


def test_no_step_lists_more_than_a_record_can_hold():
    apps = [app(f"a{n}", 1, us=1, on="us-1") for n in range(3_000)] + [app("huge", 1, us=3_000)]
    _, plan = checked([server("us-1", 3_000)], apps, {"huge": {"us": "us-1"}})
    assert max(len(step.after) for step in plan.steps) <= 64


@pytest.mark.parametrize(("capacity", "has_downtime"), [(4, False), (3, True)])
def test_two_apps_trade_regions_with_downtime_only_if_there_is_no_room(capacity, has_downtime):
    apps = [app("a", 1, eu=2, on="us-1"), app("b", 1, us=2, on="eu-1")]
    servers = [server("us-1", capacity), server("eu-1", capacity)]
    _, plan = checked(servers, apps, {"a": {"eu": "eu-1"}, "b": {"us": "us-1"}})
    assert any(step.downtime for step in plan.steps) == has_downtime
    for name in "ab":
        first, second = (step for step in plan.steps if step.app == name)
        assert (first.action, first.id in second.after) == (
            "stop" if first.downtime else "start",
            True,
        )


def test_what_enters_the_old_region_waits_for_the_app_that_leaves_it():
    apps = [app("new", 1, us=4), app("a", 1, eu=2, on="us-1")]
    servers = [server("us-1", 4), server("eu-1", 2)]
    _, plan = checked(servers, apps, {"a": {"eu": "eu-1"}, "new": {"us": "us-1"}})
    assert moves(plan.steps) == [
        ("start", "a", "eu-1"),
        ("stop", "a", "us-1"),
        ("start", "new", "us-1"),
    ]
    assert [step.after for step in plan.steps] == [(), (1,), (2,)]


@pytest.mark.parametrize("seed", range(40))
def test_no_allowed_order_of_a_tight_reshuffle_overfills_a_server(seed):
    rng = random.Random(seed)
    hosts = [f"us-{number}" for number in range(rng.randint(2, 6))]
    sizes = {f"a{n}": rng.randint(1, 9) for n in range(rng.choice([8, 30, 400]))}
    homes, targets = ({name: rng.choice([*hosts, None]) for name in sizes} for _ in range(2))
    capacity = {
        host: max(sum(sizes[n] for n in sizes if own[n] == host) for own in (homes, targets))
        for host in hosts
    }
    apps = [app(name, 1, us=size, on=homes[name] or ()) for name, size in sizes.items()]
    placements = {name: {"us": host} for name, host in targets.items() if host}
    _, plan = checked([server(*each) for each in capacity.items()], apps, placements)
    for _ in range(3):
        loads, pending, finished = Counter(), list(plan.steps), set()
        for name, host in homes.items():
            loads[host] += sizes[name]
        while pending:  # Starts go as early as they can.
            ready = [step for step in pending if finished.issuperset(step.after)]
            step = rng.choice([each for each in ready if each.action == "start"] or ready)
            pending.remove(step)
            finished.add(step.id)
            loads[step.server] += sizes[step.app] * (1 if step.action == "start" else -1)
            assert loads[step.server] <= capacity[step.server]

import random
from collections import Counter

import pytest

from mkcp_service.fleet import App, Fleet
from mkcp_service.planning import Plan, check_plan, order_steps
from tests.unit.planning.builders import FREE, app, fleet_of, moves, server


def steps_to(capacities, apps, targets):
    """Checked steps that take each app to the numbered server."""
    servers = [server(f"us-{number}", size) for number, size in enumerate(capacities)]
    fleet = fleet_of(servers, apps, policy=FREE)
    placements = {name: {"us": f"us-{number}"} for name, number in targets.items()}
    steps = order_steps(fleet, placements)
    profit = sum(each.profit for each in fleet.apps.values())
    check_plan(fleet, Plan(profit, profit, 0, placements, {}, steps))
    return steps


def down(steps):
    return {step.app for step in steps if step.downtime}


def test_a_chain_of_full_servers_needs_no_downtime():
    apps = [app(f"a{n}", 1, us=4, on=f"us-{n}") for n in range(5)]
    steps = steps_to([4] * 6, apps, {f"a{n}": n + 1 for n in range(5)})
    assert [step.app for step in steps[::2]] == ["a4", "a3", "a2", "a1", "a0"]
    assert not down(steps)


def test_a_ring_of_full_servers_stops_only_its_cheapest_app():
    apps = [app(f"a{n}", 1 if n == 3 else 9, us=4, on=f"us-{n}") for n in range(5)]
    assert down(steps_to([4] * 5, apps, {f"a{n}": (n + 1) % 5 for n in range(5)})) == {"a3"}


def test_a_swap_needs_no_downtime_if_one_side_has_room():
    apps = [app("a", 1, us=4, on="us-0"), app("b", 1, us=4, on="us-1")]
    assert not down(steps_to([8, 4], apps, {"a": 1, "b": 0}))


def test_two_crowded_servers_trade_all_their_apps_through_one_free_place():
    apps = [app(f"a{n}", 1, us=1 + n // 2 % 3, on=f"us-{n % 2}") for n in range(600)]
    assert not down(steps_to([600, 603], apps, {f"a{n}": 1 - n % 2 for n in range(600)}))


def test_arrivals_leave_the_spare_room_to_a_swap():
    apps = [
        app("new", 1, us=4),
        app("lost", 1, us=4, on="us-9"),
        app("visitor", 1, us=4, on="us-2"),
    ]
    apps += [app("a", 1, us=12, on="us-0"), app("b", 1, us=12, on="us-1")]
    targets = {"new": 0, "lost": 0, "visitor": 0, "a": 1, "b": 0}
    assert not down(steps_to([24, 12, 4], apps, targets))


def test_a_start_waits_until_an_overfull_server_has_been_relieved():
    size = {"cpu": 4, "memory": 4}
    apps = [app("hog", 1, us={"memory": 6}, on="us-0"), app("b", 1, us={"cpu": 1}, on="us-1")]
    steps = steps_to([size, {"cpu": 1, "memory": 6}], apps, {"hog": 1, "b": 0})
    assert [step.app for step in steps] == ["hog", "hog", "b", "b"]


def test_apps_stay_apart_at_every_step():
    apps = [app("a", 1, us=1, on="us-0", apart="x"), app("b", 2, us=1, on="us-1", apart="x")]
    assert down(steps_to([9, 9], apps, {"a": 1, "b": 0})) == {"a"}


def test_withdrawn_apps_stop_first_unless_their_server_is_gone():
    fleet = fleet_of([server("us-1", 4)], [app("new", 1, us=4)])
    withdrawn = [App("old", 0, {}, running_on={"us": "us-1", "eu": "eu-gone"})]
    steps = order_steps(fleet, {"new": {"us": "us-1"}}, withdrawn)
    assert moves(steps) == [("stop", "old", "us-1"), ("start", "new", "us-1")]
    assert order_steps(Fleet(fleet.servers), {}, withdrawn) == steps[:1]
    check_plan(fleet, Plan(1, 1, 0, {"new": {"us": "us-1"}}, {}, steps), withdrawn)


@pytest.mark.parametrize("seed", range(60))
def test_a_tight_reshuffle_is_safe_and_stops_early_only_without_room(seed):
    rng = random.Random(seed)
    server_count = rng.randint(2, 8)
    sizes = {f"a{n}": rng.randint(1, 9) for n in range(rng.randint(2, 30))}
    homes, targets = ({name: rng.randrange(server_count) for name in sizes} for _ in range(2))
    capacities = [
        sum(sizes[name] for name in sizes if targets[name] == number) + rng.choice([0, 0, 3])
        for number in range(server_count)
    ]
    apps = [app(name, 1, us=size, on=f"us-{homes[name]}") for name, size in sizes.items()]
    loads, started = Counter(), set()
    for name, size in sizes.items():
        loads[homes[name]] += size
    for step in steps_to(capacities, apps, targets):
        target = targets[step.app]
        if step.action == "start":
            started.add(step.app)
            loads[target] += sizes[step.app]
        else:
            assert step.downtime == (step.app not in started)
            assert not step.downtime or loads[target] + sizes[step.app] > capacities[target]
            loads[homes[step.app]] -= sizes[step.app]

"""Plans between two solves, and a solve whose plan they overtake."""

import random
from unittest.mock import patch

import pytest

from benchmarks.execution import Simulation
from mkcp_service.daemon import rounds
from mkcp_service.daemon.deciding import shortlist
from mkcp_service.daemon.deciding.drafts import Draft
from mkcp_service.daemon.deciding.occupancy import Occupancy
from tests.support import promise
from tests.support.events import app, event, removed, server, withdrawn
from tests.support.leader import Leader
from tests.support.marks import on_sqlite

pytestmark = [on_sqlite, pytest.mark.usefixtures("warm_engine")]


@pytest.fixture(params=[0, 600], ids=["alone", "padded"])
def leader(database, request):
    """The padding is pinned, and leaves one unit free on each of its servers."""
    leader = Leader(database, max_disrupted=5)
    hosts = [f"pad-{number}" for number in range(request.param)]
    pads = [app(name, 9, 10, running_on={"us": name}, pinned=True) for name in hosts]
    leader.padding = [*map(server, hosts), *pads]
    return leader


def at_once(leader, *events):
    known = len(leader.plans)
    leader.between(*events)
    assert promise.replay(leader.plans) == leader.placed
    steps = [step for plan in leader.plans[known:] for step in plan["steps"]]
    return [(step["action"], step["app"], step["server"]) for step in steps]


def test_a_new_app_takes_free_room_and_the_next_solve_leaves_it(leader):
    leader.run(*leader.padding, server("s"), app("old", 4))
    before = leader.plans[-1]
    assert at_once(leader, app("new", 4, 7)) == [("start", "new", "s")]
    after = leader.plans[-1]
    assert after["profit"] == before["profit"] + 7 <= after["upper_bound"]
    assert not leader.run().published


def test_a_rich_app_displaces_the_poorest_and_a_marginal_one_waits_for_the_solve(leader):
    apps = [app(name, 5, profit) for name, profit in {"a": 20, "b": 10, "waits": 9}.items()]
    leader.run(*leader.padding, server("s"), *apps)
    assert at_once(leader, app("marginal", 5, 10.5)) == []
    assert "marginal" not in leader.decisions
    assert at_once(leader, app("rich", 5, 100)) == [("stop", "b", "s"), ("start", "rich", "s")]
    assert leader.decisions["b"]["reasons"][0]["code"] == "outbid"


def test_an_evicted_app_stops_in_all_its_regions(leader):
    leader.run(
        *leader.padding, server("s"), server("e", region="eu"), app("a", {"us": 10, "eu": 1})
    )
    assert sorted(at_once(leader, app("rich", 10, 100))) == [
        ("start", "rich", "s"),
        ("stop", "a", "e"),
        ("stop", "a", "s"),
    ]


def test_a_lost_app_restarts_in_the_room_of_one_that_is_withdrawn(leader):
    apps = [app(name, 10, running_on={"us": name}) for name in ("x", "y")]
    leader.run(*leader.padding, server("x"), server("y"), *apps)
    steps = at_once(leader, removed("x"), withdrawn("y"))
    assert steps == [("stop", "y", "y"), ("start", "x", "y"), ("stop", "x", "x")]


def test_a_lost_app_that_it_cannot_place_is_left_to_the_solve(leader):
    leader.run(*leader.padding, server("x"), app("a", 10, 1))
    assert at_once(leader, removed("x"), server("x")) == []
    leader.run()
    assert [step["action"] for step in leader.plans[-1]["steps"]] == ["stop", "start"]


@pytest.mark.parametrize(
    "rule", [{"selector": {"disk": "ssd"}}, {"apart": "db"}, {"groups": ["g"]}, {"demand": 7}]
)
def test_it_keeps_every_rule(leader, rule):
    held = app("old", 4, apart="db", groups=["g"], pinned=True, running_on={"us": "s"})
    others = (
        server("t", taints=["gpu"]),
        server("c", state="cordoned"),
        server("d", state="draining"),
    )
    leader.run(*leader.padding, server("s"), *others, held, event("limit.set", id="g", value=1))
    assert at_once(leader, app("new", **{"demand": 2, "profit": 900} | rule)) == []


@pytest.mark.parametrize("trouble", [removed("e"), server("e", region="eu", state="draining")])
def test_it_leaves_an_app_alone_that_must_leave_another_server(leader, trouble):
    leader.restart(max_disrupted=5, drain="wait")
    hosts = server("s", labels={"gpu": 1}), server("t", 4), server("e", region="eu")
    leader.run(
        *leader.padding, *hosts, app("a", {"us": 4, "eu": 1}, running_on={"us": "s", "eu": "e"})
    )
    assert at_once(leader, trouble, app("rich", 10, 900, selector={"gpu": 1})) == []


def test_it_keeps_to_the_window(leader):
    leader.restart(max_disrupted=1, disruption_window=60)
    leader.run(*leader.padding, server("s"), app("a", 5, 1), app("b", 5, 1))
    assert len(at_once(leader, app("rich", 5, 100))) == 2
    assert at_once(leader, app("richer", 5, 200)) == []


def test_a_new_server_makes_its_bound_cover_the_apps_that_wait(leader):
    leader.run(*leader.padding, server("s"), app("a", 10, 50), app("waits", 10, 40))
    before = leader.plans[-1]["profit"]
    assert at_once(leader, server("t", 30), app("new", 10, 500)) == [("start", "new", "t")]
    assert leader.plans[-1]["upper_bound"] >= before + 540


def test_a_solve_leaves_out_what_the_fast_path_overtook_and_keeps_the_rest(database):
    leader, adapt = Leader(database), Draft.adapt
    leader.run(server("s"), server("e", region="eu"))

    def overtaken(draft, later):
        adapt(draft, later)
        assert at_once(leader, app("quick", 10, 500)) == [("start", "quick", "s")]

    slow = [app(name, {region: 10}, running_on={}) for name, region in (("a", "us"), ("b", "eu"))]
    with patch.object(Draft, "adapt", overtaken), patch.object(rounds, "_MOST_LOCKED_SECONDS", 0):
        leader.run(*slow)
    assert leader.placed == {"quick": {"us": "s"}, "b": {"eu": "e"}}
    assert "a" not in leader.decisions
    leader.run()
    assert leader.decisions["a"]["status"] == "rejected"


def test_what_the_fast_path_does_during_a_solve_is_solved_again(leader):
    leader.run(*leader.padding, server("s"), event("limit.set", id="g", value=1))
    apps = (
        event("market.set", id="retail", value=500),
        app("small", 2, 5, groups=["g"], covers=["retail"]),
        app("large", 2, 60, groups=["g"]),
    )
    leader.run(*apps, meanwhile=leader.between)
    assert "large" in leader.placed
    assert leader.run().published
    assert "small" in leader.placed
    assert "large" not in leader.placed


def test_a_simulated_fleet_is_never_overfilled_by_plans_of_both_kinds(database):
    counts = Simulation(database, seed=0, apps=60, execution="assumed").run(steps=400)
    assert counts["plans between solves"] > 10


def test_after_a_large_plan_it_finds_the_only_room_before_it_evicts(leader):
    with patch.object(shortlist, "_MEASURED_AT_ONCE", 2):
        leader.run(*leader.padding, *(server(f"s{n}") for n in range(9)))
        apps = [app(f"a{n}", 10 if n else 5, running_on={"us": f"s{n}"}) for n in range(9)]
        leader.run(*apps)
        assert at_once(leader, app("rich", 5, 1000)) == [("start", "rich", "s0")]


@pytest.mark.parametrize("seed", range(3))
def test_sums_that_follow_the_changes_equal_a_fresh_count(database, seed):
    rng, leader = random.Random(seed), Leader(database)

    def change():
        host, name, size = f"s{rng.randrange(4)}", f"a{rng.randrange(8)}", rng.randint(1, 6)
        region, state = rng.choice(["us", "us", "eu"]), rng.choice(["active", "active", "draining"])
        return rng.choice(
            [
                server(host, 6 + size, region, state=state, cost=rng.choice([0, 0.1])),
                server(host),
                removed(host),
                app(name, {region: size}, size),
                app(name, size, size, replicas=rng.randint(1, 3), priority=rng.randrange(2)),
                withdrawn(name),
            ]
        )

    for _ in range(40):
        rng.choice([leader.run, leader.between])(change(), change())
        term = leader.planner._term
        term.count()
        kept, fresh = term.occupancy, Occupancy(term.mirror.fleet, term.mirror.tenants)
        assert (kept.used, kept.idle, kept.running) == (fresh.used, fresh.idle, fresh.running)
        assert (kept.regions({}), kept.cost) == (fresh.regions({}), fresh.cost)

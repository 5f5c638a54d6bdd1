"""Apps with replicas in the daemon, on a real database."""

import pytest

from benchmarks.execution import Simulation
from tests.support import promise
from tests.support.events import app, done, event, failed, removed, server
from tests.support.leader import Confirming, Leader
from tests.support.marks import on_sqlite

pytestmark = pytest.mark.usefixtures("warm_engine")

ZONES = [server(zone, 4, labels={"zone": zone}) for zone in "abc"]


def shop(replicas, **fields):
    return app("shop", 2, 60, replicas=replicas, max_per_server=1, **fields)


def last_steps(leader):
    return [(s["action"], s.get("replica"), s["server"]) for s in leader.plans[-1]["steps"]]


def test_scaling_a_loss_and_a_quota_each_touch_one_copy(database):
    leader, homes = Leader(database), {"us": ["a", "b"]}
    leader.run(*ZONES, shop(2, running_on=homes, groups=["team"]))
    leader.run(shop(3, groups=["team"]))
    assert last_steps(leader) == [("start", 2, "c")]

    leader.hand_over()
    leader.run(removed("a"))
    decision = leader.decisions["shop"]
    assert decision["servers"] == {"us": [None, "b", "c"]}
    assert [reason["code"] for reason in decision["short"]["reasons"]] == ["spread"]

    leader.run(event("quota.set", id="team", value=2))
    assert [step[0] for step in last_steps(leader)] == ["stop"]
    leader.run(ZONES[0], event("quota.set", id="team", value=None))
    assert sorted(leader.decisions["shop"]["servers"]["us"]) == ["a", "b", "c"]
    assert "short" not in leader.decisions["shop"]


@on_sqlite
def test_an_app_that_gains_or_loses_replicas_keeps_its_first_copy(database):
    leader = Leader(database)
    leader.run(*ZONES[:2], app("shop", 2, 60, running_on={"us": "b"}))
    leader.run(shop(2))
    assert last_steps(leader) == [("start", 1, "a")]
    leader.run(app("shop", 2, 60))
    assert last_steps(leader) == [("stop", 1, "a")]
    assert leader.decisions["shop"]["servers"] == {"us": "b"}


@on_sqlite
def test_the_fast_path_restarts_a_copy_within_its_spread_and_keeps_to_quotas(database):
    leader, spare = Leader(database), server("a2", 2, labels={"zone": "a"})
    spread = app("shop", 2, 60, replicas=2, spread={"zone": 1}, running_on={"us": ["a", "b"]})
    leader.run(*ZONES[:2], spare, spread, event("quota.set", id="team", value=1))
    leader.between(removed("a"))
    assert last_steps(leader) == [("start", 0, "a2"), ("stop", 0, "a")]
    leader.between(app("over", 2, 900, groups=["team"]), app("within", 1, 900, groups=["team"]))
    assert leader.placed.keys() == {"shop", "within"}


@on_sqlite
def test_the_fast_path_leaves_an_app_alone_that_has_a_copy_too_many(database):
    leader = Leader(database)
    leader.run(*ZONES, shop(3, running_on={"us": ["a", "b", "c"]}))
    leader.between(shop(2), app("rich", 4, 900, selector="zone=a"))
    assert promise.replay(leader.plans) == leader.placed
    leader.run()
    assert "rich" in leader.placed


@on_sqlite
def test_each_copy_is_confirmed_by_itself_and_a_floor_outlasts_a_failed_start(database):
    leader = Confirming(database)
    leader.after(*ZONES[:2], shop(2, min_available=2))
    first, second = leader.steps.values()
    leader.after(done(*first))
    assert leader.where("shop")[1]["us"].count(None) == 1
    leader.after(done(*second))
    homes = leader.where("shop")[1]

    drain = server("a", 4, state="draining")
    assert leader.after(ZONES[2], drain) == [("start", "shop", "c"), ("stop", "shop", "a")]
    assert leader.after(failed(*leader.steps["start", "shop", "c"])) == []
    assert leader.where("shop") == (homes, homes)
    assert leader.get("/api/fleet")["apps"][0]["running_on"] == homes
    assert "blocked" in leader.decisions["shop"]


@on_sqlite
@pytest.mark.parametrize("execution", ["assumed", "confirmed"])
def test_a_simulated_fleet_of_replicated_apps_ends_as_the_daemon_believes(database, execution):
    counts = Simulation(database, 0, 20, replicas=True, execution=execution).run(steps=80)
    assert counts["plans between solves"] > 0

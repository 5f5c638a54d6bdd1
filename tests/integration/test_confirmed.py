"""Confirmed execution, on a real database. After each thing that happens, the leader changes."""

import pytest

from benchmarks.execution import Simulation
from tests.support.events import app, done, event, failed, removed, server, withdrawn
from tests.support.leader import DELAY, TIMEOUT, Confirming
from tests.support.marks import on_postgres, on_sqlite

pytestmark = pytest.mark.usefixtures("warm_engine")


@pytest.fixture
def leader(database):
    return Confirming(database)


def moving(leader):
    """`a` runs on s1, and has open steps that take it to s2."""
    leader.after(server("s1", 4), server("s2", 4), app("a", 4, running_on={"us": "s1"}))
    assert leader.after(server("s1", 4, state="draining")) == [
        ("start", "a", "s2"),
        ("stop", "a", "s1"),
    ]
    return list(leader.steps.values())


def test_an_app_runs_only_once_its_start_is_done_and_a_repeat_does_nothing(leader):
    assert leader.after(server("s"), app("a")) == [("start", "a", "s")]
    assert leader.where("a") == ({"us": "s"}, {})
    assert leader.get("/api/status")["steps"] == {"open": 1, "failed": 0, "overdue": 0}
    assert "running_on" not in leader.get("/api/fleet")["apps"][0]
    assert leader.after(done(1, 1)) == []
    assert leader.where("a") == ({"us": "s"}, {"us": "s"})
    sent = {channel: len(records) for channel, records in leader.sent.items()}
    assert leader.after(done(1, 1), failed(1, 1), seconds=10 * TIMEOUT) == []
    assert sent == {channel: len(records) for channel, records in leader.sent.items()}


@on_sqlite
def test_room_is_held_until_the_stop_is_done_and_planning_for_all_else_goes_on(leader):
    leader.after(server("s"), app("old", 6))
    leader.all_done()
    steps = leader.after(withdrawn("old"), app("large", 6), app("small", 4))
    assert sorted(steps) == [("start", "small", "s"), ("stop", "old", "s")]
    assert "steps under way hold" in leader.decisions["large"]["reasons"][0]["detail"]
    assert leader.plans[-1]["upper_bound"] >= 20
    assert leader.get("/api/app", id="old")["status"] == "withdrawn"
    assert leader.after(done(*leader.steps["stop", "old", "s"])) == [("start", "large", "s")]


@on_sqlite
def test_a_copy_that_is_starting_is_not_touched_but_its_apps_other_region_is_planned(leader):
    hosts = [server("us-1"), server("eu-1", region="eu")]
    leader.after(*hosts, app("a", {"us": 10, "eu": 10}))
    starts = leader.steps
    assert leader.after(done(*starts["start", "a", "eu-1"]), app("rich", 10, 1000)) == []
    steps = leader.after(server("eu-2", region="eu"), removed("eu-1"))
    assert sorted(steps) == [("start", "a", "eu-2"), ("stop", "a", "eu-1")]
    assert leader.after(withdrawn("a")) == []
    assert leader.after(done(*starts["start", "a", "us-1"])) == [("stop", "a", "us-1")]


@on_sqlite
def test_a_starting_app_counts_towards_its_limit_and_its_tag(leader):
    leader.after(
        server("s"), event("limit.set", id="g", value=1), app("a", groups=["g"], apart="x")
    )
    assert leader.after(app("b", groups=["g"]), app("c", apart="x"), app("d")) == [
        ("start", "d", "s")
    ]


def test_a_failed_start_voids_the_stop_and_the_app_avoids_the_server_ever_longer(leader):
    start, stop = moving(leader)
    leader.restart(execution="confirmed", drain="wait", step_timeout=TIMEOUT, retry_delay=DELAY)
    for delay in (DELAY, 2 * DELAY):
        assert leader.after(failed(*start, "no image")) == []
        assert (leader.voided, leader.where("a")) == ([stop], ({"us": "s1"},) * 2)
        assert leader.decisions["a"]["blocked"]["reasons"][0]["code"] == "step_failed"
        report = leader.get("/api/app", id="a")
        assert [step["error"] for step in report["steps"]][-2:] == ["no image", None]
        assert list(report["avoids"]) == ["s2"]
        assert leader.after(seconds=delay - 1) == []
        assert leader.after(seconds=1) == [("start", "a", "s2"), ("stop", "a", "s1")]
        start, stop = leader.steps.values()
    assert leader.get("/api/status")["steps"] == {"open": 2, "failed": 0, "overdue": 0}


@on_sqlite
def test_an_app_that_fails_everywhere_pauses(leader):
    tried = leader.after(*(server(f"s{n}") for n in range(9)), app("broken"))
    for _ in range(3):
        tried += leader.after(failed(*next(iter(leader.steps.values()))))
    assert len(set(tried)) == len(tried) == 3
    assert leader.get("/api/status")["steps"]["failed"] == 3
    assert "keep failing" in leader.decisions["broken"]["reasons"][0]["detail"]
    assert len(leader.after(seconds=DELAY)) == 1


@on_sqlite
def test_a_failed_stop_keeps_its_room_and_is_tried_again(leader):
    leader.after(server("s"), app("poor", 10, 1, running_on={"us": "s"}), app("rich", 10, 100))
    stop, start = leader.steps.values()
    assert (leader.after(failed(*stop)), leader.voided) == ([], [start])
    assert leader.where("poor") == (None, {"us": "s"})
    assert leader.after(seconds=DELAY) == [("stop", "poor", "s")]
    assert leader.all_done() == [("start", "rich", "s")]


def test_an_overdue_start_holds_its_room_until_a_stop_is_done(leader):
    leader.after(server("s"), app("silent", 10, 1))
    assert (leader.after(app("next", 10, 5), seconds=TIMEOUT - 1), leader.voided) == ([], [])
    assert (leader.after(seconds=1), leader.voided) == ([], [(1, 1)])
    assert leader.get("/api/execution", state="overdue")["items"][0]["error"] == "no answer in 60 s"
    assert leader.after(seconds=DELAY) == [("stop", "silent", "s")]
    assert leader.all_done() == [("start", "next", "s")]


@on_sqlite
def test_or_until_its_server_is_removed(leader):
    leader.after(server("s"), app("silent", 10))
    leader.after(seconds=TIMEOUT)
    assert leader.after(removed("s"), withdrawn("silent")) == [("stop", "silent", "s")]
    assert leader.get("/api/status")["steps"]["open"] == 0
    assert leader.after(server("s"), app("next", 10)) == [("start", "next", "s")]


@on_sqlite
def test_time_runs_only_once_a_step_could_begin_and_its_answer_could_have_been_read(leader):
    start, stop = moving(leader)
    leader.planner.run_interim(leader.fence, leader.now, False)
    heard_until, leader.now = leader.now, leader.now + 5 * TIMEOUT
    leader.planner.run_interim(leader.fence, heard_until, False)
    assert leader.get("/api/status")["steps"]["open"] == 2
    leader.after(done(*start))
    assert (leader.after(seconds=TIMEOUT - 1), leader.voided) == ([], [])
    assert (leader.after(seconds=1), leader.voided) == ([], [stop])


@on_sqlite
def test_a_start_whose_follower_is_done_has_only_lost_its_answer(leader):
    _, stop = moving(leader)
    leader.after(done(*stop))
    assert (leader.after(seconds=2 * TIMEOUT), leader.voided) == ([], [])
    assert leader.where("a") == ({"us": "s2"},) * 2


@on_sqlite
def test_a_late_start_that_is_no_longer_wanted_gets_a_stop_even_after_one(leader):
    ((*_, first),) = leader.after(server("s1"), server("s2"), app("a"))
    ((*_, second),) = leader.after(seconds=TIMEOUT)
    leader.all_done()
    assert leader.after(seconds=DELAY) == [("stop", "a", first)]
    leader.all_done()
    assert leader.after(done(1, 1)) == [("stop", "a", first)]
    assert leader.where("a") == ({"us": second},) * 2 != ({"us": first},) * 2


@on_sqlite
def test_a_move_that_was_finished_after_its_timeout_stands(leader):
    start, stop = moving(leader)
    leader.restart(execution="confirmed", drain="wait", step_timeout=TIMEOUT, retry_delay=DELAY)
    assert (leader.after(seconds=TIMEOUT), leader.voided) == ([], [start, stop])
    assert leader.after(done(*start), done(*stop)) == leader.after(seconds=TIMEOUT) == []
    assert leader.where("a") == ({"us": "s2"},) * 2


@on_sqlite
@pytest.mark.parametrize("ending", [[removed("s"), server("s")], [withdrawn("a"), app("a")]])
def test_a_copy_that_was_ended_starts_again_after_its_stop(leader, ending):
    leader.after(server("s"), app("a", running_on={"us": "s"}))
    assert leader.after(*ending) == [("stop", "a", "s")]
    assert leader.all_done() == [("start", "a", "s")]


@on_sqlite
def test_a_change_of_region_holds_the_old_room_at_its_real_size(leader):
    leader.after(
        server("us-1"), server("eu-1", region="eu"), app("a", 8, running_on={"us": "us-1"})
    )
    steps = leader.after(app("a", {"eu": 1}), app("b", 8))
    assert steps == [("start", "a", "eu-1"), ("stop", "a", "us-1")]
    assert leader.all_done() == [("start", "b", "us-1")]


def test_execution_can_be_switched_both_ways(database):
    leader = Confirming(database, execution="assumed")
    leader.run(server("s1"), server("s2", 1), app("a", 5), app("b", 5))
    leader.restart(execution="confirmed")
    assert leader.after(withdrawn("b")) == [("stop", "b", "s1")]
    assert leader.where("a") == ({"us": "s1"},) * 2
    leader.after(failed(*leader.steps["stop", "b", "s1"]))
    leader.restart(execution="assumed")
    leader.run()
    assert leader.plans[-1]["steps"] == [
        {"action": "stop", "app": "b", "region": "us", "server": "s1"}
    ]
    assert leader.decisions == {
        "a": {"app": "a", "plan_id": 1, "status": "placed", "servers": {"us": "s1"}}
    }


@on_postgres
def test_a_simulated_unreliable_executor_breaks_no_promise_while_leaders_are_killed(database):
    counts = Simulation(database, seed=1, apps=40, drain="wait").run(steps=250)
    assert min(counts[each] for each in ("failed", "late", "repeated", "kills")) > 0


@on_sqlite
def test_one_stop_ends_a_copy_that_a_request_has_reported(leader):
    leader.after(server("s"), app("a", running_on={"us": "s"}))
    leader.between()
    leader.between(app("a", running_on={"us": "s"}))
    leader.between(withdrawn("a"))
    plan = leader.plans[-1]
    assert [step["action"] for step in plan["steps"]] == ["stop"]
    leader.between(done(plan["plan_id"], 1))
    assert leader.plans[-1] == plan

"""Confirmed execution and a dry run, with real daemons, the broker and the example executor."""

import runpy
import threading
from contextlib import contextmanager

from tests.support.deployment import ROOT
from tests.support.events import app, done, server
from tests.support.marks import on_postgres, on_sqlite
from tests.support.schemas import validator
from tests.support.waiting import wait_for


@contextmanager
def executor(site, carry_out):
    example = runpy.run_path(ROOT / "examples/executor.py")["Executor"]
    own = example(site.kafka.kafka_bootstrap, site.kafka.topic_prefix, site.folder / "state.json")
    thread = threading.Thread(target=own.run, args=[carry_out])
    thread.start()
    try:
        yield
    finally:
        own.stopping.set()
        thread.join()


@on_postgres
def test_steps_run_side_by_side_fail_fall_overdue_and_outlive_a_kill(site):
    together, is_released, tries = threading.Barrier(3), threading.Event(), []

    def carry_out(step):
        tries.append((step["action"], step["app"], step["server"]))
        if step["plan_id"] == 1:
            together.wait(60)
            if step["app"] == "broken":
                raise RuntimeError("no such image")
            if step["app"] == "slow":
                is_released.wait(120)

    site.send(server("s1"), server("s2"), app("broken"), app("fine"), app("slow"), done(9, 1))
    daemon = site.serve(execution="confirmed", step_timeout=3, retry_delay=600, lease=2)
    with executor(site, carry_out):
        try:
            daemon.wait_for_metric(1, "mkcp_steps", state="overdue")
            daemon.kill()
            daemon.start().wait_until_ready(120)
            assert "1 failed, 1 overdue" in daemon.command("status").stdout
            assert "failed 0:" in (explained := daemon.command("explain", "broken").stdout)
            assert "(no such image)" in explained
        finally:
            is_released.set()
        wait_for(lambda: not site.query("SELECT 1 FROM steps WHERE app = 'slow'"), "the answers")
        wait_for(site.rests, "rest")

    decisions = site.decisions()
    assert all(each["running"] == each["servers"] for each in decisions.values())
    for name in ("broken", "slow"):
        first, second = (host for action, own, host in tries if (action, own) == ("start", name))
        assert first != second == decisions[name]["servers"]["us"]
    assert {own for action, own, _ in tries if action == "stop"} == {"slow"}
    (letter,) = site.records("dead-letters")
    assert b"there is no plan 9" in dict(letter.headers)["error"]
    for plan in site.plans():
        validator("plans").validate(plan)
    for each in decisions.values():
        validator("placements").validate(each)


@on_sqlite
def test_a_dry_run_publishes_no_plan_and_then_the_fast_path_beats_a_distant_solve(site):
    site.send(server("s"), app("a"))
    daemon = site.serve(dry_run=True)
    wait_for(lambda: daemon.get("/api/status")["plan"], "the dry run's plan")
    assert "a would be placed (dry run): s in us" in daemon.command("explain", "a").stdout
    assert site.records("plans") == site.records("placements") == []
    daemon.stop()

    daemon = site.serve(solve_interval=3600)
    wait_for(site.plans, "the first real plan")
    site.send(app("b"))
    wait_for(lambda: "b" in site.decisions(), "the fast path")
    assert [plan["steps"][0]["app"] for plan in site.plans()] == ["a", "b"]
    assert (daemon.metric("mkcp_solves_total"), daemon.metric("mkcp_interim_plans_total")) == (1, 1)

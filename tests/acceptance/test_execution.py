"""Confirmed execution and a dry run, with real daemons, the broker and the example executor."""

import runpy
import threading
from contextlib import contextmanager

from tests.support.deployment import ROOT
from tests.support.events import app, done, server
from tests.support.marks import on_postgres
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
def test_from_a_dry_run_to_steps_that_run_side_by_side_fail_and_outlive_a_kill(site):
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
    daemon = site.serve(dry_run=True)
    wait_for(lambda: daemon.get("/api/status")["plan"], "the dry run's plan")
    assert "fine would be placed (dry run): s" in daemon.command("explain", "fine").stdout
    assert site.records("plans") == site.records("placements") == []
    daemon.stop()

    # Each leader solves once, so all else is the work of the fast path.
    settings = {"execution": "confirmed", "solve_interval": 3600, "retry_delay": 600, "lease": 2}
    daemon = site.serve(**settings)
    wait_for(site.plans, "the first real plan")
    daemon.kill()
    with executor(site, carry_out):
        try:
            wait_for(lambda: len(site.records("events")) == 8, "two answers")
            daemon = site.serve(**settings, step_timeout=4)
            daemon.wait_for_metric(1, "mkcp_steps", state="overdue")
        finally:
            is_released.set()
        site.send(app("new"))
        wait_for(lambda: len(site.query("SELECT 1 FROM copies")) == 4, "the new app")
        wait_for(lambda: daemon.metric("mkcp_steps", state="open") == 0, "the answers")
        wait_for(
            lambda: all(d["running"] == d["servers"] for d in site.decisions().values()), "rest"
        )

    assert " open, 1 failed, " in daemon.command("status").stdout
    assert "(no such image)" in daemon.command("explain", "broken").stdout
    assert daemon.metric("mkcp_solves_total") == 1
    decisions = site.decisions()
    first, second = (host for action, name, host in tries if (action, name) == ("start", "broken"))
    assert first != second == decisions["broken"]["servers"]["us"]
    (letter,) = site.records("dead-letters")
    assert b"there is no plan 9" in dict(letter.headers)["error"]
    for plan in site.plans():
        validator("plans").validate(plan)
    for each in decisions.values():
        validator("placements").validate(each)

"""Signals, at the worst moments. A trigger in PostgreSQL holds the daemon at each of them."""

import os
import signal

from mkcp_service.messages import Message
from mkcp_service.store.migrate import migrate
from tests.support.daemon import has_ended
from tests.support.events import app, churn, removed, server
from tests.support.marks import on_postgres, on_sqlite
from tests.support.postgres import stalled
from tests.support.waiting import wait_for

HANGING_SOLVER = """
import os, sys, time

if "mkcp_service.daemon.solver_main" in sys.orig_argv:
    import mkcp_service.planning as planning

    def plan_or_hang(*arguments, plan_fleet=planning.plan_fleet, **options):
        time.sleep(1000 * os.path.exists({switch!r}))
        return plan_fleet(*arguments, **options)

    planning.plan_fleet = plan_or_hang
"""


def kill_with_its_solver(daemon):
    solver = daemon.solver()
    daemon.kill()
    wait_for(lambda: has_ended(solver), "the solver to end with its daemon")


@on_postgres
def test_sigkill_during_ingest_storing_and_publishing_loses_and_doubles_nothing(site):
    events = churn(seed=3, count=300, apps=60, servers=6)
    site.send(*events)
    site.send_raw([Message(b"bad", b"{")])
    migrate(site.database)

    # Ingest: the changes are written, the offsets are being written, nothing is committed.
    with stalled(site.database_url, "UPDATE", "positions") as reached:
        daemon = site.start(lease=2)
        reached()
        kill_with_its_solver(daemon)
    assert site.query("SELECT count(*) FROM inventory") == [(0,)]

    # Storing: the decisions are written, the outbox is not.
    with stalled(site.database_url, "INSERT", "plans") as reached:
        daemon.start()
        reached()
        kill_with_its_solver(daemon)
    assert site.query("SELECT count(*) FROM decisions") == [(0,)]
    assert not site.records("plans")

    # Publishing: the broker has the plan, and the outbox does not know.
    with stalled(site.database_url, "DELETE", "outbox"):
        daemon.start()
        wait_for(lambda: site.records("plans"), "the first plan")
        kill_with_its_solver(daemon)

    daemon.start()
    site.check_outcome(events, daemon.wait_until_ready())
    first, repeat, *_ = site.records("plans")
    assert first.value == repeat.value
    assert {letter.key for letter in site.records("dead-letters")} == {b"bad"}


@on_sqlite
def test_a_solver_that_dies_or_hangs_costs_one_solve(site):
    daemon = site.serve(solve_grace=4)
    site.settle(server("s"), app("first"))

    daemon.solver().kill()
    daemon.wait_for_metric(1, "mkcp_solver_failures_total", cause="died")
    assert daemon.get("/api/app?id=first")["status"] == "placed"
    assert site.settle(app("second"))["second"]["status"] == "placed"

    hung = daemon.solver()
    hung.suspend()
    site.send(app("third"))
    daemon.wait_for_metric(1, "mkcp_solver_failures_total", cause="hung")
    assert site.settle()["third"]["status"] == "placed"
    assert has_ended(hung)


@on_sqlite
def test_while_solves_hang_a_drained_or_lost_server_is_still_dealt_with(
    site, tmp_path, monkeypatch
):
    """Python runs `sitecustomize` at its start, which is the way into the solver's process."""
    switch = tmp_path / "hang"
    (tmp_path / "sitecustomize.py").write_text(HANGING_SOLVER.format(switch=str(switch)))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    daemon = site.serve(solve_grace=3)
    home = site.settle(server("s1"), server("s2"), server("s3"), app("a"))["a"]["servers"]["us"]

    def has_left(*servers):
        return site.decisions()["a"]["servers"]["us"] not in servers

    switch.touch()
    site.send(server(home, state="draining"))
    wait_for(lambda: has_left(home), "the repair of the drain", 60)
    assert [stage["name"] for stage in daemon.get("/api/status")["plan"]["stages"]] == ["repair"]
    site.send(removed(second := site.decisions()["a"]["servers"]["us"]))
    wait_for(lambda: has_left(home, second), "the repair of the loss", 60)

    switch.unlink()
    site.settle()
    assert daemon.get("/api/status")["plan"]["stages"][0]["name"] == "greedy"


@on_sqlite
def test_a_likely_slip_is_logged_once_and_shown(site):
    daemon = site.serve()
    site.settle(server("s"), server("odd", region="US"), app("a"))
    site.settle(app("b"))
    (warning,) = daemon.get("/api/status")["plan"]["warnings"]
    assert "did you mean 'us'?" in warning
    assert daemon.log.read_text().count(warning) == 1


@on_sqlite
def test_signals_during_a_solve(site):
    events = churn(seed=4, count=600, apps=400, servers=20)
    site.send(*events)
    endless = {"time_limit": 600, "gap": 0, "log_level": "debug"}

    daemon = site.start(**endless)
    daemon.wait_for_log("solving")
    kill_with_its_solver(daemon)

    daemon = site.start(**endless)
    daemon.wait_for_log("solving")
    solver = daemon.solver()
    solver.suspend()  # the hardest case: it cannot even be asked to stop
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait(timeout=10) == 0
    assert has_ended(solver)

    daemon = site.serve(max_disrupted=0)
    site.check_outcome(events, daemon)

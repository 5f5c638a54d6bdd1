"""Signals, at the worst moments. A trigger in PostgreSQL holds the daemon at each of them."""

import signal

from mkcp_service.messages import Message
from mkcp_service.store.migrate import migrate
from tests.support.daemon import has_ended
from tests.support.events import app, churn, server
from tests.support.marks import on_postgres, on_sqlite
from tests.support.postgres import stalled
from tests.support.waiting import wait_for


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

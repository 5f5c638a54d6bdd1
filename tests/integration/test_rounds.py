"""Rounds of planning against a real database, with the outbox read in place of the topics."""

import pytest
from msgspec.structs import replace
from sqlalchemy import text

from mkcp_service.daemon import rounds
from mkcp_service.planning import plan_fleet
from mkcp_service.store import decisions, lease, outbox, plans
from tests.support.events import app, removed, server, withdrawn
from tests.support.leader import Leader
from tests.support.marks import on_sqlite
from tests.support.store import apply

pytestmark = pytest.mark.usefixtures("warm_engine")


@pytest.fixture
def leader(database):
    return Leader(database)


def test_what_changes_during_a_solve_is_reconciled(leader):
    changes = [removed("doomed"), app("grows", 11), withdrawn("leaves"), app("late", 9, profit=99)]
    leader.run(
        *(server("s", 10), server("doomed", 10, "eu")),
        *(app("stays", 2), app("grows", 2), app("leaves", 2), app("stranded", {"eu": 1})),
        meanwhile=lambda: apply(leader.database, *changes),
    )
    assert leader.placed == {"stays": {"us": "s"}}
    assert leader.decisions["grows"]["reasons"][0]["code"] == "too_large"
    assert leader.decisions["stranded"]["reasons"][0]["code"] == "no_matching_server"
    assert "late" not in leader.decisions  # no solve has looked at it yet
    assert leader.run().published
    assert "late" in leader.decisions


def test_a_leader_that_lost_its_lease_during_the_solve_stores_nothing(leader):
    with pytest.raises(lease.LeaseLostError):
        leader.run(server("s"), app("a"), meanwhile=lambda: lease.acquire(leader.database, 600))
    with leader.database.reading() as connection:
        assert plans.planning_state(connection).plan_id == 0
        assert not decisions.load(connection)
        assert not any(outbox.depth(connection).values())


def test_a_correction_is_announced_so_that_the_plans_alone_lead_to_the_placements(leader):
    leader.run(server("s1"), server("s2"), app("a", running_on={"us": "s1"}))
    leader.run(app("a", running_on={"us": "s2"}))
    assert leader.placed == {"a": {"us": "s2"}}
    assert [plan["steps"] for plan in leader.plans] == [[], []]

    leader.run(app("a", running_on={}))  # it crashed
    assert [step["action"] for step in leader.plans[-1]["steps"]] == ["start"]
    leader.run(app("brief", running_on={"us": "s1"}), withdrawn("brief"))
    assert [(s["action"], s["app"]) for s in leader.plans[-1]["steps"]] == [("stop", "brief")]

    leader.restart()  # the corrections are used up, in the database too
    assert not leader.run(server("s3")).published


@on_sqlite
def test_an_app_on_a_lost_server_is_stopped_even_if_it_is_withdrawn_or_evicted(leader):
    leader.run(server("s"), app("evicted"), app("leaves"))
    summary = leader.run(removed("s"), withdrawn("leaves")).summary
    assert (summary.stops, summary.evictions, summary.moves) == (2, 1, 0)
    assert leader.decisions.keys() == {"evicted"}


@on_sqlite
def test_events_that_repeat_what_is_known_cause_no_solve(leader):
    leader.run(server("s"), app("a"))
    assert leader.run(server("s"), app("a", running_on={"us": "s"}), withdrawn("unknown")) is None
    with leader.database.reading() as connection:
        state = plans.planning_state(connection)
    assert state.solved_revision == state.revision


@on_sqlite
def test_a_restart_solves_again_only_under_a_new_policy(leader):
    leader.run(server("s"), app("a"))
    leader.restart()
    assert leader.run() is None
    leader.restart(move_cost=0.5)
    assert leader.run().published is False


@on_sqlite
def test_a_solve_that_changes_no_decision_still_updates_the_figures(leader):
    leader.run(server("s"), app("a", profit=10))
    summary = leader.run(app("a", profit=12)).summary
    assert (summary.plan_id, summary.profit, len(leader.plans)) == (1, 12, 1)


@on_sqlite
def test_only_decisions_that_changed_are_written(leader, monkeypatch):
    leader.run(server("s", 100), app("huge", 200), *(app(f"a{n}") for n in range(50)))
    written = []
    save = decisions.save
    monkeypatch.setattr(decisions, "save", lambda to, rows: (written.extend(rows), save(to, rows)))
    leader.run(app("new"))
    assert written == ["new"]


@on_sqlite
def test_each_solve_gets_the_warm_start_of_the_one_before(leader, monkeypatch):
    given, made = [], []

    def solve(fleet, options, warm_start):
        given.append(warm_start)
        made.append(object())
        return replace(plan_fleet(fleet, options), warm_start=made[-1])

    monkeypatch.setattr(rounds, "plan_fleet", solve)
    leader.run(server("s"), app("a"))
    leader.run(app("b"))
    assert given == [None, made[0]]


def test_the_database_does_not_grow_with_the_number_of_plans(leader):
    leader.run(server("s"), app("a0"))
    for number in range(1, 6):
        leader.run(withdrawn(f"a{number - 1}"), app(f"a{number}"))
    with leader.database.reading() as connection:
        assert [summary.plan_id for summary in plans.summaries(connection, 99)] == [6, 5, 4]
        for table, rows in [("inventory", 2), ("decisions", 1), ("outbox", 0)]:
            assert connection.scalar(text(f"SELECT count(*) FROM {table}")) == rows

"""A removal or a withdrawal ends copies, even if the thing is back before the next solve."""

import json
import uuid

import pytest
from sqlalchemy import text

from mkcp_service.fleet import parse_fleet
from mkcp_service.parsing.input_limits import MAX_NAME_LENGTH
from mkcp_service.planning import plan_fleet
from mkcp_service.store.copies import current_decisions
from tests.support.events import app, removed, server, withdrawn
from tests.support.leader import Leader
from tests.support.marks import on_sqlite
from tests.support.store import apply
from tests.support.web import routes_over

pytestmark = pytest.mark.usefixtures("warm_engine")

RESTART = [("stop", "a", "s"), ("start", "a", "s")]
HERE = {"us": "s"}


@pytest.fixture
def leader(database):
    leader = Leader(database)
    leader.run(server("s", version=1), app("a", version=1))
    return leader


def steps_since(leader, plans=1):
    steps = [step for plan in leader.plans[plans:] for step in plan["steps"]]
    return [(step["action"], step["app"], step["server"]) for step in steps]


def in_one_batch(leader, events):
    leader.run(*events)


def a_batch_each(leader, events):
    for each in events:
        apply(leader.database, each)
    leader.run()


def during_a_solve(leader, events):
    leader.run(
        server(uuid.uuid4().hex, region="ap"), meanwhile=lambda: apply(leader.database, *events)
    )
    leader.run()


def before_a_restart(leader, events):
    apply(leader.database, *events)
    leader.restart()
    leader.run()


def a_solve_after_each(leader, events):
    for each in events:
        leader.run(each)


@pytest.mark.parametrize(
    "deliver", [in_one_batch, a_batch_each, during_a_solve, before_a_restart, a_solve_after_each]
)
@on_sqlite
def test_the_steps_do_not_depend_on_where_solves_fall(leader, deliver):
    cases = [
        ([removed("s"), server("s")], RESTART),
        ([withdrawn("a"), app("a")], RESTART),
        ([server("s", region="eu"), server("s")], RESTART),
        ([removed("s"), server("s", region="eu"), server("s")], RESTART),
        ([withdrawn("a"), removed("s"), server("s"), app("a")], RESTART),
        ([withdrawn("a"), app("a", running_on={})], RESTART),
        ([app("a", running_on=HERE), removed("s"), server("s")], RESTART),
        ([removed("s", version=1), server("s", version=3)], RESTART),
        ([withdrawn("a", version=2), app("a", version=3)], RESTART),
        ([removed("s", version=2), withdrawn("a", version=2), server("s", 9, "eu", version=2)], []),
        ([server("s", 11), server("s"), app("a", 2), app("a")], []),
    ]
    for events, expected in cases:
        plans = len(leader.plans)
        deliver(leader, events)
        assert (steps_since(leader, plans), leader.placed) == (expected, {"a": HERE}), events


@on_sqlite
@pytest.mark.parametrize("deliver", [in_one_batch, a_batch_each])
def test_a_later_running_on_has_the_last_word(leader, deliver):
    deliver(leader, [removed("s"), server("s"), app("a", running_on=HERE)])
    deliver(leader, [withdrawn("a"), app("a", running_on=HERE)])
    # Partitions keep no order, so an import may bring an app before its server.
    deliver(leader, [app("b", running_on={"us": "new"}), server("new")])
    assert (steps_since(leader), leader.placed) == ([], {"a": HERE, "b": {"us": "new"}})


def test_a_restart_is_announced_once_and_leaves_nothing_behind(leader):
    leader.run(server("e", region="eu"), app("b", {"us": 1, "eu": 1}))
    summary = leader.run(removed("e"), server("e", region="eu"), withdrawn("a"), app("a")).summary
    assert sorted(steps_since(leader, 2)[:2]) == [("stop", "a", "s"), ("stop", "b", "e")]
    assert steps_since(leader, 2)[2:] == [("start", "b", "e"), ("start", "a", "s")]
    assert {each["plan_id"] for each in leader.decisions.values()} == {3}
    assert (summary.moves, summary.evictions) == (1, 0)  # b was rehomed, and a is a new app

    assert leader.run(removed("unknown"), withdrawn("unknown")) is None
    with leader.database.reading() as connection:
        assert connection.scalar(text("SELECT count(*) FROM inventory")) == 4
    leader.hand_over()
    assert not leader.run(server("idle", region="ap")).published


@on_sqlite
def test_an_app_that_lost_its_server_keeps_its_claim_and_one_requested_anew_has_none(leader):
    leader.run(app("a", 10, profit=100), app("rival", 10, profit=105))  # not worth an eviction
    leader.run(removed("s"), server("s"))
    assert (steps_since(leader), leader.placed) == (RESTART, {"a": HERE})
    summary = leader.run(withdrawn("a"), app("a", 10, profit=100)).summary
    assert (leader.placed, summary.evictions) == ({"rival": HERE}, 0)


@on_sqlite
def test_a_server_in_another_region_is_left_before_it_is_stopped_unless_it_was_removed(leader):
    leader.run(server("t"), server("s", region="eu"))
    assert steps_since(leader) == [("start", "a", "t"), ("stop", "a", "s")]
    leader.run(removed("t"), server("t", region="eu"), server("s"))
    assert steps_since(leader, 2) == [("stop", "a", "t"), ("start", "a", "s")]


@on_sqlite
@pytest.mark.parametrize("name", ["s", "s" * MAX_NAME_LENGTH], ids=["short", "longest"])
def test_an_export_leads_to_the_same_restart(database, name):
    leader, namesake = Leader(database), f"{name[: MAX_NAME_LENGTH - 7]} (gone)"
    leader.run(server(name), server(namesake, 0), app("a"))
    apply(database, removed(name), server(name))
    fleet = parse_fleet(json.loads(routes_over(database).answer("/api/fleet", {}).body))
    assert fleet.apps["a"].running_on["us"] not in fleet.servers
    assert [(step.action, step.server) for step in plan_fleet(fleet).steps] == [("start", name)]


def test_the_search_and_the_decisions_agree_with_the_export(database):
    leader, routes = Leader(database), routes_over(database)

    def found(**wanted):
        return [
            each["app"] for each in json.loads(routes.answer("/api/apps", wanted).body)["items"]
        ]

    leader.run(
        *(server("s"), server("e", region="eu"), server("p", region="ap")),
        *(app("down"), app("half", {"us": 1, "eu": 1}), app("leaves"), app("vast", 99)),
        *(app(name, {"eu": 1}) for name in ("anew", "untouched")),
        *(app("corrected"), app("returns", {"ap": 1})),
    )
    apply(database, removed("s"), server("s"), server("t"), withdrawn("leaves"))
    apply(database, withdrawn("anew"), app("anew"), app("corrected", running_on={"us": "t"}))
    apply(database, server("p"), server("p", region="ap"))

    running = {"corrected": {"us": "t"}, "half": {"eu": "e"}, "untouched": {"eu": "e"}}
    fleet = parse_fleet(json.loads(routes.answer("/api/fleet", {}).body))
    with database.reading() as connection:
        decided = current_decisions(connection, list(fleet.apps))
    for name, each in fleet.apps.items():
        exported = {r: at for r, at in (each.running_on or {}).items() if at in fleet.servers}
        assert exported == running.get(name, {})
    assert {name: each.servers for name, each in decided.items()} == running | {"vast": None}
    reports = json.loads(routes.answer("/api/apps", {}).body)["items"]
    shown = {each["app"]: each["servers"] for each in reports if each["status"] == "placed"}
    assert shown == running
    for each in reports:
        assert json.loads(routes.answer("/api/app", {"id": each["app"]}).body) == each
    assert found(status="placed") == list(running)
    assert found(status="pending") == ["anew", "down", "returns"]
    assert [found(server=name) for name in "step"] == [
        ["leaves"], ["corrected"], ["half", "untouched"], []
    ]  # fmt: skip

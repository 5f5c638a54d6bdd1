"""Servers that cost money, in the daemon."""

import json

import pytest

from tests.support.events import app, done, server, withdrawn
from tests.support.leader import Confirming, Leader
from tests.support.marks import on_sqlite
from tests.support.web import routes_over

pytestmark = [on_sqlite, pytest.mark.usefixtures("warm_engine")]

SERVERS = [server("cheap", 8, cost=30), server("dear", 4, cost=40)]


def figures(leader):
    routes = routes_over(leader.database, terms=leader.settings.terms())
    plan = json.loads(routes.answer("/api/status", {}).body)["plan"]
    return plan["profit"], plan["server_cost"], plan["server_cost_bound"], plan["idle_servers"]


def test_the_fast_path_fills_servers_in_use_and_a_solve_switches_one_off(database):
    leader = Leader(database)
    leader.run(*SERVERS, app("a", 4, 100))
    assert figures(leader) == (70, 30, 30, 1)
    leader.between(app("b", 3, 100))
    assert (leader.placed["b"], figures(leader)) == ({"us": "cheap"}, (170, 30, None, 1))
    leader.between(app("poor", 4, 20), app("c", 4, 100))
    leader.run()
    assert (leader.placed.keys(), figures(leader)) == ({"a", "b", "c"}, (230, 70, 70, 0))
    leader.run(withdrawn("a"), withdrawn("poor"))
    assert figures(leader) == (170, 30, 30, 1)


def test_with_even_packing_the_fast_path_takes_the_emptiest_server(database):
    leader = Leader(database, packing="even")
    leader.run(server("s1"), server("s2"), app("a", 4, running_on={"us": "s1"}))
    leader.between(app("b", 1))
    assert leader.placed["b"] == {"us": "s2"}


def test_a_server_is_emptied_by_confirmed_steps_and_stays_so(database):
    leader = Confirming(database)
    apps = [app(name, 2, 100, running_on={"us": name}) for name in ("cheap", "dear")]
    assert leader.after(*SERVERS, *apps) == [("start", "dear", "cheap"), ("stop", "dear", "dear")]
    for key in list(leader.steps.values()):
        assert leader.after(done(*key)) == []
    assert figures(leader)[:2] == (170, 30)

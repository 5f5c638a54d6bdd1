import json

import pytest

from tests.support.events import app, removed, server, withdrawn
from tests.support.leader import Leader
from tests.support.web import routes_over

pytestmark = pytest.mark.usefixtures("warm_engine")


def get(leader, path, **query):
    routes = routes_over(leader.database, terms=leader.settings.terms())
    return json.loads(routes.answer(path, query).body)


def test_the_budget_holds_over_the_window_across_leaders_and_then_frees_itself(database):
    settings = {"max_disrupted": 2, "disruption_window": 600}
    leader = Leader(database, **settings)
    leader.run(server("s"), *(app(f"poor{n}", 2, 1) for n in range(5)))
    assert leader.run(*(app(f"rich{n}", 2, 100) for n in range(3))).summary.evictions == 2
    leader.restart(**settings)
    leader.hand_over()
    leader.now += 599
    assert leader.run().summary.evictions == 0
    assert leader.run() is None
    assert get(leader, "/api/status")["window"] == {"seconds": 600, "spent": 2}
    leader.now += 2
    assert leader.run().summary.evictions == 1
    leader.now += 601
    assert leader.run() is None


def test_forced_moves_need_no_budget_and_spend_none(database):
    leader = Leader(database, max_disrupted=1, disruption_window=600)
    leader.run(server("s1"), *(app(f"a{n}", 5, 1) for n in range(2)))
    assert leader.run(server("s2"), server("s1", state="draining")).summary.moves == 2
    assert leader.run(app("rich", 5, 100)).summary.evictions == 1


@pytest.mark.parametrize("execution", ["assumed", "confirmed"])
def test_a_dry_run_shows_all_publishes_nothing_and_takes_nothing_as_done(database, execution):
    leader = Leader(database, dry_run=True, execution=execution)
    running = [app(name, 5, 1, running_on={"us": "s"}) for name in ("poor", "leaves")]
    leader.run(server("s"), server("dies", 1), *running, app("rich", 10, 100))
    for events in ([withdrawn("leaves")], [removed("dies")]):
        leader.hand_over()
        summary = leader.run(*events).summary
        assert (summary.plan_id, summary.dry_run, summary.starts, summary.evictions) == (
            1,
            True,
            1,
            1,
        )
    assert leader.run() is None
    assert not any(leader.sent.values())
    assert get(leader, "/api/app", id="rich")["servers"] == {"us": "s"}
    assert [each["app"] for each in get(leader, "/api/apps", status="rejected")["items"]] == [
        "poor"
    ]
    assert [step["app"] for step in get(leader, "/api/steps")["items"]] == ["poor", "rich"]
    exported = {each["id"]: each.get("running_on") for each in get(leader, "/api/fleet")["apps"]}
    assert exported == {"poor": {"us": "s"}, "rich": None}

    leader.restart(execution=execution)
    leader.run()
    steps = [(step["action"], step["app"]) for plan in leader.plans for step in plan["steps"]]
    assert steps == [("stop", "poor"), ("start", "rich")]
    assert not get(leader, "/api/status")["plan"]["dry_run"]

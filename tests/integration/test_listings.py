"""The paged JSON, and the metrics that are read from the database, on both databases."""

import json

import pytest

from mkcp_service.store import plans, positions
from mkcp_service.web.metrics import Metrics
from tests.support.events import app, removed, server, withdrawn
from tests.support.marks import on_sqlite
from tests.support.store import apply
from tests.support.web import plan, routes_over

pytestmark = pytest.mark.usefixtures("warm_engine")


class Api:
    def __init__(self, database, leads=True):
        self.metrics = Metrics()
        self.routes = routes_over(database, self.metrics, leads)

    def get(self, name, **parameters):
        response = self.routes.answer(f"/api/{name}", {k: str(v) for k, v in parameters.items()})
        return response.status, json.loads(response.body)

    def every(self, name, **parameters):
        """All items, two to a page."""
        items, cursor = [], {}
        while True:
            status, page = self.get(name, limit=2, **parameters, **cursor)
            assert status == 200, page
            assert len(page["items"]) == 2 or page["next"] is None
            items += page["items"]
            if page["next"] is None:
                return items
            cursor = {"after": page["next"]}

    def apps(self, **parameters):
        return [each["app"] for each in self.every("apps", **parameters)]


def test_the_lists_follow_the_plans(database):
    api = Api(database)
    for name in ("apps", "regions", "servers", "plans", "steps"):
        assert api.get(name) == (200, {"items": [], "next": None})

    plan(
        database,
        server("s1", {"cpu": 0.3, "gpu": 0}),
        server("S1", 8, "eu"),
        server("us", 8, "ap", state="cordoned"),  # a server with a region's name
        server("idle", 1, "ap"),
        *(app("50%", 0.1), app("a_b", 0.2), app("aXb", {"eu": 2}), app("Ünï/", {"eu": 1})),
        app("vast", 9),
    )
    assert api.apps() == ["50%", "aXb", "a_b", "vast", "Ünï/"]
    assert [api.apps(search=text) for text in ("%", "_", "AX", "ï/", "'")] == [
        ["50%"], ["a_b"], ["aXb"], ["Ünï/"], []
    ]  # fmt: skip
    assert [api.apps(server=name) for name in ("s1", "S1", "us")] == [
        ["50%", "a_b"], ["aXb", "Ünï/"], []
    ]  # fmt: skip
    assert [each["id"] for each in api.every("servers")] == ["S1", "idle", "s1", "us"]
    resources = {"cpu": {"used": 0.3, "capacity": 0.3}, "gpu": {"used": 0, "capacity": 0}}
    assert api.every("servers", region="us") == [
        {"id": "s1", "region": "us", "state": "active", "apps": 2, "resources": resources}
    ]
    assert [
        (each["region"], each["servers"], each["fullness"]) for each in api.every("regions")
    ] == [
        ("ap", {"active": 1, "cordoned": 1}, [2, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        ("eu", {"active": 1}, [0, 0, 0, 1, 0, 0, 0, 0, 0, 0]),
        ("us", {"active": 1}, [0, 0, 0, 0, 0, 0, 0, 0, 0, 1]),
    ]
    assert sorted(step["app"] for step in api.every("steps")) == api.apps(status="placed")

    apply(database, withdrawn("50%"), withdrawn("never-known"), app("new", 0.1))
    statuses = {"placed": ["aXb", "a_b", "Ünï/"], "rejected": ["vast"]}
    statuses |= {"pending": ["new"], "withdrawn": ["50%"]}
    assert {status: api.apps(status=status) for status in statuses} == statuses
    assert len(api.apps()) == 6
    for report in api.every("apps"):
        assert api.get("app", id=report["app"]) == (200, report)

    plan(database, removed("idle"), removed("us"))
    plan(database, withdrawn("aXb"))
    assert [each["region"] for each in api.every("regions")] == ["eu", "us"]
    assert [(each["id"], each["apps"]) for each in api.every("servers")] == [("S1", 1), ("s1", 2)]
    assert [each["plan_id"] for each in api.every("plans")] == [3, 2, 1]
    assert [step["app"] for step in api.every("steps", plan=2)] == ["50%", "new"]
    assert api.get("steps", plan=9)[0] == 404


@on_sqlite
def test_a_bad_parameter_is_named(database):
    api = Api(database)
    for name, parameter, value in [
        ("apps", "limit", 0),
        ("apps", "limit", 1001),
        ("apps", "status", "running"),
        ("apps", "serach", "x"),
        ("apps", "search", "\0"),
        ("plans", "after", "x"),
        ("steps", "plan", "9" * 30),
    ]:
        status, answer = api.get(name, **{parameter: value})
        assert (status, parameter in answer["error"]) == (400, True)


def test_the_leader_alone_measures_the_work_that_waits(database):
    api = Api(database)
    value = api.metrics.registry.get_sample_value
    apply(database, server("s1"), app("a", running_on={"us": "s1"}))
    apply(database, app("b"))
    assert value("mkcp_unplanned_change_age_seconds") > 0
    with database.transaction() as connection:
        first = plans.oldest_arrival(connection)
        positions.set_gap_in_events(connection, "expired")
    assert value("mkcp_ingest_halted") == 1

    arrivals = plan(database).arrivals
    assert (min(arrivals), sum(arrivals.values())) == (first, 3)
    assert value("mkcp_unplanned_change_age_seconds") == 0
    api.metrics.observe_decisions(100, {99.5: 4, 93: 1})
    buckets = [
        value("mkcp_decision_latency_seconds_bucket", {"le": le}) for le in ("0.3", "1.0", "10.0")
    ]
    assert (buckets, value("mkcp_decision_latency_seconds_sum")) == ([0, 4, 5], 9)

    standby = {family.name for family in Api(database, leads=False).metrics.registry.collect()}
    leaders_own = {family.name for family in api.metrics.registry.collect()} - standby
    assert {"mkcp_apps", "mkcp_rejected_apps", "mkcp_servers", "mkcp_resource_used"} <= leaders_own

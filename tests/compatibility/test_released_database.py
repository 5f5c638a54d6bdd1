"""Opens databases that commit aff7144 wrote. `released/write_databases.py` says how it did."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from urllib.parse import parse_qsl

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from mkcp_service.store import decisions, execution
from mkcp_service.store.schema import metadata
from tests.compatibility.released.events import EVENTS, send
from tests.support.events import app
from tests.support.leader import Leader
from tests.support.promise import placed
from tests.support.site import Site
from tests.support.web import routes_over

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def released(database_url):
    """Restores the dump, and gives what the released code answered from it."""
    dialect = database_url.partition(":")[0]
    dump = (RELEASED / f"{dialect}.sql").read_text(encoding="utf-8")
    if dialect == "sqlite":
        with closing(sqlite3.connect(database_url.removeprefix("sqlite:///"))) as connection:
            connection.executescript(dump)
    else:
        with psycopg.connect(database_url) as connection:
            connection.execute(dump)
    return json.loads((RELEASED / f"{dialect}.json").read_text())


def without_new_fields(current, released):
    if isinstance(current, dict) and isinstance(released, dict):
        return {k: without_new_fields(v, released[k]) for k, v in current.items() if k in released}
    if isinstance(current, list) and isinstance(released, list) and len(current) == len(released):
        return list(map(without_new_fields, current, released))
    return current


def test_it_is_migrated_and_gives_the_same_answers(released, database):
    """The `database` fixture migrates what `released` has restored."""
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []

    routes = routes_over(database)
    del released["outbox"], released["/api/status"]["version"]
    # That release showed the last decision even after `running_on: {}`. Now the app is pending.
    for report in [*released["/api/apps"]["items"], *released.values()]:
        if report.get("app") == "db":
            report.update(status="pending", plan_id=None, servers=None)
    for address, before in released.items():
        path, _, query = address.partition("?")
        now = json.loads(routes.answer(path, dict(parse_qsl(query))).body)
        assert (now if path == "/api/fleet" else without_new_fields(now, before)) == before, address


@pytest.mark.usefixtures("warm_engine")
def test_what_it_had_placed_counts_as_confirmed_once_execution_is(released, database):
    leader = Leader(database, execution="confirmed")
    leader.planner.run_round(leader.fence)
    with database.reading() as connection:
        shop = decisions.load(connection)["shop"]
        steps = {(step.action, step.app) for step in execution.load_steps(connection)}
    assert shop.running == shop.servers == {"us": "us-1", "eu": "eu-1"}
    assert {("start", "db"), ("stop", "leaving")} <= steps
    assert "shop" not in {name for _, name in steps}


@pytest.mark.usefixtures("warm_engine")
def test_the_daemon_publishes_what_waited_and_plans_on(
    released, database_url, own_broker, tmp_path
):
    with Site(own_broker.address, database_url, tmp_path) as site:
        site.kafka = replace(site.kafka, topic_prefix="mkcp")
        send(site, [each for batch in EVENTS["batches"] for each in batch])
        site.send(app("old", version=4), app("later"))  # the first is older than its tombstone
        daemon = site.serve()
        decided = site.settle()  # which replays the old plans and the new ones together

        for channel, waiting in released["outbox"].items():
            sent = [
                [part and part.decode() for part in (record.key, record.value)]
                for record in site.records(channel)
            ]
            assert [each for each in waiting if each not in sent] == [], channel
        assert daemon.metric("mkcp_events_total") == 2  # it read on from the stored offsets
        assert daemon.metric("mkcp_events_total", outcome="outdated") == 1

        new_plans = site.plans()[len(released["outbox"]["plans"]) :]
        assert new_plans[0]["corrections"] == [{"app": "db", "running_on": {}}]
        steps = {(step["action"], step["app"]) for plan in new_plans for step in plan["steps"]}
        assert {("start", "db"), ("stop", "leaving"), ("stop", "café")} <= steps
        assert placed(decided).keys() == {"shop", "db", "blog", "café", "new", "later"}
        assert placed(decided)["shop"] == {"us": "us-1", "eu": "eu-1"}

        assert daemon.command("status").returncode == 0
        assert "group acme is at its limit of 1" in daemon.command("explain", "shop-lite").stdout
        assert not daemon.logged("ERROR")

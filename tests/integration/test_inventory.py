import random

import pytest
from sqlalchemy import text

from mkcp_service.fleet import Policy
from mkcp_service.parsing.input_limits import MAX_INTEGER, MAX_NAME_LENGTH
from mkcp_service.settings import Terms
from mkcp_service.store import inventory, plans
from mkcp_service.store.mirror import Mirror
from tests.support.events import app, churn, event, plain_replay, removed, server, withdrawn
from tests.support.store import apply


def fleet_in(database):
    with database.reading() as connection:
        return Mirror(connection, Policy()).fleet


@pytest.mark.parametrize("together", [True, False], ids=["one batch", "a batch each"])
@pytest.mark.parametrize(
    ("events", "effects", "profit"),
    [
        ([app("a", profit=2, version=2), app("a", profit=1, version=1)], [True, False], 2),
        ([app("a", profit=1, version=1), app("a", profit=9, version=1)], [True, False], 1),
        ([withdrawn("a", version=2), app("a", version=1)], [True, False], None),
        (
            [app("a", version=3), withdrawn("a", version=3), app("a", version=3)],
            [True, True, False],
            None,
        ),
        ([withdrawn("a", version=2), app("a", profit=3, version=3)], [True, True], 3),
        ([app("a", version=5), app("a", profit=7), app("a", version=4)], [True, True, False], 7),
        ([server("a", version=9), app("a", profit=1, version=1)], [True, True], 1),
    ],
    ids=["older", "repeat", "after removal", "removal ties", "revival", "unversioned", "kinds"],
)
def test_versions(database, together, events, effects, profit):
    batches = [events] if together else [[each] for each in events]
    assert [effect for batch in batches for effect in apply(database, *batch)] == effects
    request = fleet_in(database).apps.get("a")
    assert (request and request.profit) == profit


def test_any_order_of_versioned_events_gives_the_same_inventory(database):
    events = churn(seed=1, count=2_000, apps=150, servers=10)
    shuffled = random.Random(2).sample(events * 2, 2 * len(events))
    with database.reading() as connection:
        following = Mirror(connection, Policy())
    for start in range(0, len(shuffled), 170):
        apply(database, *shuffled[start : start + 170])
        with database.reading() as connection:
            following.refresh(connection)

    servers, apps = plain_replay(events)
    fleet = fleet_in(database)
    assert {s.id: s.capacity["cpu"] for s in fleet.servers.values()} == {
        name: data["capacity"] for name, data in servers.items()
    }
    assert {a.id: a.profit for a in fleet.apps.values()} == {
        name: data["profit"] for name, data in apps.items()
    }
    assert following.fleet == fleet


def test_running_on_corrects_the_record_and_silence_keeps_it(database):
    apply(database, app("a", running_on={"us": "s1"}, version=2), app("a", profit=3, version=3))
    apply(database, app("a", running_on={"us": "s2"}, version=1))
    assert fleet_in(database).apps["a"].running_on == {"us": "s1"}
    apply(database, app("a", running_on={}))
    assert fleet_in(database).apps["a"].running_on is None


def test_the_most_awkward_values_that_are_accepted_can_be_stored(database):
    rng = random.Random(0)  # random, as PostgreSQL compresses index entries
    long = [
        "".join(chr(rng.randrange(0x20000, 0x2A000)) for _ in range(MAX_NAME_LENGTH)) for _ in "ab"
    ]
    odd = ["%s %(a)s :x ?", "'; --", '"{a,b}"\\', "NULL"]
    apply(
        database,
        *(app(name, version=MAX_INTEGER) for name in long + odd),
        event("overlap.set", apps=long, loss=1e-30),
        event("limit.set", id="g", value=MAX_INTEGER),
        event("limit.set", id="none", value=0),
        event("market.set", id="m", value=1e15),
    )
    assert not any(apply(database, *(withdrawn(name, version=0) for name in long + odd)))
    fleet = fleet_in(database)
    assert fleet.apps.keys() == {*long, *odd}
    assert fleet.overlaps == {tuple(sorted(long)): 1e-30}
    assert (fleet.limits, fleet.markets) == ({"g": MAX_INTEGER, "none": 0}, {"m": 1e15})


def test_tombstones_go_once_they_are_planned_for_and_old(database):
    def left_after_pruning(keep_seconds):
        with database.exclusive() as connection:
            inventory.prune_tombstones(connection, keep_seconds)
            return set(connection.scalars(text("SELECT id FROM inventory WHERE kind = 'server'")))

    apply(database, server("kept"), removed("plain"), removed("versioned", version=1))
    assert left_after_pruning(0) == {"kept", "plain", "versioned"}
    with database.exclusive() as connection:
        plans.mark_solved(connection, 1, Terms(Policy()), False, None)
    assert left_after_pruning(3600) == {"kept", "versioned"}
    assert left_after_pruning(0) == {"kept"}

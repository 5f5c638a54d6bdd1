"""Random histories lead to the same fleet wherever the solves fall among their events."""

import random
from contextlib import closing

import pytest
from sqlalchemy import make_url

from mkcp_service.store.database import Database
from mkcp_service.store.migrate import migrate
from tests.support.events import app, removed, server, withdrawn
from tests.support.leader import Leader
from tests.support.store import apply

pytestmark = pytest.mark.usefixtures("warm_engine")

HOMES = {"s0": "us", "s1": "us", "s2": "eu", "s3": "eu"}
APPS = {
    "a0": {"us": "s0"},
    "a1": {"us": "s1"},
    "a2": {"eu": "s2"},
    "a3": {"us": "s0", "eu": "s3"},
    "a4": {"us": "s1", "eu": "s2"},
    "reporter": {"us": "s0", "eu": "s2"},  # each of its requests says where it really runs
}
ROOM = 100  # for all, so that no app is moved by choice


def request(name, **more):
    return app(name, dict.fromkeys(APPS[name], 1), **more)


def history(rng, length=14):
    """Events, each with whether it takes effect. Things tend to come back soon after they go."""
    events, versioned, name = [], rng.random() < 0.5, None
    for number in range(1, length + 1):
        if name is None or rng.random() < 0.5:
            name = rng.choice([*HOMES, *APPS])
        more, goes = {"version": number} if versioned else {}, rng.random() < 0.35
        if name in APPS:
            each = withdrawn(name, **more) if goes else request(name, **more)
        else:
            region = HOMES[name] if rng.random() < 0.7 else rng.choice(["us", "eu"])
            each = removed(name, **more) if goes else server(name, ROOM, region, **more)
        events.append((each, True))
        if versioned and rng.random() < 0.2:
            events.append((rng.choice(events)[0], False))
    return events


class World:
    """What really runs, given what happens to the servers and an executor that obeys the plans."""

    def __init__(self, leader):
        self.leader, self.plans_done = leader, 0
        self.copies = {(name, *at) for name, places in APPS.items() for at in places.items()}
        self.untouched = set(self.copies)
        self.of_old_requests = set()
        leader.run(
            *(server(name, ROOM, region) for name, region in HOMES.items()),
            # Or a solve that found a region empty would rightly evict apps from both.
            *(server(f"spare-{region}", ROOM, region) for region in ("us", "eu")),
            *(request(name, running_on=places) for name, places in APPS.items()),
        )

    def happen(self, events):
        """Ingests `events` as one batch."""
        sent = [self._witness(each) if fresh else each for each, fresh in events]
        assert apply(self.leader.database, *sent) == [fresh for _, fresh in events]

    def solve(self, meanwhile=()):
        waiting = [meanwhile]
        self.leader.run(meanwhile=lambda: self.happen(waiting.pop()))
        for plan in self.leader.plans[self.plans_done :]:
            self.plans_done += 1
            for step in plan["steps"]:
                copy = step["app"], step["region"], step["server"]
                if step["action"] == "stop":
                    self._end({copy})
                else:
                    assert copy not in self.copies
                    self.copies.add(copy)
        for events in waiting:  # there was nothing to solve
            self.happen(events)

    def outcome(self):
        """The regions in which each app runs, and the copies that have run all along."""
        placed = self.leader.placed
        assert self.copies == {(name, *at) for name in placed for at in placed[name].items()}
        assert not self.of_old_requests
        untouched = {copy for copy in self.untouched if copy[0] != "reporter"}
        return {copy[:2] for copy in self.copies}, untouched

    def _witness(self, event):
        kind, name = event["type"], event["data"]["id"]
        own = {copy for copy in self.copies if copy[0] == name}
        if kind == "server.removed":
            self._end({copy for copy in self.copies if copy[2] == name})
        elif kind == "app.withdrawn":
            self.of_old_requests |= own
        elif name == "reporter":
            self.of_old_requests -= own
            return event | {"data": event["data"] | {"running_on": {r: at for _, r, at in own}}}
        return event

    def _end(self, copies):
        for each in (self.copies, self.untouched, self.of_old_requests):
            each.difference_update(copies)


def a_solve_after_every_event(world, events, _):
    for each in events:
        world.happen([each])
        world.solve()


def one_solve_at_the_end(world, events, _):
    world.happen(events)


def at_random(world, events, rng):
    while events:
        size = rng.randint(1, 4)
        batch, events = events[:size], events[size:]
        rng.choice([world.happen, world.solve])(batch)
        if rng.random() < 0.3:
            rng.choice([world.leader.restart, world.leader.hand_over])()


@pytest.mark.parametrize("seed", range(6))
def test_the_outcome_does_not_depend_on_where_solves_fall(seed, tmp_path):
    rng = random.Random(seed)
    events, outcomes = history(rng), []
    for schedule in (a_solve_after_every_event, one_solve_at_the_end, at_random):
        with closing(Database(make_url(f"sqlite:///{tmp_path}/{schedule.__name__}"))) as database:
            migrate(database)
            world = World(Leader(database))
            schedule(world, events, rng)
            world.solve()
            outcomes.append(world.outcome())
    assert outcomes[0] == outcomes[1] == outcomes[2]

"""A fleet as it really is, with an executor that is slow and unreliable. It knows mkcp only by the
records of its topics, and raises `AssertionError` as soon as a promise is broken."""

import heapq
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from tests.support.events import app, event, removed, server, withdrawn
from tests.support.promise import seats

Record = dict[str, Any]
Key = tuple[int, int]
Seat = tuple[str, int]  # region and replica
Copy = tuple[str, Seat, str]  # app, seat and server

_REGIONS = ("us", "eu")
_FAILS, _NEVER_ANSWERS, _IS_LATE, _REPEATS = 0.05, 0.01, 0.02, 0.05


class UnreliableFleet:
    """Times are in units of which `timeout` is the daemon's step timeout."""

    def __init__(self, seed: int, apps: int, timeout: float, replicas: bool = False) -> None:
        self._rng, self._size, self._timeout = random.Random(seed), apps, timeout
        self._has_replicas = replicas
        self.is_calm = False  # no more changes, and no more faults
        self.counts: Counter[str] = Counter()
        self.servers: dict[str, Record] = {}
        self.requested: dict[str, Record] = {}
        self.copies: set[Copy] = set()  # with those that are starting
        self._up: set[Copy] = set()
        self._known: dict[str, Record] = {}  # every request so far
        self._gone: list[Record] = []
        self._pending: dict[Key, Record] = {}
        self._done: set[Key] = set()
        self._busy: set[Copy] = set()
        self._calendar: list[tuple[float, int, Callable[[], None]]] = []
        self._moves: dict[Key, Copy] = {}  # by its start: the old copy of each move
        self._failed_moves: dict[tuple[str, Seat], int] = {}  # app and seat to plan
        #: An app whose move failed, the plan of that move, and the plan that stopped its last copy.
        self._last_copies_stopped: set[tuple[str, int, int]] = set()
        self._numbers, self._now, self._last_part = count(), 0.0, (0, 0)
        self._out: list[tuple[str, Record]] = []
        for number in range(max(4, apps // (4 - seed % 2))):  # full, or with some room
            capacity = {"cpu": self._rng.choice([16, 24, 32]), "memory": 64}
            labels = {"zone": "abc"[number % 3]}
            self._set_server(
                server(f"s{number}", capacity, _REGIONS[number % 2], labels=labels)["data"]
            )
        self._send("g", event("limit.set", id="g", value=apps // 15))
        if replicas:
            self._send("q", event("quota.set", id="q", value=apps // 2))
        for _ in range(apps // (2 if replicas else 1)):
            self._request()

    @property
    def is_idle(self) -> bool:
        return not (self._pending or self._calendar or self._out)

    def take_events(self) -> list[tuple[str, Record]]:
        """Each with its key."""
        events, self._out = self._out, []
        return events

    def change(self) -> None:
        rng, chance = self._rng, self._rng.random()
        scalable = sorted(name for name, each in self.requested.items() if "replicas" in each)
        if chance < 0.3 and scalable:
            self._request(self.requested[rng.choice(scalable)] | {"replicas": rng.randint(2, 5)})
        elif chance < 0.9:
            name = rng.choice(sorted(self.requested))
            self._send(name, withdrawn(name))
            del self.requested[name]
            self._request(self._known[name] if chance < 0.05 else None)
        elif chance < 0.95 and len(self._gone) < 2:
            lost = self.servers.pop(rng.choice(sorted(self.servers)))
            for copy in [copy for copy in self.copies if copy[2] == lost["id"]]:
                self.copies.remove(copy)
                self._failed_moves.pop(copy[:2], None)
            self._up &= self.copies
            self._send(lost["id"], removed(lost["id"]))
            self._gone.append(lost)
            self._at(rng.choice([0, 1, 3]) * self._timeout, self._bring_back)
        else:
            name = rng.choice(sorted(self.servers))
            self._set_server(self.servers[name] | {"state": "draining"})
            self._at(2 * self._timeout, lambda: self._end_drain(name))

    def read(self, part: Record) -> None:
        """A record of the plans topic."""
        if (place := (part["plan_id"], part["part"])) <= self._last_part:
            return
        assert place[0] <= self._last_part[0] + 1, f"plan {place[0] - 1} is missing"
        self._last_part = place
        for voided in part.get("voided", []):
            self._note_failure((voided["plan_id"], voided["id"]))
            self.counts["voided"] += bool(
                self._pending.pop((voided["plan_id"], voided["id"]), None)
            )
        for step in part["steps"]:
            self.counts["steps"] += 1
            if "id" in step:
                self._pending[part["plan_id"], step["id"]] = step
                self._note_move(part["plan_id"], step)
            elif step["action"] == "start":
                self._take_room(step)
            else:
                self.copies.discard(_copy_of(step))

    def _note_move(self, plan_id: int, step: Record) -> None:
        if step.get("downtime"):
            self._failed_moves.pop(_copy_of(step)[:2], None)
        elif step["action"] == "stop":
            for number in step.get("after", []):
                if _is_same_app_copy(self._pending[plan_id, number], step):
                    self._moves[plan_id, number] = _copy_of(step)

    def advance(self, now: float) -> None:
        self._now = now
        while self._calendar and self._calendar[0][0] <= now:
            heapq.heappop(self._calendar)[2]()
        ready = list(self._ready())
        for key in self._rng.sample(ready, len(ready) if self.is_calm else -(-len(ready) // 2)):
            self._begin(key, self._pending.pop(key))

    def check_end(self, placements: list[tuple[str, Record | None]], exported: Record) -> None:
        """`placements` are all the records of that topic, each with its key."""
        evictions = defaultdict(list)
        for name, each in placements:
            if each and (each["status"] == "rejected" or "short" in each):
                evictions[name].append(each["plan_id"])
        lost = [
            name
            for name, moved, stopped in self._last_copies_stopped
            if not any(moved < plan_id <= stopped for plan_id in evictions[name])
        ]
        assert not lost, f"failed moves lost their old copies: {lost}"
        latest = {name: each for name, each in dict(placements).items() if each}
        assert latest.keys() == self.requested.keys()
        believed = {a["id"]: seats(a["running_on"]) for a in exported["apps"] if "running_on" in a}
        assert believed == self._running(), set(map(str, believed.items())) ^ set(
            map(str, self._running().items())
        )
        for name, each in latest.items():
            desired = each.get("servers", {})
            assert seats(desired) == seats(each.get("running", desired)), each
            assert seats(desired) == believed.get(name, {}), each

    def _running(self) -> dict[str, dict[Seat, str]]:
        found: dict[str, dict[Seat, str]] = defaultdict(dict)
        for name, seat, host in self.copies:
            assert found[name].setdefault(seat, host) == host, f"{name} runs twice in {seat}"
        return dict(found)

    def _ready(self) -> Iterator[Key]:
        busy = set(self._busy)
        for key, step in self._pending.items():
            is_free = all((key[0], other) in self._done for other in step.get("after", []))
            if is_free and _copy_of(step) not in busy:
                yield key
            busy.add(_copy_of(step))

    def _begin(self, key: Key, step: Record) -> None:
        rng, copy, is_start = self._rng, _copy_of(step), step["action"] == "start"
        luck = 1.0 if self.is_calm else rng.random()
        is_late = not self.is_calm and rng.random() < _IS_LATE
        if is_start:
            self._take_room(step)
        self._busy.add(copy)

        def end() -> None:
            self._busy.discard(copy)
            is_silent = luck < _NEVER_ANSWERS
            works = rng.random() < 0.5 if is_silent else luck >= _NEVER_ANSWERS + _FAILS
            works &= not is_start or copy in self.copies  # unless its server has died
            if is_start and works:
                self._up.add(copy)
            elif is_start != works:
                self._end_copy(key, step)
                self._note_failure(key)
            self.counts["never answered" if is_silent else "done" if works else "failed"] += 1
            if not is_silent:
                self._at(slow_answer, lambda: self._answer(key, step, works))

        # A late answer comes from a step that takes long, or is itself held up.
        delay = rng.uniform(1, 3) * self._timeout * is_late
        slow_step, slow_answer = (delay, 0.0) if rng.random() < 0.5 else (0.0, delay)
        self.counts["late"] += is_late
        self._at(slow_step + rng.uniform(0, 0.2) * self._timeout, end)

    def _answer(self, key: Key, step: Record, works: bool) -> None:
        data = {"plan_id": key[0], "id": key[1]}
        answer = event("step.done", **data) if works else event("step.failed", **data, error="no")
        self._send(step["app"], answer)
        if works:
            self._done.add(key)
        if not self.is_calm and self._rng.random() < _REPEATS:
            self.counts["repeated"] += 1
            self._at(
                self._rng.uniform(0, 3) * self._timeout, lambda: self._send(step["app"], answer)
            )

    def _end_copy(self, key: Key, step: Record) -> None:
        copy = _copy_of(step)
        was_up = copy in self._up
        self.copies.discard(copy)
        self._up.discard(copy)
        is_last = was_up and not any(each[:2] == copy[:2] for each in self._up)
        if is_last and copy[:2] in self._failed_moves:
            self._last_copies_stopped.add((copy[0], self._failed_moves.pop(copy[:2]), key[0]))

    def _note_failure(self, key: Key) -> None:
        """Of a step, in fact or in the daemon's eyes."""
        copy = self._moves.pop(key, None)
        if copy and copy[0] in self.requested and copy in self._up:
            self.counts["failed moves"] += 1
            self._failed_moves[copy[:2]] = key[0]

    def _take_room(self, step: Record) -> None:
        if host := self.servers.get(step["server"]):
            self.copies.add(_copy_of(step))
            tenants = [self._known[name] for name, _, own in self.copies if own == host["id"]]
            for resource, capacity in host["capacity"].items():
                load = sum(each["demand"][host["region"]][resource] for each in tenants)
                assert load <= capacity, f"{step} overfills its server"
            tags = [each["apart"] for each in tenants if "apart" in each]
            assert len(set(tags)) == len(tags), f"{step} brings apps together"
            own = self._known[step["app"]]
            assert tenants.count(own) <= own.get("max_per_server", len(tenants)), step

    def _request(self, data: Record | None = None) -> None:
        rng = self._rng
        if data is None:
            regions = rng.choice([_REGIONS, _REGIONS[:1], _REGIONS[1:]])
            demand = {r: {"cpu": rng.randint(1, 9), "memory": rng.randint(1, 20)} for r in regions}
            profit = round(sum(d["cpu"] for d in demand.values()) * rng.lognormvariate(2, 0.6), 2)
            rules = rng.choice([{}] * 6 + [{"apart": "db"}, {"groups": ["g"]}, {"pinned": True}])
            if self._has_replicas and rng.random() < 0.6:
                rules = _replica_rules(rng) | rules
                profit *= rules["replicas"]
            data = app(f"a{next(self._numbers)}", demand, profit, **rules)["data"]
        self.requested[data["id"]] = self._known[data["id"]] = data
        self._send(data["id"], event("app.requested", **data))

    def _bring_back(self) -> None:
        self._set_server(self._gone.pop(0) | {"state": "active"})

    def _end_drain(self, name: str) -> None:
        if name in self.servers:
            self._set_server(self.servers[name] | {"state": "active"})

    def _set_server(self, data: Record) -> None:
        self.servers[data["id"]] = data
        self._send(data["id"], event("server.updated", **data))

    def _send(self, key: str, record: Record) -> None:
        if record["type"] == "app.withdrawn":
            self._moves = {k: copy for k, copy in self._moves.items() if copy[0] != key}
        if record["type"].startswith("app."):  # Scaling down stops copies too.
            self._failed_moves = {k: n for k, n in self._failed_moves.items() if k[0] != key}
        self._out.append((key, record))

    def _at(self, delay: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._calendar, (self._now + delay, next(self._numbers), action))


def _copy_of(step: Record) -> Copy:
    return step["app"], (step["region"], step.get("replica", 0)), step["server"]


def _is_same_app_copy(one: Record, other: Record) -> bool:
    return (one["app"], one.get("replica")) == (other["app"], other.get("replica"))


def _replica_rules(rng: random.Random) -> Record:
    chances = {
        "min_replicas": 2,
        "min_available": rng.randint(1, 2),
        "spread": {"zone": "even"},
        "max_per_server": 1,
        "priority": 1,
        "groups": ["q"],
    }
    rules = {name: value for name, value in chances.items() if rng.random() < 0.3}
    return rules | {"replicas": rng.randint(2, 5)}

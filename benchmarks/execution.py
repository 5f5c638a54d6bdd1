"""Confirmed execution under faults: `python -m benchmarks.execution [--real]`.

An unreliable executor carries out the plans for a fleet that keeps changing, while daemons are
killed. By default the leader runs in this process, on a made-up clock, and is cut off at random
statements. With `--real`, two daemons run on a broker and PostgreSQL, and get SIGKILL.
"""

import argparse
import json
import random
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

from sqlalchemy import Engine, event, make_url

from benchmarks.unreliable_fleet import Record, UnreliableFleet
from mkcp_service.daemon import rounds
from mkcp_service.daemon.deciding.drafts import Draft
from mkcp_service.demo.processes import LocalBroker
from mkcp_service.fleet import encode_fleet
from mkcp_service.messages import Channel, Message
from mkcp_service.settings import DaemonSettings, PolicySettings, SolveSettings
from mkcp_service.store import execution, lease, outbox
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.store.migrate import migrate
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.reader import open_reader
from mkcp_service.streaming.sender import send_all
from mkcp_service.web.reports import DaemonView, current_fleet
from tests.support.postgres import local_postgres
from tests.support.site import Site
from tests.support.store import apply, serve_settings

_TIMEOUT, _RETRY_DELAY = 20.0, 5.0  # in ticks
_MOST_TICKS_TO_REST = 2_000


class Simulation:
    def __init__(
        self,
        database: Database,
        seed: int,
        apps: int = 80,
        replicas: bool = False,
        **policy: object,
    ) -> None:
        self._database, self._rng, self._now = database, random.Random(seed), 1e9
        self._fleet = UnreliableFleet(seed, apps, _TIMEOUT, replicas)
        self._settings = serve_settings(
            solve=SolveSettings(time_limit=0),
            policy=PolicySettings(**{"execution": "confirmed", "move_cost": 0.002} | policy),
            daemon=DaemonSettings(step_timeout=_TIMEOUT, retry_delay=_RETRY_DELAY),
        )
        self._placements: list[tuple[str, Record | None]] = []
        self._statements_left: int | None = None  # until the leader is cut off
        self._is_leading, self.counts = False, self._fleet.counts
        self._fence = lease.acquire(database, 0)
        self._planner = rounds.Planner(database, self._settings, lambda: self._now)

    def run(self, steps: int) -> Counter[str]:
        event.listen(Engine, "before_cursor_execute", self._maybe_kill)
        try:
            while self.counts["steps"] < steps:
                self._cycle()
            self._fleet.is_calm, self._statements_left = True, None
            deadline, quiet = self._now + _MOST_TICKS_TO_REST, 0
            while quiet < 3:
                assert self._now < deadline, "the fleet does not come to rest"
                quiet = 0 if self._cycle() else quiet + 1
        finally:
            event.remove(Engine, "before_cursor_execute", self._maybe_kill)
        view = DaemonView(self._database, self._settings.terms(), dict, bool)
        self._fleet.check_end(self._placements, json.loads(encode_fleet(current_fleet(view))))
        return self.counts

    def _cycle(self) -> bool:
        """A round, with life going on before it, during its solve and as it reconciles. Returns
        whether anything is left to do."""
        solve, adapt = rounds.plan_fleet, Draft.adapt

        def then_tick(work):
            def run(*arguments, **options):
                result = work(*arguments, **options)
                self._is_leading = False
                if not self._planner._lock.locked():  # noqa: SLF001
                    self._tick()
                self._is_leading = True
                return result

            return run

        self._tick()
        with (
            patch.object(rounds, "plan_fleet", then_tick(solve)),
            patch.object(Draft, "adapt", then_tick(adapt)),
            patch.object(rounds, "_MOST_LOCKED_SECONDS", self._rng.choice([0, 0, 60])),
        ):
            result = self._lead(self._planner.run_round, self._fence)
        with self._database.reading() as connection:
            unsettled = sum(execution.count_steps(connection).values())
            waiting = sum(outbox.depth(connection).values())
        return bool(result or unsettled or waiting or not self._fleet.is_idle)

    def _tick(self) -> None:
        fleet, rng = self._fleet, self._rng
        self._now += 1
        if not fleet.is_calm and rng.random() < 0.7:
            fleet.change()
        with self._database.transaction() as connection:
            channels = [Channel.PLANS, Channel.PLACEMENTS]
            while rng.random() < 0.95 and (batch := outbox.oldest(connection, channels)):
                for message in batch.messages:
                    record = message.value and json.loads(message.value)
                    if batch.channel is Channel.PLANS:
                        fleet.read(record)
                    else:
                        self._placements.append((message.key.decode(), record))
                outbox.acknowledge(connection, batch)
        fleet.advance(self._now)
        apply(self._database, *(record for _, record in fleet.take_events()))
        interim = self._lead(self._planner.run_interim, self._fence, self._now, True)
        assert not (interim and interim.has_failed)
        self.counts["plans between solves"] += bool(
            interim and interim.stored and interim.stored.summary
        )

    def _lead(self, work, *arguments):
        if self._statements_left is None and not self._fleet.is_calm:
            self._statements_left = self._rng.randrange(2_000)
        fence, self._is_leading = self._fence, True
        try:
            return work(*arguments)
        except (DatabaseError, lease.LeaseLostError):
            self._is_leading = False
            if fence == self._fence:
                assert self._statements_left is None, "it failed by itself"
                self.counts["kills"] += 1
                self._fence = lease.acquire(self._database, 0)
                self._planner = rounds.Planner(self._database, self._settings, lambda: self._now)
            return None
        finally:
            self._is_leading = False

    def _maybe_kill(self, *_: object) -> None:
        if self._is_leading and self._statements_left is not None:
            self._statements_left -= 1
            if self._statements_left < 0:
                self._statements_left = None
                raise DatabaseError("killed")


def run_for_real(site: Site, seed: int, apps: int, replicas: bool, steps: int) -> Counter[str]:
    timeout, rng = 4.0, random.Random(seed)
    settings = {"execution": "confirmed", "move_cost": 0.002, "lease": 2, "time_limit": 0.2}
    settings |= {"step_timeout": timeout, "retry_delay": 2, "solve_interval": 1}
    daemons = [site.start(**settings), site.start(**settings)]
    for daemon in daemons:
        daemon.wait_until_ready(900)
    fleet, began, next_kill = UnreliableFleet(seed, apps, timeout, replicas), time.monotonic(), 10.0
    with (
        open_producer(site.kafka) as producer,
        open_reader(site.kafka, site.topic("plans")) as plans,
    ):
        plans.read_from({0: 0})

        def tick() -> float:
            for fetched in plans.poll(0.02).values():
                for record in fetched.records:
                    fleet.read(json.loads(record.value))
            fleet.advance(now := time.monotonic() - began)
            events = fleet.take_events()
            messages = [Message(key.encode(), json.dumps(each).encode()) for key, each in events]
            send_all(producer, site.topic("events"), messages)
            return now

        def rests() -> bool:
            return (
                fleet.is_idle
                and not site.query("SELECT 1 FROM steps WHERE is_current")
                and site.rests()
            )

        changes = 0
        while fleet.counts["steps"] < steps:
            while changes < (now := tick()) * apps / 40:
                fleet.change()
                changes += 1
            if now > next_kill and all(daemon.is_ready() for daemon in daemons):
                victim = max(daemons, key=lambda daemon: daemon.leads + 1.2 * rng.random())
                victim.kill()
                victim.start()
                fleet.counts["kills"] += 1
                next_kill = now + rng.uniform(5, 15)
        fleet.is_calm, calm_since = True, tick()
        deadline = calm_since + 600
        while (now := tick()) < calm_since + 3:
            assert now < deadline, "the fleet does not come to rest"
            calm_since = calm_since if rests() else now
    records = site.records("placements")
    placements = [(each.key.decode(), each.value and json.loads(each.value)) for each in records]
    fleet.check_end(placements, daemons[0].wait_until_ready().get("/api/fleet"))
    assert not site.records("dead-letters")
    assert not any(daemon.logged("Traceback") for daemon in daemons)
    return fleet.counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--apps", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--policy", type=json.loads, default={}, help="as JSON, without --real")
    parser.add_argument("--replicas", action="store_true", help="with spreads, quotas and floors")
    parser.add_argument("--real", action="store_true")
    args, began = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if args.real:
            with (
                LocalBroker(folder) as broker,
                local_postgres() as postgres,
                Site(broker.wait_until_ready().address, postgres.new_database(), folder) as site,
            ):
                counts = run_for_real(site, args.seed, args.apps, args.replicas, args.steps)
        else:
            with closing(Database(make_url(f"sqlite:///{folder}/mkcp.db"))) as database:
                migrate(database)
                fleet = args.seed, args.apps, args.replicas
                counts = Simulation(database, *fleet, **args.policy).run(args.steps)
    print(", ".join(f"{count:,} {name}" for name, count in sorted(counts.items())))
    print(f"Every promise held, in {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()

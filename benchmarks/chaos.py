"""Strikes two replicas, the broker, PostgreSQL and PgBouncer under a stream of events.

    python -m benchmarks.chaos [--seed N] [--events N] [--kills N]

A replica mostly starts behind PgBouncer, in transaction mode, and at times connects directly.
At the end the plans must be whole, in order and lead to the placements, and the inventory must
equal a plain replay of the events. The seed fixes the events and the faults, but not the timing.
"""

import argparse
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

from mkcp_service.demo.processes import LocalBroker
from mkcp_service.messages import Message
from mkcp_service.settings import variable_of
from tests.support.events import app, churn, server
from tests.support.pgbouncer import local_pgbouncer
from tests.support.postgres import local_postgres
from tests.support.site import Site

LEASE = 2
POOLED_SHARE = 0.75  # of the restarts
SETTINGS = {
    "lease": LEASE,
    "solve_interval": 1,
    "time_limit": 0.2,
    "gap": 0.01,
    "max_disrupted": 20,
}


class Chaos:
    def __init__(self, site, broker, postgres, pooler, seed):
        self.site, self.broker, self.postgres, self.pooler = site, broker, postgres, pooler
        self.pooled_url = pooler.url(site.database_url)
        self.random = random.Random(seed)

    def schedule(self, kills):
        others = [
            self.kill_solver,
            self.stop_replica,
            self.pause_replica,
            self.restart_broker,
            self.crash_database,
            self.refuse_writes,
            self.kill_pgbouncer,
        ]
        faults = [self.kill_replica] * kills + others * max(1, kills // 25)
        return self.random.sample(faults, len(faults))

    def strike(self, fault, events):
        """At a random moment of the work that `events` cause."""
        # A ready victim, or most faults would meet a process that is only loading its code.
        victim = self.random.choice(self.site.daemons).wait_until_ready(120)
        self.site.send(*events)
        time.sleep(self.random.uniform(0, 1))
        fault(victim)

    def kill_replica(self, daemon):
        daemon.kill()
        self._restart(daemon)

    def stop_replica(self, daemon):
        daemon.process.terminate()
        assert daemon.process.wait(timeout=10) == 0
        self._restart(daemon)

    def kill_solver(self, daemon):
        daemon.solver().kill()

    def pause_replica(self, daemon):
        daemon.send_to_all(signal.SIGSTOP)
        time.sleep(2 * LEASE)
        daemon.send_to_all(signal.SIGCONT)

    def restart_broker(self, _):
        # This broker acknowledges records while it shuts down, and then loses them. No client
        # could know, so the replicas are held still until it has gone, and wake to its absence.
        for daemon in self.site.daemons:
            daemon.send_to_all(signal.SIGSTOP)
        time.sleep(0.3)
        self.broker.stop()
        for daemon in self.site.daemons:
            daemon.send_to_all(signal.SIGCONT)
        time.sleep(self.random.uniform(0, 2))
        self.broker.start().wait_until_ready()

    def crash_database(self, _):
        self.postgres.process.send_signal(signal.SIGQUIT)  # no checkpoint: it recovers from its log
        self.postgres.process.wait()
        self.postgres.start().wait_until_ready()

    def refuse_writes(self, _):
        with self.postgres.read_only(self.site.database_url):
            time.sleep(self.random.uniform(LEASE, 3 * LEASE))

    def kill_pgbouncer(self, _):
        self.pooler.process.kill()
        self.pooler.process.wait()
        time.sleep(self.random.uniform(0, 2 * LEASE))
        self.pooler.start().wait_until_ready()

    def _restart(self, daemon):
        pooled = self.random.random() < POOLED_SHARE
        url = self.pooled_url if pooled else self.site.database_url
        daemon.environment[variable_of("database_url")] = url
        daemon.start()


def run(site, chaos, events, kills):
    for _ in range(2):
        site.start(database_url=chaos.pooled_url, **SETTINGS).wait_until_ready(900)
    faults = chaos.schedule(kills)
    bad_keys = [b"bad-%d" % number for number in range(len(faults))]
    for number, fault in enumerate(faults):
        start, stop = (len(events) * n // len(faults) for n in (number, number + 1))
        site.send_raw([Message(bad_keys[number], b"{")])
        chaos.strike(fault, events[start:stop])

    site.check_outcome(events, site.daemons[0].wait_until_ready(120), seconds=600)
    assert {letter.key for letter in site.records("dead-letters")} == set(bad_keys)
    assert not any(daemon.logged("Traceback") for daemon in site.daemons)
    counts = Counter(fault.__name__.replace("_", " ") for fault in faults)
    plans, parts = site.plans(), site.records("plans")
    print("Faults:", ", ".join(f"{count} × {name}" for name, count in counts.most_common()))
    print(
        f"{len(events):,} events gave {len(plans)} plans with "
        f"{sum(len(plan['steps']) for plan in plans):,} steps; "
        f"{len(parts) - sum(plan['parts'] for plan in plans)} parts were repeated."
    )
    print("The plans lead to the placements, and the inventory equals a replay of the events.")


def takeover_seconds(site):
    """With the default lease: from killing the leader until a standby has planned new events."""
    daemons = [site.start(), site.start()]
    for daemon in daemons:
        daemon.wait_until_ready(900)
    site.settle(server("s", 100))
    started = time.monotonic()
    next(daemon for daemon in daemons if daemon.leads).kill()
    assert len(site.settle(*(app(f"in-each-partition-{n}") for n in range(50)))) == 50
    return time.monotonic() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--events", type=int, default=50_000)
    parser.add_argument("--kills", type=int, default=50)
    options = parser.parse_args()
    events = churn(options.seed, options.events, apps=2_000, servers=200)
    with (
        tempfile.TemporaryDirectory() as name,
        LocalBroker(folder := Path(name)) as broker,
        local_postgres(durable=True) as postgres,
        local_pgbouncer(postgres) as pooler,
    ):
        broker.wait_until_ready()
        started = time.monotonic()
        with Site(broker.address, postgres.new_database(), folder) as site:
            chaos = Chaos(site, broker, postgres, pooler, options.seed)
            run(site, chaos, events, options.kills)
        print(f"That took {time.monotonic() - started:.0f} s.")
        with Site(broker.address, postgres.new_database(), folder) as site:
            print(f"With the default lease a standby took over in {takeover_seconds(site):.1f} s.")


if __name__ == "__main__":
    main()

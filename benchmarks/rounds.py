"""What the daemon adds to a solve: loading, storing and publishing, at several fleet sizes.

    python -m benchmarks.rounds [APPS ...]

Each size has a first round, in which every app is new, and two after 1% of the apps have changed.
The earlier of those rewrites every asking profit, which from then on allows for the running apps.
`wait` is the longest for which a writer, such as ingest, was kept from the database.
"""

import argparse
import random
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mkcp_service.demo.processes import LocalBroker
from tests.support.events import app, server
from tests.support.postgres import local_postgres
from tests.support.site import Site
from tests.support.store import apply
from tests.support.waiting import wait_for

PHASES = ("load", "solve", "store")
PATIENCE = 1_800


def requests(rng, numbers):
    for number in numbers:
        demand = {"us": rng.randint(1, 12), "eu": rng.randint(1, 12)}
        yield app(f"app-{number}", demand, round(sum(demand.values()) * rng.uniform(5, 15), 2))


def longest_wait(database, is_over):
    longest = 0.0
    while not is_over.wait(0.05):
        asked = time.monotonic()
        with database.exclusive():
            longest = max(longest, time.monotonic() - asked)
    return longest


def one_round(site, daemon, events):
    """The events go straight into the database, in one transaction, so one round takes them."""

    def spent():
        return [daemon.metric("mkcp_round_duration_seconds_sum", phase=phase) for phase in PHASES]

    before, solves = spent(), daemon.metric("mkcp_solves_total")
    apply(site.database, *events)
    with ThreadPoolExecutor() as pool:
        wait = pool.submit(longest_wait, site.database, is_over := threading.Event())
        try:
            wait_for(lambda: daemon.metric("mkcp_solves_total") > solves, "the round", PATIENCE)
        finally:
            is_over.set()
    stored, after = time.monotonic(), spent()
    wait_for(lambda: not site.query("SELECT id FROM outbox LIMIT 1"), "publishing", PATIENCE)
    seconds = [
        *(new - old for old, new in zip(before, after, strict=True)),
        time.monotonic() - stored,
        wait.result(),
    ]
    return "".join(f"{each:9.2f}" for each in seconds)


def measure(postgres, apps):
    rng = random.Random(0)
    servers = [server(f"{r}-{n}", 128, r) for r in ("us", "eu") for n in range(apps // 25)]
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalBroker(Path(folder)) as broker,
        Site(broker.wait_until_ready().address, postgres.new_database(), Path(folder)) as site,
    ):
        daemon = site.start(time_limit=1, gap=0.05, solve_grace=PATIENCE, lease=60, max_disrupted=0)
        daemon.wait_until_ready(900)
        first = one_round(site, daemon, [*servers, *requests(rng, range(apps))])
        print(f"{apps:>9,}  first    {first}")
        for name in ("after 1%", "again"):
            changed = rng.sample(range(apps), apps // 100)
            wait_for(site.rests, "rest", PATIENCE)
            print(f"{apps:>9,}  {name:9}{one_round(site, daemon, requests(rng, changed))}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("apps", type=int, nargs="*", default=[10_000, 100_000])
    sizes = parser.parse_args().apps
    columns = "".join(f"{name:>9}" for name in (*PHASES, "publish", "wait"))
    print(f"{'apps':>9}  {'seconds':9}{columns}")
    with local_postgres(durable=True) as postgres:
        for apps in sizes:
            measure(postgres, apps)


if __name__ == "__main__":
    main()

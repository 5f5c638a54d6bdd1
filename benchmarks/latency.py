"""From event to published decision, through Kafka and PostgreSQL: `python -m benchmarks.latency`.

The daemon has its default settings, and ordinary arrivals and withdrawals keep it solving. Timed
are new apps that pay twice the usual for their room, plus the mean profit for the disturbance, and
the restarts of apps whose server is removed. The time runs from just before the event is sent until
the plan with the app's start has been read.
"""

import argparse
import json
import random
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.fleets import FAMILIES, FleetMaker
from mkcp_service.demo.processes import LocalBroker
from mkcp_service.fleet import parse_fleet
from mkcp_service.messages import Message
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.reader import open_reader
from mkcp_service.streaming.sender import send_all, submit_fleet
from tests.support.events import event, key_of, removed, withdrawn
from tests.support.postgres import local_postgres
from tests.support.site import Site

_EVENTS_A_SECOND = 6
_SECONDS_TO_DRAIN = 40
_NEW, _RESTART = "a new app", "a restart"


class Watcher:
    """Follows the plans, and times the starts that it is told to expect."""

    def __init__(self) -> None:
        self.tenants: dict[str, set[str]] = defaultdict(set)
        self.expected: dict[str, tuple[str, float]] = {}
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.last_plan = 0

    def read(self, part: dict) -> None:
        self.last_plan = part["plan_id"]
        for step in part["steps"]:
            if step["action"] == "start":
                self.tenants[step["server"]].add(step["app"])
                if expected := self.expected.pop(step["app"], None):
                    self.seconds[expected[0]].append(time.monotonic() - expected[1])
            else:
                self.tenants[step["server"]].discard(step["app"])
        for step in part["steps"]:  # A stop with no start: it is evicted.
            if self.expected.get(step["app"], ("",))[0] == _RESTART:
                del self.expected[step["app"]]
                self.seconds["evicted"].append(0)


def measure(site: Site, args: argparse.Namespace) -> Watcher:
    maker, rng, watcher = FleetMaker(args.family), random.Random(0), Watcher()
    document = maker.fleet(args.apps, args.load)
    submit_fleet(site.kafka, parse_fleet(document))
    apps, servers = ([each["id"] for each in document[kind]] for kind in ("apps", "servers"))
    mean_profit = statistics.mean(each["profit"] for each in document["apps"])
    defaults = {"solve_interval": 5, "time_limit": 10, "gap": 1e-4}
    daemon = site.start(**defaults, fast_path=not args.no_fast_path).wait_until_ready(900)
    with (
        open_producer(site.kafka) as producer,
        open_reader(site.kafka, site.topic("plans")) as plans,
    ):
        plans.read_from({0: 0})

        def follow(seconds: float) -> None:
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                for fetched in plans.poll(0.02).values():
                    for record in fetched.records:
                        watcher.read(json.loads(record.value))

        while not watcher.last_plan or daemon.metric("mkcp_outbox_messages"):
            follow(1)
        end = time.monotonic() + args.seconds
        while time.monotonic() < end:
            chance, now = rng.random(), time.monotonic()
            if chance < 0.4:
                app = maker.app()
                record = event("app.requested", **app | {"profit": 2 * app["profit"] + mean_profit})
                watcher.expected[app["id"]] = _NEW, now
            elif chance < 0.5:
                record = removed(server := servers.pop(rng.randrange(len(servers))))
                watcher.expected |= dict.fromkeys(watcher.tenants[server], (_RESTART, now))
            elif chance < 0.75:
                record = event("app.requested", **maker.app())
            else:
                record = withdrawn(name := apps.pop(rng.randrange(len(apps))))
                watcher.expected.pop(name, None)
            message = Message(key_of(record), json.dumps(record).encode())
            send_all(producer, site.topic("events"), [message])
            follow(rng.expovariate(_EVENTS_A_SECOND))
        end = time.monotonic() + _SECONDS_TO_DRAIN
        while watcher.expected and time.monotonic() < end:
            follow(0.5)
    solves, interims = (daemon.metric(f"mkcp_{n}_total") for n in ("solves", "interim_plans"))
    print(f"{solves:g} solves, and {interims:g} plans between them.")
    assert not daemon.logged("Traceback")
    if args.log:
        print(daemon.log.read_text())
    return watcher


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apps", type=int, default=100_000)
    parser.add_argument("--family", choices=FAMILIES, default="mixed")
    parser.add_argument("--load", type=float, default=2.0, help="demand over capacity")
    parser.add_argument("--seconds", type=float, default=90)
    parser.add_argument("--no-fast-path", action="store_true")
    parser.add_argument("--log", action="store_true", help="print the daemon's log")
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalBroker(Path(folder)) as broker,
        local_postgres(durable=True) as postgres,
        Site(broker.wait_until_ready().address, postgres.new_database(), Path(folder)) as site,
    ):
        watcher = measure(site, args)
    print("| Event | Timed | Median | 95th percentile | Longest | Over 1 s |")
    print("| --- " * 6 + "|")
    for kind in (_NEW, _RESTART):
        if len(times := watcher.seconds[kind]) > 1:
            late = sum(each > 1 for each in times)
            cuts = statistics.median(times), statistics.quantiles(times, n=20)[-1], max(times)
            cells = " | ".join(f"{each:.2f} s" for each in cuts)
            print(f"| {kind} | {len(times)} | {cells} | {late} |")
    evicted, undecided = len(watcher.seconds["evicted"]), len(watcher.expected)
    print(f"\nLost apps that were evicted: {evicted}. Apps that never started: {undecided}.")


if __name__ == "__main__":
    main()

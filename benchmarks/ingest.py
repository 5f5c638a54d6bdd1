"""Events a second into PostgreSQL, beside a bare kafka-python consumer on the same records.

python -m benchmarks.ingest [--events N]
"""

import argparse
import random
import tempfile
import time
from pathlib import Path

import psutil
from kafka import KafkaConsumer, TopicPartition

from mkcp_service.demo.processes import LocalBroker
from tests.support.events import app
from tests.support.postgres import local_postgres
from tests.support.site import Site


def requests(count, versioned):
    rng = random.Random(0)
    for number in range(count):
        demand = {
            region: {"cpu": f"{50 * rng.randint(1, 160)}m", "memory": f"{rng.randint(1, 64)}Gi"}
            for region in ("us", "eu")
        }
        version = {"version": 1} if versioned else {}
        yield app(f"app-{number}", demand, round(rng.uniform(1, 500), 2), **version)


class Stopwatch:
    """Elapsed time, and the processor time of some processes, which other load disturbs less."""

    def __init__(self, *processes):
        self._processes = processes
        self._started, self._spent = time.monotonic(), self._processor_seconds()

    def report(self, count):
        rate = count / (time.monotonic() - self._started)
        each = 1e6 * (self._processor_seconds() - self._spent) / count
        return f"{rate:9,.0f} events a second, {each:5.1f} µs of processor time each"

    def _processor_seconds(self):
        return sum(sum(process.cpu_times()[:2]) for process in self._processes)


def time_bare_consumer(site, count):
    options = {"auto_offset_reset": "earliest", "max_poll_records": 5_000, "metrics_enabled": False}
    with KafkaConsumer(bootstrap_servers=site.kafka.brokers, **options) as consumer:
        topic = site.topic("events")
        consumer.assign([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])
        stopwatch, read = Stopwatch(psutil.Process()), 0
        while read < count:
            read += sum(map(len, consumer.poll(1_000).values()))
        return stopwatch.report(count)


def time_daemon(site, daemon, postgres, count):
    """From waking a daemon that has the whole backlog before it, to its last commit."""
    stopwatch = Stopwatch(daemon, *psutil.Process(postgres.process.pid).children())
    daemon.resume()
    while site.query("SELECT sum(next_offset) FROM positions WHERE topic LIKE '%.events'") != [
        (count,)
    ]:
        time.sleep(0.1)
    report = stopwatch.report(count)
    assert site.query("SELECT count(*) FROM inventory") == [(count,)]
    return report


def measure(count, versioned):
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalBroker(Path(folder)) as broker,
        local_postgres(durable=True) as postgres,
        Site(broker.wait_until_ready().address, postgres.new_database(), Path(folder)) as site,
    ):
        solver = site.start(lease=600, solve_grace=600).wait_until_ready(900).solver()
        solver.suspend()  # this measures ingest alone
        daemon = solver.parent()
        daemon.suspend()
        site.send(*requests(count, versioned))
        print(f"{count:,} new apps, {'with' if versioned else 'without'} versions")
        print("  bare consumer        ", time_bare_consumer(site, count))
        print("  daemon and PostgreSQL", time_daemon(site, daemon, postgres, count))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=100_000)
    count = parser.parse_args().events
    for versioned in (False, True):
        measure(count, versioned)


if __name__ == "__main__":
    main()

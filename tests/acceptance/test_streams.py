"""Streams that are awkward, endless, large or broken."""

import gzip
import json
import threading

from kafka import KafkaProducer

from mkcp_service.streaming.clients import open_admin, open_producer
from tests.support.events import app, removed, server, withdrawn
from tests.support.marks import on_sqlite
from tests.support.promise import placed
from tests.support.waiting import wait_for


def encoded(each):
    return json.dumps(each).encode()


def create_topic(site, channel, most_bytes):
    layout = {"num_partitions": 1, "configs": {"max.message.bytes": str(most_bytes)}}
    with open_admin(site.kafka) as admin:
        admin.create_topics({site.topic(channel): layout}, wait_for_metadata=True)


@on_sqlite
def test_no_record_stops_ingest(site):
    create_topic(site, "events", 5_000_000)
    create_topic(site, "dead-letters", 100_000)
    daemon = site.serve()
    bad = {
        b"no value": None,
        b"empty": b"",
        b"binary": bytes(range(256)),
        b"deep": b"[" * 50_000,
        b"gzip": gzip.compress(bytes(10**7)),
        b"nan": encoded(app("nan", profit=float("nan"))),
        b"nul": encoded(app("a\0b")),
        b"surrogate": encoded(app("\ud800")),
        b"exponent": encoded(app("e", "1e999999999")),
        b"unknown": encoded({"type": "app.exploded", "data": {}}),
        b"huge": b"x" * 2_000_000,
    }
    envelope = {"specversion": "1.0", "id": "1", "source": "/billing"} | app("enveloped")
    options = {"bootstrap_servers": site.kafka.brokers, "max_request_size": 5_000_000}
    with KafkaProducer(**options) as producer:
        for key, value in bad.items():
            producer.send(site.topic("events"), value, key).get()
        producer.send(site.topic("events"), encoded(envelope)).get()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        with KafkaProducer(**options, compression_type=codec) as producer:
            producer.send(site.topic("events"), encoded(app(codec)) + b" " * 500).get()

    # Repeated and late events are harmless, after a removal too.
    decisions = site.settle(
        *(server("s", 10, version=2), server("s", 0, version=1), server("s", 10, version=2)),
        *(withdrawn("gone", version=5), app("gone", version=4)),
    )
    assert (
        placed(decisions).keys()
        == decisions.keys()
        == {"enveloped", "gzip", "snappy", "lz4", "zstd"}
    )
    assert daemon.metric("mkcp_events_total", outcome="outdated") == 3
    assert daemon.metric("mkcp_events_total", outcome="refused") == len(bad)

    letters = {letter.key: letter for letter in site.records("dead-letters")}
    assert letters.keys() == bad.keys()
    assert b"has no value" in dict(letters[b"no value"].headers)["error"]
    huge = letters.pop(b"huge")
    assert bad[b"huge"].startswith(huge.value)
    assert dict(huge.headers)["truncated"] == b"2000004"
    assert all(letter.value == bad[key] for key, letter in letters.items())
    assert not any(b"unreadable" in dict(letter.headers)["error"] for letter in letters.values())

    # The events topic is replaced under the running daemon.
    site.recreate_events_topic()
    site.send(app("after"))
    daemon.wait_for_log("events_topic_recreated")
    assert daemon.request("/readyz")[0] == 503
    status = daemon.command("status")
    assert (status.returncode, "mkcp resume" in status.stdout) == (1, True)
    assert "Accepted events_topic_recreated" in daemon.command("resume").stdout
    assert placed(site.settle()).keys() == {"after", *decisions}
    assert daemon.wait_until_ready().logged("events_topic_recreated") == 1

    # Kafka is told the offsets too, for lag tools.
    with open_admin(site.kafka) as admin:

        def committed():
            (offsets,) = admin.list_group_offsets(site.kafka.topic_prefix).values()
            return sum(at.offset for at in offsets.values())

        wait_for(lambda: committed() == 1, "the commit")


@on_sqlite
def test_a_plan_of_megabytes_arrives_whole_and_a_steady_stream_does_not_starve_planning(site):
    names = [f"{number:04}-{'x' * 240}" for number in range(4_000)]
    hosts = {region: f"{region}-{'y' * 240}" for region in ("us", "eu")}
    site.send(*(server(host, 10**4, region) for region, host in hosts.items()))
    site.send(*(app(name, {"us": 1, "eu": 1}) for name in names))
    daemon = site.serve()
    assert placed(site.settle()) == dict.fromkeys(names, hosts)
    (plan,) = site.plans()  # one, as the daemon read its backlog before it planned
    assert (plan["parts"], len(plan["steps"])) == (5, 8_000)

    stop = threading.Event()

    def stream():
        with open_producer(site.kafka) as producer:
            for profit in range(1, 30_000):
                producer.send(site.topic("events"), encoded(app("restless", profit=profit)), b"r")
                if stop.wait(0.004):
                    return

    sender = threading.Thread(target=stream)
    sender.start()
    try:
        site.send(removed(hosts["eu"]))
        wait_for(lambda: daemon.metric("mkcp_apps", status="rejected") == 4_000, "the evictions")
        assert sender.is_alive()
    finally:
        stop.set()
        sender.join()
    assert placed(site.settle()).keys() == {"restless"}

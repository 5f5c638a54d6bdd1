"""Batches that the client cannot decode, put into the broker's answers by the gateway."""

import json
import threading
from functools import partial

import pytest
from kafka import KafkaProducer
from kafka.errors import CorruptRecordError
from kafka.protocol.consumer import FetchRequest

from mkcp_service.daemon.bad_batches import resume_after_bad_batches
from mkcp_service.daemon.ingest import ingest
from mkcp_service.messages import Channel
from mkcp_service.streaming.probe import open_probe
from mkcp_service.streaming.topics import ensure_topics
from tests.support.batches import bit_flipped, emptied_marker, rewriting, with_fields
from tests.support.events import app, server
from tests.support.marks import on_sqlite
from tests.support.tasks import edited, running

pytestmark = on_sqlite


def encoded(event):
    return json.dumps(event).encode()


def send_batches(site, *batches):
    """Each group of events is one batch of partition 0."""
    ensure_topics(site.kafka, [Channel.EVENTS])
    with KafkaProducer(bootstrap_servers=site.kafka.brokers, linger_ms=60_000) as producer:
        for events in batches:
            for event in events:
                producer.send(site.topic("events"), encoded(event), partition=0)
            producer.flush()


def stored(site):
    return {name for (name,) in site.query("SELECT id FROM inventory")}


@pytest.fixture
def site(local_site, database):
    """The batch in the middle has offsets 1 to 3."""
    send_batches(local_site, [server("s")], [app("a"), app("b"), app("c")], [app("d")])
    return local_site


def test_empty_control_batches_are_read_past(local_site, database):
    site = local_site
    ensure_topics(site.kafka, [Channel.EVENTS])
    with KafkaProducer(
        bootstrap_servers=site.kafka.brokers, transactional_id=site.topic("events")
    ) as producer:
        producer.init_transactions()
        for name in ("first", "aborted", "last"):
            producer.begin_transaction()
            producer.send(site.topic("events"), encoded(app(name)), partition=0).get()
            (producer.abort_transaction if name == "aborted" else producer.commit_transaction)()
    # The markers are at 1, 3 and 5: one before further records, and one at the very end.
    edits = {FetchRequest: rewriting(emptied_marker, 1, 5)}
    with edited(site, edits) as kafka, running(kafka, database, ingest=ingest) as daemon:
        site.wait_until_read(20)
        daemon.wait_until_working()
    assert stored(site) == {"first", "last"}


def test_a_bad_batch_halts_ingest_until_it_is_skipped_on_request(site, warm_engine):
    with edited(site, {FetchRequest: rewriting(bit_flipped, 1)}) as kafka:
        daemon = site.start(kafka_bootstrap=kafka.kafka_bootstrap)
        daemon.wait_for_log("events_undecodable")
        named = "offsets 1 to 3 of partition 0 (its checksum is wrong)"
        assert named in daemon.get("/api/status")["problems"]["ingest"]
        daemon.wait_for_metric(1, "mkcp_ingest_halted")

        refusal = daemon.command("resume")
        assert refusal.returncode == 1
        assert named in refusal.stderr
        assert "--skip-batch" in refusal.stderr
        assert stored(site) == {"s"}

        assert f"Skipped {named}" in daemon.command("resume", "--skip-batch").stdout
        assert site.settle().keys() == {"d"}
        assert daemon.wait_until_ready().logged("events_undecodable") == 1
    (letter,) = site.records("dead-letters")
    assert encoded(app("b")) in letter.value
    assert dict(letter.headers)["offset"] == b"1"


def broker_cannot_read_offset_1(request, response):
    def cut_off(batch):
        return b""

    rewriting(cut_off, 1, 4)(request, response)
    asked = {each.partition: each.fetch_offset for each in request.topics[0].partitions}
    for answer in response.responses[0].partitions:
        if answer.partition_index == 0 and asked[0] == 1:
            answer.error_code = CorruptRecordError.errno


@pytest.mark.parametrize(
    ("edit", "offsets"),
    [
        (rewriting(partial(with_fields, attributes=7), 1), range(1, 4)),
        (rewriting(partial(with_fields, attributes=4), 1), range(1, 4)),
        (rewriting(partial(with_fields, last_delta=10**6, checksum=False), 1), range(1, 4)),
        (rewriting(partial(with_fields, length=2**30), 1), range(1, 4)),
        (broker_cannot_read_offset_1, range(1, 2)),
    ],
    ids=["unknown codec", "not zstd", "false last offset", "endless", "on disk"],
)
def test_a_bad_batch_is_named_and_no_sound_record_goes_with_it(site, database, edit, offsets):
    with (
        edited(site, {FetchRequest: edit}) as kafka,
        open_probe(kafka, site.topic("events")) as probe,
    ):
        assert probe.bad_batches_at({0: 0}) == []
        assert [batch.offsets for batch in probe.bad_batches_at({0: 1})] == [offsets]


def test_a_batch_that_is_sound_again_is_not_skipped(site, database):
    edits = {FetchRequest: rewriting(bit_flipped, 1)}
    with edited(site, edits) as kafka, running(kafka, database, ingest=ingest) as daemon:
        daemon.wait_for_problem("ingest", "events_undecodable")
        edits.clear()  # as when a sound replica has become the partition's leader
        with open_probe(kafka, site.topic("events")) as probe:
            assert resume_after_bad_batches(database, probe, skip=True) == []
            site.wait_until_read()
            assert resume_after_bad_batches(database, probe, skip=True) is None
    assert stored(site) == {"s", "a", "b", "c", "d"}


def test_damage_on_the_way_halts_nothing(site, database):
    damaged = []

    def damage_the_first_connection(batch):
        # The gateway has a thread for each connection.
        if not damaged or (damaged[0] is threading.current_thread() and len(damaged) < 4):
            damaged.append(threading.current_thread())
            return bit_flipped(batch)
        return batch

    edits = {FetchRequest: rewriting(damage_the_first_connection, 1)}
    with edited(site, edits) as kafka, running(kafka, database, ingest=ingest):
        site.wait_until_read(20)
    assert len(damaged) == 4
    assert stored(site) == {"s", "a", "b", "c", "d"}

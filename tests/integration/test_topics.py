"""Topics that are set up wrongly, deleted or emptied, and a transaction that stays open."""

import json
import uuid
from contextlib import contextmanager, suppress

import pytest
from kafka import KafkaProducer, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.admin import DescribeConfigsRequest
from kafka.protocol.consumer import FetchRequest
from kafka.protocol.metadata import MetadataRequest
from sqlalchemy import delete

from mkcp_service.daemon import audit, refill, topic_watch
from mkcp_service.daemon.announcing import decision_message
from mkcp_service.daemon.publishing import publish
from mkcp_service.messages import Channel, Message
from mkcp_service.store import decisions, lease, outbox, positions, schema
from mkcp_service.store.decisions import Decision
from mkcp_service.streaming.clients import BrokerError, open_admin, open_producer
from mkcp_service.streaming.probe import open_probe
from mkcp_service.streaming.reader import open_reader
from mkcp_service.streaming.topic_checks import check_topic
from mkcp_service.streaming.topics import describe_topic, ensure_topics
from tests.support.batches import bit_flipped, rewriting
from tests.support.events import app, server
from tests.support.marks import on_sqlite
from tests.support.promise import placed
from tests.support.tasks import edited, running
from tests.support.waiting import wait_for

FLEET = {f"app-{number:02}": {"us": f"s{number}"} for number in range(25)}


def create(site, channel, configs):
    with open_admin(site.kafka) as admin:
        layout = {"num_partitions": 1, "configs": configs}
        admin.create_topics({site.topic(channel): layout}, wait_for_metadata=True)


def configure(site, channel, configs):
    with open_admin(site.kafka) as admin:
        admin.alter_configs([ConfigResource("topic", site.topic(channel), configs)])


def delete_placements(site):
    with open_admin(site.kafka) as admin:
        admin.delete_topics([site.topic("placements")])


def extent(site):
    with open_probe(site.kafka, site.topic("placements")) as probe:
        return probe.extent().offsets


def drop_placements_before(site, offsets):
    configure(site, "placements", {"cleanup.policy": "delete"})  # or the broker would refuse
    with open_admin(site.kafka) as admin:
        topic = site.topic("placements")
        admin.delete_records({TopicPartition(topic, n): at for n, at in offsets.items()})


def empty_placements(site):
    drop_placements_before(site, {n: held.stop for n, held in extent(site).items()})


def wait_for_placements(site, expected):
    def whole():
        with suppress(BrokerError):
            ends = extent(site)  # reading a topic that is being deleted would never end
            return sum(map(len, ends.values())) and placed(site.decisions()) == expected

    wait_for(whole, "every placement", 30)


@contextmanager
def open_transaction(site):
    ensure_topics(site.kafka, [Channel.EVENTS])
    options = {"bootstrap_servers": site.kafka.brokers, "transactional_id": site.kafka.topic_prefix}
    with KafkaProducer(**options, transaction_timeout_ms=600_000) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(site.topic("events"), json.dumps(app("late")).encode(), partition=0).get()
        yield
        producer.commit_transaction()


@on_sqlite
def test_a_daemon_plans_past_an_open_transaction_and_sees_to_its_placements(site):
    create(site, "placements", {"cleanup.policy": "delete"})  # as an early consumer would
    site.send(server("s"), app("a"))
    with open_transaction(site):
        daemon = site.serve()
        wait_for_placements(site, {"a": {"us": "s"}})
        assert daemon.logged("has an open transaction at offset") == 1
    before = site.settle()
    assert before.keys() == {"a", "late"}

    remedy = f"--entity-name {site.topic('placements')} --add-config cleanup.policy=compact"
    status = daemon.command("status")
    assert (status.returncode, remedy in status.stdout, daemon.logged(remedy)) == (0, True, 1)
    faults = [sample.labels for sample in daemon.samples("mkcp_topic_fault") if sample.value]
    assert {"topic": "placements", "fault": "not_compacted"} in faults

    delete_placements(site)
    wait_for_placements(site, placed(before))
    assert site.settle() == before
    assert daemon.metric("mkcp_placement_refills_total") == 1
    with open_admin(site.kafka) as admin:
        assert len(describe_topic(admin, site.topic("placements")).partitions) == 6
        assert not check_topic(admin, Channel.PLACEMENTS, site.topic("placements"))["not_compacted"]


@on_sqlite
def test_no_client_has_a_topic_created_by_asking_for_it(local_site):
    asked = []

    def note(request, _):
        asked.extend(topic.name for topic in request.topics or ())

    with edited(local_site, {MetadataRequest: note}, kafka_request_timeout=2) as kafka:
        with open_reader(kafka, "read") as reader:
            reader.read_from({0: 0})
            wait_for(lambda: "read" in asked, "the reader to ask")
        with pytest.raises(BrokerError), open_producer(kafka) as producer:
            producer.send("written", b"x")
    assert "written" in asked
    with open_admin(local_site.kafka) as admin:
        assert not {"read", "written"} & set(admin.list_topics())


def three_replicas(_, response):
    for partition in (each for topic in response.topics for each in topic.partitions):
        partition.replica_nodes = [partition.leader_id, 8, 9]


def withhold_settings(_, response):
    for result in response.results:
        result.error_code, result.configs = errors.TopicAuthorizationFailedError.errno, []


@on_sqlite
def test_each_setting_that_is_relied_on_is_checked(local_site):
    cases = [
        ("placements", {"cleanup.policy": "compact"}, {}, None),
        ("placements", {"cleanup.policy": "compact,delete"}, {}, "not_compacted"),
        ("placements", {"cleanup.policy": "compact,delete", "retention.ms": "-1"}, {}, None),
        ("placements", {"cleanup.policy": "delete", "retention.ms": "-1"}, {}, "not_compacted"),
        ("events", {"cleanup.policy": "compact"}, {}, None),
        ("plans", {"cleanup.policy": "compact"}, {}, "compacted"),
        ("dead-letters", {"cleanup.policy": "compact"}, {}, "compacted"),
        ("plans", {"max.message.bytes": "65536"}, {}, "small_records"),
        ("dead-letters", {"max.message.bytes": "65536"}, {}, None),
        ("events", {"unclean.leader.election.enable": "true"}, {}, "unclean_election"),
        ("plans", {}, {MetadataRequest: three_replicas}, "one_in_sync"),
        ("plans", {"min.insync.replicas": "2"}, {MetadataRequest: three_replicas}, None),
        ("placements", {}, {DescribeConfigsRequest: withhold_settings}, "unchecked"),
    ]
    edits = {}
    with edited(local_site, edits) as kafka, open_admin(kafka) as admin:
        for number, (channel, configs, faults, expected) in enumerate(cases):
            edits.clear()
            admin.create_topics({f"t{number}": {"num_partitions": 1, "configs": configs}})
            edits |= faults
            findings = check_topic(admin, Channel(channel), f"t{number}")
            found = [check for check, finding in findings.items() if finding]
            assert found == ([expected] if expected else []), (channel, configs)


@on_sqlite
def test_a_warning_comes_and_goes_with_its_cause(local_site, database, monkeypatch):
    site, watches = local_site, []
    monkeypatch.setattr(topic_watch, "_INTERVAL_SECONDS", 0.1)
    monkeypatch.setattr(topic_watch, "_LONGEST_TRANSACTION", 0.1)

    def watch(context, task):
        watches[:] = watches or [topic_watch.TopicWatch(context)]
        watches[0](task)

    with running(site.kafka, database, topics=watch) as daemon:
        daemon.wait_until_working()
        warnings = watches[0].warnings
        assert warnings() == []
        configure(site, "plans", {"cleanup.policy": "compact"})
        with open_transaction(site):
            wait_for(lambda: len(warnings()) == 2, "both warnings", 30)
            assert "stays open, at offset 0 of partition 0" in warnings()[1]
        configure(site, "plans", {"cleanup.policy": "delete"})
        wait_for(lambda: not warnings(), "no warning", 30)


@pytest.fixture
def leading(local_site, database, monkeypatch):
    """Starts the leader's audit and publisher, on a fleet whose placements wait in the outbox."""
    monkeypatch.setattr(audit, "_CHECK_SECONDS", 0.1)
    monkeypatch.setattr(refill, "_APPS_PER_TRANSACTION", 10)
    fleet = {name: Decision(1, servers) for name, servers in FLEET.items()}
    with database.exclusive() as connection:
        decisions.save(connection, fleet)
        outbox.enqueue(connection, Channel.PLACEMENTS, map(decision_message, fleet, fleet.values()))
    fence = lease.acquire(database, 60)
    tasks = {
        "audit": audit.audit_placements,
        "publishing": lambda context, task: publish(context, [Channel.PLACEMENTS], task),
    }

    @contextmanager
    def lead(kafka=local_site.kafka):
        with running(kafka, database, fence, **tasks) as daemon:
            daemon.wait_until_working()
            wait_for_placements(local_site, FLEET)
            yield daemon

    return lead


def refills(daemon):
    return daemon.metric("mkcp_placement_refills_total")


def wait_for_audit(site, database):
    def read_back():
        with database.reading() as connection:
            audits = positions.load_audits(connection, site.topic("placements"))
            waiting = outbox.depth(connection)[Channel.PLACEMENTS]
        ends = {n: held.stop for n, held in extent(site).items()}
        return not waiting and {n: at.next_offset for n, at in audits.items()} == ends

    wait_for(read_back, "the audit", 30)


def test_an_emptied_topic_is_filled_again_and_older_records_may_go(local_site, database, leading):
    with leading() as daemon:
        first_ends = {n: held.stop for n, held in extent(local_site).items()}
        drop_placements_before(local_site, {0: 1})
        wait_for(lambda: refills(daemon), "the refill", 30)
        wait_for(lambda: sum(map(len, extent(local_site).values())) == 49, "its records", 30)
        wait_for_audit(local_site, database)
    drop_placements_before(local_site, first_ends)
    with leading() as daemon:
        assert refills(daemon) == 0
        empty_placements(local_site)
        wait_for_placements(local_site, FLEET)
        assert refills(daemon) == 1


@on_sqlite
@pytest.mark.parametrize("sign", ["its id", "its length", "the count of apps"])
def test_a_topic_that_was_replaced_while_nobody_led_is_filled(local_site, database, leading, sign):
    site, topic_id = local_site, uuid.uuid4()

    def give_ids(_, response):
        for topic in response.topics:
            topic.topic_id = topic_id

    with edited(site, {MetadataRequest: give_ids} if sign == "its id" else {}) as kafka:
        with leading(kafka):
            wait_for_audit(site, database)
        delete_placements(site)
        topic_id = uuid.uuid4()
        # Enough records in the new topic to hide the other signs.
        for partition in {"its id": range(6), "its length": [0]}.get(sign, []):
            site.send_raw([Message(b"other", None)] * len(FLEET), "placements", partition)
        if sign == "the count of apps":
            with database.exclusive() as connection:
                connection.execute(delete(schema.audits))
        with leading(kafka) as daemon:
            assert refills(daemon) == 1


@on_sqlite
def test_a_refill_that_was_cut_short_is_made_again(local_site, database, leading, monkeypatch):
    load_page, failures = decisions.load_page, [OSError("the disk is full")]

    def fail_once_at_the_last_page(connection, after, most):
        if after == "app-19" and failures:
            # By then the topic has grown past every sign of its loss.
            raise failures.pop()
        return load_page(connection, after, most)

    with leading():
        wait_for_audit(local_site, database)
    delete_placements(local_site)
    local_site.send_raw([Message(b"other", None)] * len(FLEET), "placements", 0)
    monkeypatch.setattr(decisions, "load_page", fail_once_at_the_last_page)
    with leading() as daemon:
        assert refills(daemon) == 2


@on_sqlite
def test_the_audit_reads_on_after_a_bad_batch(local_site, database, leading, caplog):
    with edited(local_site, {FetchRequest: rewriting(bit_flipped, 0)}) as kafka, leading(kafka):
        wait_for_audit(local_site, database)
    assert "its checksum is wrong); the audit reads on" in caplog.text

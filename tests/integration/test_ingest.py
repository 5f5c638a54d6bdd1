"""The ingest task against a real broker and database."""

from contextlib import contextmanager

from kafka import KafkaProducer

from mkcp_service.daemon.ingest import ingest
from mkcp_service.messages import Channel, Message
from mkcp_service.store import outbox
from mkcp_service.streaming.topics import ensure_topics
from tests.support.marks import on_sqlite
from tests.support.tasks import running


@contextmanager
def ingesting(site, database, tasks):
    with running(site.kafka, database, **{f"ingest-{n}": ingest for n in range(tasks)}) as daemon:
        yield
    assert set(daemon.health.problems().values()) <= {None, "starting"}


def dead_letters_in(database):
    with database.reading() as connection:
        return outbox.depth(connection)[Channel.DEAD_LETTERS]


def test_readers_that_race_for_the_same_partitions_apply_each_record_once(site, database):
    # They have one name, so each takes all partitions, as replicas do while they change over.
    with ingesting(site, database, tasks=3):
        for _ in range(4):
            site.send_raw(Message(b"%d" % key, b"not an event") for key in range(100))
            site.wait_until_read()
    assert dead_letters_in(database) == 400


@on_sqlite
def test_an_aborted_transaction_is_left_out_and_its_marker_is_read_past(site, database):
    ensure_topics(site.kafka, [Channel.EVENTS])
    options = {"bootstrap_servers": site.kafka.brokers, "transactional_id": site.kafka.topic_prefix}
    with KafkaProducer(**options) as producer:
        producer.init_transactions()
        for end in (producer.commit_transaction, producer.abort_transaction):
            producer.begin_transaction()
            producer.send(site.topic("events"), b"not an event", partition=0).get()
            end()
    with ingesting(site, database, tasks=1):
        site.wait_until_read()
    assert dead_letters_in(database) == 1

"""One installation: topics under a prefix of their own, a database, and daemons on them."""

import json
import uuid
from collections import defaultdict
from contextlib import ExitStack, closing, suppress

from kafka import TopicPartition
from sqlalchemy import make_url, text

from mkcp_service.errors import MkcpError
from mkcp_service.messages import Channel, Message
from mkcp_service.settings import KafkaSettings
from mkcp_service.store import outbox, plans, positions
from mkcp_service.store.database import Database
from mkcp_service.streaming.clients import open_admin, open_consumer, open_producer
from mkcp_service.streaming.probe import open_probe
from mkcp_service.streaming.sender import send_all
from mkcp_service.streaming.topics import describe_topic, ensure_topics
from tests.support import promise
from tests.support.daemon import Daemon
from tests.support.events import key_of
from tests.support.waiting import wait_for

QUICK = {"solve_interval": 0.1, "time_limit": 0.5, "gap": 0.001}


class Site:
    def __init__(self, bootstrap, database_url, folder):
        self.kafka = KafkaSettings(bootstrap, f"test-{uuid.uuid4().hex[:12]}")
        self.database_url, self.folder = database_url, folder
        self.database = Database(make_url(database_url), "test")
        self.daemons = []

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with closing(self.database), ExitStack() as stack:
            if failure:
                stack.callback(self.print_logs)
            stack.callback(self._delete_topics)
            for daemon in self.daemons:
                stack.callback(daemon.stop)

    def print_logs(self):
        for daemon in self.daemons:
            print(f"--- {daemon.log.name}\n{daemon.log.read_text()[-20_000:]}")

    def start(self, **settings):
        """Starts a daemon, and does not wait for it."""
        ours = {
            "kafka_bootstrap": self.kafka.kafka_bootstrap,
            "topic_prefix": self.kafka.topic_prefix,
            "database_url": self.database_url,
        }
        log = self.folder / f"daemon-{len(self.daemons) + 1}.log"
        self.daemons.append(Daemon(log, ours | QUICK | settings))
        return self.daemons[-1].start()

    def serve(self, **settings):
        return self.start(**settings).wait_until_ready(120)

    def topic(self, channel):
        return self.kafka.topic(Channel(channel))

    def send(self, *events):
        self.send_raw(Message(key_of(each), json.dumps(each).encode()) for each in events)

    def send_raw(self, messages, channel="events", partition=None):
        ensure_topics(self.kafka, [Channel(channel)])
        with open_producer(self.kafka) as producer:
            send_all(producer, self.topic(channel), messages, partition=partition)

    def recreate_events_topic(self):
        with open_admin(self.kafka) as admin:
            before = describe_topic(admin, self.topic("events")).id
            admin.delete_topics([self.topic("events")])

            def replaced():  # Apache Kafka deletes in the background
                with suppress(MkcpError):
                    ensure_topics(self.kafka, [Channel.EVENTS])
                    return not before or describe_topic(admin, self.topic("events")).id != before

            wait_for(replaced, "the new topic")

    def records(self, channel):
        """All that a topic holds now."""
        topic = self.topic(channel)
        with open_admin(self.kafka) as admin:
            partitions = [TopicPartition(topic, n) for n in describe_topic(admin, topic).partitions]
        read = defaultdict(list)
        with open_consumer(
            self.kafka, auto_offset_reset="earliest", fetch_max_wait_ms=10
        ) as consumer:
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                for partition, records in consumer.poll(100, max_records=10_000).items():
                    read[partition] += records
        return [record for records in read.values() for record in records]

    def plans(self):
        return promise.whole_plans(self.records("plans"))

    def decisions(self):
        return promise.last_words(self.records("placements"))

    def query(self, statement):
        with self.database.reading() as connection:
            return connection.execute(text(statement)).all()

    def wait_until_read(self, seconds=90):
        """Waits until every event that was sent is in the database."""
        with open_probe(self.kafka, self.topic("events")) as probe:
            ends = {number: held.stop for number, held in probe.extent().offsets.items()}

        def all_read():
            with self.database.reading() as connection:
                stored = positions.load(connection, self.topic("events"))
            return {number: at.next_offset for number, at in stored.items()} == ends

        wait_for(all_read, "the events to be read", seconds)

    def settle(self, *events, seconds=90):
        """Sends events, and waits for rest. Checks that the plans lead to the placements."""
        if events:
            self.send(*events)
        self.wait_until_read(seconds)
        wait_for(self.rests, "the daemon to rest", seconds)
        decisions = self.decisions()
        assert promise.replay(self.plans()) == promise.placed(decisions)
        return decisions

    def check_outcome(self, events, daemon, seconds=90):
        """Waits for rest after `churn` events, and holds inventory and decisions to them."""
        decisions = self.settle(seconds=seconds)
        promise.check_outcome(events, daemon.get("/api/fleet"), decisions)

    def rests(self):
        with self.database.reading() as connection:
            state, waiting = plans.planning_state(connection), outbox.depth(connection)
        solved = state.revision == state.solved_revision and not state.unfinished
        return solved and not any(waiting.values())

    def _delete_topics(self):
        with suppress(MkcpError), open_admin(self.kafka) as admin:
            admin.delete_topics([self.topic(channel) for channel in Channel], raise_errors=False)

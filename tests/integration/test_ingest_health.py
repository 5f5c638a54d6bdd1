"""Ingest against a broker that refuses, keeps silent, or moves the group's coordinator."""

import logging
import threading

import pytest
from kafka import errors
from kafka.protocol.admin import CreateTopicsRequest
from kafka.protocol.consumer import FetchRequest, OffsetCommitRequest
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest
from kafka.protocol.producer import ProduceRequest

from mkcp_service.daemon.audit import audit_placements
from mkcp_service.daemon.ingest import ingest
from mkcp_service.daemon.supervisor import Task
from mkcp_service.fleet import parse_fleet
from mkcp_service.store import lease
from mkcp_service.streaming.clients import AccessError, open_admin
from mkcp_service.streaming.sender import submit_fleet
from tests.support.events import app
from tests.support.gateway import NoAnswer
from tests.support.marks import on_postgres, on_sqlite
from tests.support.tasks import edited, running
from tests.support.waiting import wait_for

DENIED = errors.TopicAuthorizationFailedError


def failing_fetches(error, partitions=range(6)):
    def edit(_, response):
        for answer in response.responses[0].partitions:
            if answer.partition_index in partitions:
                answer.error_code, answer.records = error.errno, b""

    return edit


def counted(work, starts, successes):
    def start(context, task):
        starts.append(task.name)
        task.works = lambda: successes.append(task.name) or Task.works(task)
        work(context, task)

    return start


def keep_silent(*_):
    raise NoAnswer


@on_postgres
def test_a_refused_fetch_is_named_once_and_never_counts_as_healthy(local_site, database, caplog):
    caplog.set_level(logging.INFO, "mkcp_service.daemon.health")
    edits, starts, successes = {FetchRequest: failing_fetches(DENIED)}, [], []
    tasks = {
        "ingest": counted(ingest, starts, successes),
        "audit": counted(audit_placements, starts, successes),
    }
    with (
        edited(local_site, edits) as kafka,
        running(kafka, database, lease.acquire(database, 60), **tasks) as daemon,
    ):
        wait_for(lambda: min(map(starts.count, tasks)) >= 4, "three failures of each")
        assert successes == []
        assert daemon.health.problems() == {
            task: f"permission refused: may not read the topic {local_site.topic(channel)}"
            for task, channel in [("ingest", "events"), ("audit", "placements")]
        }
        said = [r.getMessage() for r in caplog.records if r.name.endswith(".health")]
        assert len(said) == 1, said
        assert local_site.query("SELECT * FROM readers") == []  # it keeps no partition from others
        edits.clear()
        daemon.wait_until_working()


@on_sqlite
@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (keep_silent, "events: no answer"),
        (failing_fetches(errors.KafkaStorageError, [4]), "events: KafkaStorageError"),
    ],
    ids=["silence", "one partition"],
)
def test_fetches_that_the_client_would_retry_for_ever_fail_ingest(
    local_site, database, edit, problem
):
    edits = {}
    with (
        edited(local_site, edits, kafka_request_timeout=1) as kafka,
        running(kafka, database, ingest=ingest) as daemon,
    ):
        daemon.wait_until_working()
        edits[FetchRequest] = edit
        daemon.wait_for_problem("ingest", problem)
        edits.clear()
        daemon.wait_until_working()


def deny_topics(_, response):
    for topic in response.topics:
        topic.error_code = DENIED.errno


def deny_writing(_, response):
    for answer in response.responses[0].partition_responses:
        answer.error_code = DENIED.errno


@on_sqlite
@pytest.mark.parametrize(
    ("edits", "what"),
    [
        ({MetadataRequest: deny_topics}, "describe the topic"),
        ({CreateTopicsRequest: deny_topics}, "create the missing topic"),
        ({ProduceRequest: deny_writing}, "write the topic"),
    ],
)
def test_each_refused_permission_is_named(local_site, edits, what):
    fleet = parse_fleet({"servers": [{"id": "s", "region": "us", "capacity": 1}], "apps": []})
    message = f"permission refused: may not {what} {local_site.topic('events')}"
    with edited(local_site, edits) as kafka, pytest.raises(AccessError, match=message):
        submit_fleet(kafka, fleet)


@on_sqlite
def test_a_silent_coordinator_holds_up_no_event(local_site, database):
    asked = threading.Event()

    def never_answer(*_):
        asked.set()
        raise NoAnswer

    with (
        edited(local_site, {OffsetCommitRequest: never_answer}, kafka_request_timeout=300) as kafka,
        running(kafka, database, ingest=ingest) as daemon,
    ):
        assert asked.wait(30)
        local_site.send(app("a"))
        local_site.wait_until_read(30)  # long before the commit times out
        daemon.wait_until_working()


@on_sqlite
def test_the_offsets_follow_a_coordinator_that_moves(local_site, database):
    site, taken, old_edits = local_site, [], {}

    def name_the_coordinator(_, response):
        node, where = (8, new) if old_edits else (7, old)
        for answer in response.coordinators:
            answer.node_id, answer.port = node, int(where.kafka_bootstrap.rpartition(":")[2])

    def disown(_, response):
        for answer in response.topics[0].partitions:
            answer.error_code = errors.NotCoordinatorError.errno

    def take(request, _):
        taken.append(sum(each.committed_offset for each in request.topics[0].partitions))

    def committed():
        with open_admin(site.kafka) as admin:
            (offsets,) = admin.list_group_offsets(site.kafka.topic_prefix).values()
        return sum(at.offset for at in offsets.values())

    site.send(app("a"))
    with (
        edited(site, old_edits) as old,
        edited(site, {OffsetCommitRequest: take}) as new,
        edited(site, {FindCoordinatorRequest: name_the_coordinator}) as kafka,
        running(kafka, database, ingest=ingest),
    ):
        wait_for(lambda: committed() == 1, "the first coordinator to be told", 30)
        old_edits[OffsetCommitRequest] = disown
        site.send(app("b"))
        wait_for(lambda: 2 in taken, "the second coordinator to be told", 30)

"""A topic that is no longer the one that was read, against a real broker."""

import pytest
from kafka import TopicPartition

from mkcp_service.daemon.continuity import (
    EXPIRED,
    RECREATED,
    GapInEventsError,
    check_continuity,
    find_gap,
    resume,
)
from mkcp_service.messages import Message
from mkcp_service.store import positions
from mkcp_service.store.positions import Position
from mkcp_service.streaming.clients import open_admin
from mkcp_service.streaming.probe import Extent, digest, open_probe
from tests.support.marks import on_sqlite


@pytest.fixture
def probe(site, database):
    """Partition 0 holds five records, and three of them are applied."""
    site.send_raw([Message(b"k", b"old %d" % n) for n in range(5)], partition=0)
    with open_probe(site.kafka, site.topic("events")) as probe:
        _, stored = check_continuity(database, probe)
        read = Position(3, stored[0].topic_id, 1, digest(site.records("events")[1]))
        with database.exclusive() as connection:
            positions.save(connection, probe.topic, {0: read})
        yield probe


def expire(site, up_to):
    with open_admin(site.kafka) as admin:
        admin.delete_records({TopicPartition(site.topic("events"), 0): up_to})


def offset_after_resuming(database, probe, code):
    assert resume(database, probe).code == code
    return check_continuity(database, probe)[1][0].next_offset


@on_sqlite
def test_records_may_expire_once_they_are_applied(site, database, probe):
    assert check_continuity(database, probe)[1][0].next_offset == 3
    expire(site, 3)
    assert check_continuity(database, probe)[1][0].next_offset == 3
    assert resume(database, probe) is None


def test_unread_records_that_expired_halt_ingest_until_it_is_resumed(site, database, probe):
    expire(site, 5)
    with pytest.raises(GapInEventsError, match=f"{EXPIRED}: .* 3 to 4 of partition 0.*mkcp resume"):
        check_continuity(database, probe)
    assert offset_after_resuming(database, probe, EXPIRED) == 5


@on_sqlite
@pytest.mark.parametrize("records", [1, 3, 9])
def test_a_recreated_topic_is_noticed_however_full_it_is(site, database, probe, records):
    site.recreate_events_topic()
    site.send_raw([Message(b"k", b"new")] * records, partition=0)
    with pytest.raises(GapInEventsError, match=RECREATED):
        check_continuity(database, probe)
    assert offset_after_resuming(database, probe, RECREATED) == 0


def test_a_new_topic_id_or_a_missing_partition_gives_a_recreated_topic_away():
    stored = {0: Position(3, "first"), 1: Position(0, "first")}
    held = {0: range(9), 1: range(9)}
    assert find_gap(stored, Extent("first", held), probe=None) is None
    assert find_gap(stored, Extent("second", held), probe=None).code == RECREATED
    assert find_gap(stored, Extent("first", {0: range(9)}), probe=None).code == RECREATED

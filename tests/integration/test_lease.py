from contextlib import closing

import pytest
from sqlalchemy import select

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.health import Health
from mkcp_service.daemon.leadership import Leadership
from mkcp_service.daemon.supervisor import Supervisor
from mkcp_service.settings import DaemonSettings
from mkcp_service.store import lease, readers
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.streaming.clients import BrokerError
from mkcp_service.web.metrics import Metrics
from tests.support.events import server
from tests.support.marks import on_postgres, on_sqlite
from tests.support.store import apply, serve_settings
from tests.support.waiting import wait_for


@pytest.fixture
def rival(database):
    with closing(Database(database.url)) as rival:
        yield rival


def assert_fenced_off(database, fence):
    assert not lease.renew(database, fence, 600)
    with pytest.raises(lease.LeaseLostError), database.reading() as connection:
        lease.require(connection, fence)


@on_postgres
def test_one_replica_holds_the_lease_until_it_expires(database, rival):
    fence = lease.acquire(database, 600)
    assert lease.acquire(rival, 600) is None
    assert lease.renew(database, fence, 0.05)
    assert wait_for(lambda: lease.acquire(rival, 600), "the lease to expire") > fence
    assert_fenced_off(database, fence)


@on_postgres
def test_a_released_lease_is_free_at_once_and_only_its_holder_can_release_it(database, rival):
    fence = lease.acquire(database, 600)
    lease.release(database, fence)
    assert_fenced_off(database, fence)
    assert lease.acquire(rival, 600) > fence
    lease.release(database, fence)
    assert lease.acquire(database, 600) is None


@on_postgres
def test_nobody_takes_over_between_the_last_check_and_the_commit(database, rival):
    fence = lease.acquire(database, 0)
    with database.exclusive() as connection:
        lease.require(connection, fence, until_commit=True)
        assert lease.acquire(rival, 600) is None
    assert lease.acquire(rival, 600) > fence


@on_postgres
def test_a_replica_that_freezes_in_a_transaction_loses_its_locks(database, rival):
    def freeze_and_wake():
        with database.exclusive() as connection:
            assert lease.disconnect_frozen_replicas(rival, 600) == 0
            wait_for(lambda: lease.disconnect_frozen_replicas(rival, 0.2), "the disconnection")
            assert apply(rival, server("s")) == [True]
            connection.execute(select(1))

    with pytest.raises(DatabaseError):
        freeze_and_wake()


@on_sqlite
def test_a_new_daemon_on_sqlite_fences_off_a_solver_that_outlived_the_old_one(database, rival):
    fence = lease.acquire(database, 600)
    assert lease.acquire(rival, 600) > fence
    assert_fenced_off(database, fence)


@on_postgres
def test_partitions_are_shared_until_a_reader_leaves_or_falls_silent(database, rival):
    def share(replica, seconds=600):
        return readers.claim_share(replica, range(5), seconds)

    assert share(database) == [0, 1, 2, 3, 4]
    assert sorted([share(rival), share(database)]) == [[0, 2, 4], [1, 3]]
    readers.leave(rival)
    assert len(share(database)) == 5
    assert len(share(rival, seconds=0.05)) < 5
    wait_for(lambda: len(share(database)) == 5, "the silent reader to be dropped")


@on_postgres
def test_a_leader_that_has_lost_the_broker_yields_to_a_replica_that_has_it(database, rival):
    context = Context(serve_settings(daemon=DaemonSettings(lease=1)), database, Metrics())
    health = Health()
    for task in ("ingest", "planning"):
        health.expect(task)
        health.report_working(task)
    supervisor = Supervisor(health)
    supervisor.add("lease", Leadership(context, health))
    supervisor.start()
    try:
        wait_for(lambda: context.fence, "the lead")
        readers.claim_share(rival, [0], 600)
        health.report_failure("ingest", BrokerError("no route"))
        wait_for(lambda: context.fence is None, "the leader to yield")

        readers.leave(rival)  # with nobody better, it takes the lead again
        wait_for(lambda: context.fence, "the lead")
    finally:
        supervisor.shut_down(grace=60)

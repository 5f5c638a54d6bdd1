import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import make_url, select, text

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
from tests.support.pgbouncer import local_pgbouncer
from tests.support.store import apply, serve_settings
from tests.support.waiting import wait_for


@pytest.fixture
def rival(database):
    with closing(Database(database.url)) as rival:
        yield rival


@pytest.fixture(params=["direct", "pgbouncer"])
def pair(request, postgres, database_url, database):
    """Two replicas."""
    with ExitStack() as stack:
        if request.param == "pgbouncer":
            database_url = stack.enter_context(local_pgbouncer(postgres)).url(database_url)
        yield [stack.enter_context(closing(Database(make_url(database_url)))) for _ in range(2)]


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
def test_a_replica_that_freezes_in_a_transaction_loses_its_locks(pair):
    database, rival = pair

    def freeze_and_wake():
        lease.acquire(database, 0.3)
        readers.claim_share(database, [0], 0.3)
        with database.exclusive() as connection:
            assert lease.disconnect_frozen_replicas(rival, 600) == 0
            wait_for(lambda: lease.disconnect_frozen_replicas(rival, 0.2), "the disconnection")
            assert apply(rival, server("s")) == [True]
            connection.execute(select(1))

    with pytest.raises(DatabaseError):
        freeze_and_wake()


@on_postgres
@pytest.mark.parametrize("role", ["leader", "reader"])
def test_a_live_replica_keeps_a_transaction_that_is_long_silent(pair, role):
    database, rival = pair
    with database.exclusive() as connection:
        if role == "leader":
            assert lease.acquire(database, 600)
        else:
            readers.claim_share(database, [0], 600)
        time.sleep(0.1)
        # Behind PgBouncer, this runs on the very session that has just shown the other's life.
        assert lease.disconnect_frozen_replicas(rival, 0.05) == 0
        assert connection.scalar(select(1)) == 1


@on_postgres
def test_a_transaction_that_only_reads_is_given_longer(database, rival):
    def freeze_and_wake():
        with database.reading() as connection:
            started = time.monotonic()
            connection.execute(select(1))
            wait_for(lambda: lease.disconnect_frozen_replicas(rival, 0.05), "the disconnection")
            assert time.monotonic() - started > 0.5
            connection.execute(select(1))

    with pytest.raises(DatabaseError):
        freeze_and_wake()


@on_postgres
def test_a_frozen_replica_also_loses_its_place_in_the_queue_for_a_lock(database, rival):
    def is_queued():
        with rival.reading() as connection:
            return connection.scalar(text("SELECT count(*) FROM pg_locks WHERE NOT granted"))

    def freeze_and_wake(threads):
        with database.exclusive() as connection:
            threads.submit(apply, database, server("s"))
            wait_for(is_queued, "the second transaction")
            assert wait_for(lambda: lease.disconnect_frozen_replicas(rival, 0.05), "the end") == 2
            connection.execute(select(1))

    with ThreadPoolExecutor() as threads, pytest.raises(DatabaseError):
        freeze_and_wake(threads)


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

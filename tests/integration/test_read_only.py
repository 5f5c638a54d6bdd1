"""PostgreSQL refuses writes for a while, as it does in a failover or with a full disk."""

from contextlib import ExitStack, closing

import pytest
from sqlalchemy import make_url, text

from mkcp_service.demo.processes import HOST, free_port
from mkcp_service.settings import DatabaseSettings
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.store.migrate import migrate
from tests.support.events import server
from tests.support.marks import on_postgres
from tests.support.pgbouncer import local_pgbouncer
from tests.support.postgres import local_postgres
from tests.support.store import apply

CONNECTIONS = 3


def fill_pool(database):
    with ExitStack() as stack:
        for _ in range(CONNECTIONS):
            assert stack.enter_context(database.reading()).scalar(text("SELECT 1")) == 1


def refusals_before_a_write(database):
    for refusals in range(3 * CONNECTIONS):
        try:
            apply(database, server("s"))
        except DatabaseError:
            continue
        return refusals
    return pytest.fail("the connections stay read-only")


@on_postgres
def test_one_refusal_drops_all_read_only_connections(postgres, database_url, database):
    with postgres.read_only(database_url):
        with pytest.raises(DatabaseError, match="read-only transaction"):
            apply(database, server("s"))
        fill_pool(database)  # reading goes on
    assert refusals_before_a_write(database) == 1


@on_postgres
@pytest.mark.usefixtures("database")
def test_pgbouncer_is_rid_of_its_read_only_connections_too(postgres, database_url):
    with (
        local_pgbouncer(postgres) as pooler,
        closing(Database(make_url(pooler.url(database_url)))) as database,
    ):
        # PgBouncer greets every later client with the settings of its first connection.
        with postgres.read_only(database_url):
            fill_pool(database)
        assert refusals_before_a_write(database) == CONNECTIONS


def test_a_list_of_hosts_leads_to_whichever_takes_writes(postgres):
    def port_written_to():
        with database.exclusive() as connection:
            return connection.scalar(text("SELECT inet_server_port()"))

    url = postgres.new_database()
    with local_postgres() as first:
        first.new_database(url.rpartition("/")[2])
        hosts = f"{HOST}:{free_port()},{first.address},{postgres.address}"  # none is at the first
        listed = DatabaseSettings(url.replace(postgres.address, hosts)).url()
        with closing(Database(listed)) as database:
            migrate(database)
            assert port_written_to() == first.port
            first.demote()
            migrate(database)
            assert port_written_to() == postgres.port

            with postgres.read_only(url):
                fill_pool(database)  # with no host to write to, it reads from any
                with pytest.raises(DatabaseError, match="read-only transaction"):
                    port_written_to()
                first.promote()
                assert port_written_to() == first.port

"""Connections and transactions, on SQLite and on PostgreSQL."""

import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Dialect,
    Double,
    Engine,
    ExceptionContext,
    create_engine,
    event,
    extract,
    func,
    select,
)
from sqlalchemy.engine.interfaces import DBAPIConnection
from sqlalchemy.exc import DBAPIError

from mkcp_service.errors import MkcpError
from mkcp_service.store import schema

# Notice a database that vanished without closing its sockets. The URL can override these.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}
_READ_ONLY_TRANSACTION = "25006"  # a SQLSTATE
_SQLITE_WAIT_SECONDS = 300

SESSION_PREFIX = "mkcp-"


class DatabaseError(MkcpError):
    """The database cannot be reached, or refuses a statement."""


class Database:
    """A pool of connections. Nothing connects until the first transaction."""

    def __init__(self, url: URL, replica: str | None = None) -> None:
        self.url = url
        #: Names this process and its solver, in the lease and in PostgreSQL's list of sessions.
        self.replica = replica or f"{SESSION_PREFIX}{uuid.uuid4().hex[:12]}"
        #: Whether several daemons can use this database together.
        self.shared = url.get_backend_name() == "postgresql"
        self._engine = _postgres_engine(url, self.replica) if self.shared else _sqlite_engine(url)

    def __str__(self) -> str:
        # The rest of the query can hold a password too.
        place = {key: self.url.query[key] for key in ("host", "port") if key in self.url.query}
        return self.url.set(query=place).render_as_string(hide_password=True).replace("%2C", ",")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A read-only snapshot, which blocks no writer."""
        with self._explained(), self._engine.connect() as connection:
            if self.shared:
                connection.execution_options(isolation_level="REPEATABLE READ")
            else:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """A transaction that commits unless the block raises."""
        with self._explained(), self._engine.begin() as connection:
            if not self.shared:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def exclusive(self) -> Iterator[Connection]:
        """A transaction during which nobody else changes the inventory or adds to the outbox."""
        with self.transaction() as connection:
            connection.execute(select(schema.state.c.id).with_for_update())
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            cause = str(error.orig).partition("\n")[0]
            raise DatabaseError(f"{self}: {cause}") from error


def server_time() -> ColumnElement[float]:
    """PostgreSQL's clock, which is the same for all replicas."""
    return extract("epoch", func.clock_timestamp()).cast(Double)


def _postgres_engine(url: URL, replica: str) -> Engine:
    query = _POSTGRES_DEFAULTS | dict(url.query) | {"application_name": replica}
    engine = create_engine(
        url.set(drivername="postgresql+psycopg", query=query),
        # A prepared statement keeps the plan that suited a table while it was still empty.
        connect_args={"client_encoding": "utf8", "prepare_threshold": None},
        isolation_level="READ COMMITTED",
        pool_size=8,
        pool_pre_ping=True,
        hide_parameters=True,
    )
    if "target_session_attrs" not in query and "PGTARGETSESSIONATTRS" not in os.environ:
        event.listen(engine, "do_connect", _prefer_writable_host)

    @event.listens_for(engine, "handle_error")
    def drop_read_only_connections(context: ExceptionContext) -> None:
        # They pass the ping, and may stay read-only for good. This drops the whole pool. As this
        # one closes in mid-transaction, PgBouncer drops its own connection to the server too.
        if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY_TRANSACTION:
            context.is_disconnect = True

    return engine


def _prefer_writable_host(
    dialect: Dialect, _: object, arguments: list[Any], options: dict[str, Any]
) -> DBAPIConnection:
    """Takes a read-only host only if there is no other.

    The page can still read from that. And it may be writable after all: PgBouncer greets every
    client with the settings that its first connection to the server had.
    """
    try:
        return dialect.connect(*arguments, **options, target_session_attrs="read-write")
    except dialect.loaded_dbapi.OperationalError as error:
        if "session is read-only" not in str(error):
            raise
    return dialect.connect(*arguments, **options)


def _sqlite_engine(url: URL) -> Engine:
    # The driver's own transaction handling is off: it would begin too late for a snapshot.
    options = {"isolation_level": None, "timeout": _SQLITE_WAIT_SECONDS}
    engine = create_engine(url, connect_args=options, pool_size=8, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        # A published plan must survive a power cut, or its id would be given out again.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine

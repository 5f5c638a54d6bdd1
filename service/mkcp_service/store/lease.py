"""The right to plan and publish, held by one replica at a time, by the database's clock."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, select, text, update

from mkcp_service.errors import InputError, MkcpError
from mkcp_service.store.database import SESSION_PREFIX, Database, server_time
from mkcp_service.store.schema import lease

# A transaction that only reads holds up no writer, and may be a standby's long export.
_PATIENCE_WITH_READING = 10


class LeaseLostError(MkcpError):
    """Another replica leads now."""


def acquire(database: Database, seconds: float) -> int | None:
    """Takes the lease if it is free, and returns its new fencing token."""
    take = update(lease).values(fence=lease.c.fence + 1, holder=database.replica)
    # On SQLite the file lock has already proved that the last holder is gone.
    if database.shared:
        free = select(lease.c.id).where(lease.c.expires_at < server_time())
        take = take.where(lease.c.id.in_(free.with_for_update(skip_locked=True)))
        take = take.values(expires_at=server_time() + seconds)
    with database.transaction() as connection:
        fence: int | None = connection.scalar(take.returning(lease.c.fence))
    return fence


def renew(database: Database, fence: int, seconds: float) -> bool:
    """Extends the lease, unless another replica has taken it."""
    if not database.shared:
        with database.reading() as connection:
            return bool(connection.scalar(select(lease.c.fence)) == fence)
    extend = update(lease).where(lease.c.fence == fence).values(expires_at=server_time() + seconds)
    with database.transaction() as connection:
        return connection.execute(extend).rowcount == 1


def release(database: Database, fence: int) -> None:
    """Lets a standby take over at once."""
    give_up = update(lease).where(lease.c.fence == fence)
    with database.transaction() as connection:
        connection.execute(give_up.values(fence=fence + 1, holder=None, expires_at=0))


def require(connection: Connection, fence: int, *, until_commit: bool = False) -> None:
    """Raises unless `fence` is the lease's. `until_commit` also keeps it so, by a row lock."""
    current = select(lease.c.fence)
    if connection.scalar(current.with_for_update() if until_commit else current) != fence:
        raise LeaseLostError("another replica has taken over planning")


def disconnect_frozen_replicas(database: Database, seconds: float) -> int:
    """Ends the open transactions of replicas that have given no sign of life for `seconds`.

    A replica that is paused or cut off in mid-transaction keeps its locks, and would stop all
    the others. A live one renews the lease or its place among the readers, or sends statements.
    Statements alone would not do: PgBouncer lends a session to one replica after another, which
    wipes the trace of the one before.
    """
    statement = text("""
        WITH sessions AS (
            SELECT pid, application_name, xact_start, wait_event_type, state_change,
                   backend_xid IS NOT NULL
                       OR pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory') AS writes
            FROM pg_stat_activity
            WHERE datname = current_database() AND usename = current_user
              AND starts_with(application_name, :prefix)
        ), alive AS (
            SELECT holder AS replica FROM lease WHERE expires_at > extract(epoch FROM now())
            UNION ALL
            SELECT replica FROM readers WHERE expires_at > extract(epoch FROM now())
        ), frozen AS (
            SELECT application_name FROM sessions
            WHERE NOT EXISTS (SELECT FROM alive WHERE starts_with(application_name, replica))
            GROUP BY application_name
            HAVING bool_or(xact_start IS NOT NULL AND wait_event_type = 'Client')
               AND max(state_change) < now() - make_interval(
                   secs => CASE WHEN bool_or(writes) THEN :seconds ELSE :seconds_if_reading END
               )
        )
        SELECT pg_terminate_backend(pid) FROM sessions JOIN frozen USING (application_name)
        WHERE xact_start IS NOT NULL
    """)
    patience = {"seconds": seconds, "seconds_if_reading": seconds * _PATIENCE_WITH_READING}
    with database.transaction() as connection:
        return len(connection.execute(statement, {"prefix": SESSION_PREFIX, **patience}).all())


@contextmanager
def lock_sqlite_file(database: Database) -> Iterator[None]:
    """Keeps a second daemon off a SQLite file. The lock is freed however the process ends."""
    if database.shared:
        yield
        return
    path = Path(str(database.url.database)).resolve()
    try:
        lock = path.with_name(f"{path.name}.lock").open("a")
    except OSError as error:
        raise InputError(f"cannot use the SQLite file {path}: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another mkcp serve is using the SQLite file {path}. Stop it, or run replicas "
                "on PostgreSQL with MKCP_DATABASE_URL"
            ) from None
        yield

"""The right to plan and publish, held by one replica at a time, by the database's clock."""

from sqlalchemy import Connection, select, text, update

from mkcp_service.errors import MkcpError
from mkcp_service.store.database import SESSION_PREFIX, Database, server_time
from mkcp_service.store.schema import lease


class LeaseLostError(MkcpError):
    """Another replica leads now."""


def acquire(database: Database, seconds: float) -> int | None:
    """Takes the lease if it is free, and returns its new fence."""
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
    """Ends the open transactions of replicas that have sent no statement for `seconds`.

    A replica that is paused or cut off in mid-transaction keeps its locks, and would stop all
    the others. A live one is never that quiet, as it renews or asks for the lease.
    """
    statement = text("""
        WITH sessions AS (
            SELECT pid, xact_start, wait_event_type,
                   max(query_start) OVER (PARTITION BY application_name) AS last_heard
            FROM pg_stat_activity
            WHERE datname = current_database() AND usename = current_user
              AND starts_with(application_name, :prefix)
        )
        SELECT pg_terminate_backend(pid) FROM sessions
        WHERE xact_start IS NOT NULL AND wait_event_type = 'Client'
          AND last_heard < now() - make_interval(secs => :seconds)
    """)
    with database.transaction() as connection:
        ended = connection.execute(statement, {"prefix": SESSION_PREFIX, "seconds": seconds})
        return len(ended.all())

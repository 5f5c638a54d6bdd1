"""Shares the partitions of the events topic among the replicas that are able to read it.

A Kafka consumer group would do the same, at the cost of a pause for all at each change and of a
second opinion on who is alive. Two replicas may briefly read one partition: the offsets are
compared in the transaction that applies a batch, so only one of them succeeds.
"""

from collections.abc import Iterable

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from mkcp_service.store.database import Database, server_time
from mkcp_service.store.schema import readers


def claim_share(database: Database, partitions: Iterable[int], seconds: float) -> list[int]:
    """Counts this replica in for `seconds` more, and returns the partitions that fall to it."""
    if not database.shared:
        return list(partitions)
    expiry = {"expires_at": server_time() + seconds}
    join = insert(readers).values(replica=database.replica, **expiry)
    expired = select(readers.c.replica).where(readers.c.expires_at < server_time())
    with database.transaction() as connection:
        connection.execute(join.on_conflict_do_update(index_elements=["replica"], set_=expiry))
        unlocked = expired.with_for_update(skip_locked=True)
        connection.execute(delete(readers).where(readers.c.replica.in_(unlocked)))
        live = sorted({database.replica, *connection.scalars(select(readers.c.replica))})
    return sorted(partitions)[live.index(database.replica) :: len(live)]


def others_read(database: Database) -> bool:
    if not database.shared:
        return False
    others = readers.c.replica != database.replica, readers.c.expires_at > server_time()
    with database.reading() as connection:
        return connection.execute(select(readers.c.replica).where(*others)).first() is not None


def leave(database: Database) -> None:
    """Lets the others take this replica's partitions at once."""
    with database.transaction() as connection:
        connection.execute(delete(readers).where(readers.c.replica == database.replica))

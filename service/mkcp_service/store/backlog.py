"""The changes that no solve has taken in yet, and since when they wait."""

from sqlalchemy import ColumnElement, Connection, func, select

from mkcp_service.store.inventory import NOTICES
from mkcp_service.store.plans import planning_state
from mkcp_service.store.schema import inventory


def oldest_arrival(connection: Connection) -> float | None:
    query = (
        select(inventory.c.changed_at).where(_unplanned(connection)).order_by(inventory.c.revision)
    )
    arrival: float | None = connection.scalar(query.limit(1))
    return arrival


def arrivals(connection: Connection) -> dict[float, int]:
    """How many changes were stored at each time. The changes of one batch share theirs."""
    query = select(inventory.c.changed_at, func.count()).where(
        _unplanned(connection), inventory.c.kind.not_in(NOTICES)
    )
    return dict(connection.execute(query.group_by(inventory.c.changed_at)).all())


def _unplanned(connection: Connection) -> ColumnElement[bool]:
    # A value, not a subquery: with that PostgreSQL would guess at many rows, and read them all.
    return inventory.c.revision > planning_state(connection).solved_revision

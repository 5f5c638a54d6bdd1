"""How many apps recent plans disturbed by choice, for a budget that holds over a window of time."""

from sqlalchemy import Connection, delete, func, insert, select

from mkcp_service.store.schema import disruptions

_LEAST_KEPT = 86400  # seconds, so that a window that is switched on or widened has a past


def add(connection: Connection, plan_id: int, apps: int, now: float, window: float) -> None:
    connection.execute(insert(disruptions).values(plan_id=plan_id, apps=apps, made_at=now))
    oldest = now - max(window, _LEAST_KEPT)
    connection.execute(delete(disruptions).where(disruptions.c.made_at < oldest))


def spent(connection: Connection, now: float, window: float) -> tuple[int, float | None]:
    """The apps disturbed within the window, and when the first of them will drop out of it."""
    if not window:
        return 0, None
    query = select(func.sum(disruptions.c.apps), func.min(disruptions.c.made_at))
    apps, first = connection.execute(query.where(disruptions.c.made_at > now - window)).one()
    return int(apps or 0), first and first + window

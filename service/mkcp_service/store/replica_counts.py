"""The copies that each app with replicas asks for, which together have a limit."""

from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, delete, func, select

from mkcp_service.parsing.input_limits import MAX_FLEET_COPIES
from mkcp_service.store.bulk import among, upsert
from mkcp_service.store.schema import replica_counts


def save(connection: Connection, counts: Mapping[str, int]) -> None:
    """0 for an app that has no replicas, or is gone."""
    upsert(connection, replica_counts, [row for row in counts.items() if row[1]])
    others = [app for app, count in counts.items() if not count]
    if others and connection.scalar(select(replica_counts.c.app).limit(1)) is not None:
        connection.execute(
            delete(replica_counts).where(among(connection, replica_counts.c.app, others))
        )


def refusals(connection: Connection, requests: Sequence[tuple[int, str, int]]) -> dict[int, str]:
    """Each request is a place, an app and its count, in order. Returns the cause for each place
    that would take the fleet past the limit."""
    if not any(count for _, _, count in requests):
        return {}
    total = connection.scalar(select(func.sum(replica_counts.c.copies))) or 0
    apps = among(connection, replica_counts.c.app, [app for _, app, _ in requests])
    known = {row.app: row.copies for row in connection.execute(select(replica_counts).where(apps))}
    causes = {}
    for place, app, count in requests:
        if (after := total + count - known.get(app, 0)) > max(total, MAX_FLEET_COPIES):
            causes[place] = (
                f"data.replicas: with these, the fleet's replicas would come to {after:,} copies; "
                f"the most is {MAX_FLEET_COPIES:,}"
            )
        else:
            total, known[app] = after, count
    return causes

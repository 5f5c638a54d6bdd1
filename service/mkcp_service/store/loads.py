"""How full each server is. The planner writes this, so that no reader has to add up the apps."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, delete, func, select

from mkcp_service.fleet.model import ServerState
from mkcp_service.store.bulk import among, to_json, upsert
from mkcp_service.store.schema import loads

TENTHS = 10


class Load(Struct, frozen=True, gc=False):
    used: float
    capacity: float


class ServerLoad(Struct, frozen=True, gc=False):
    """Stored as JSON, and served as it is: a new field needs a default."""

    id: str
    region: str
    state: ServerState
    apps: int
    resources: dict[str, Load]

    @property
    def tenth(self) -> int:
        """In which tenth, from 0 to 9, its fullest resource is."""
        shares = [
            TENTHS * each.used / each.capacity for each in self.resources.values() if each.capacity
        ]
        return min(int(max(shares, default=0)), TENTHS - 1)


class ServerCount(NamedTuple):
    region: str
    state: str
    tenth: int
    servers: int


_decode = msgspec.json.Decoder(ServerLoad).decode


def replace(connection: Connection, every: Iterable[ServerLoad]) -> None:
    """Writes only the rows that differ: most plans touch few servers."""
    stored = dict(connection.execute(select(loads.c.server, loads.c.body)).all())
    changed = [load for load in every if stored.pop(load.id, None) != to_json(load)]
    save(connection, changed, list(stored))


def save(connection: Connection, changed: Iterable[ServerLoad], gone: Sequence[str]) -> None:
    rows = [(load.id, load.region, load.state, load.tenth, to_json(load)) for load in changed]
    upsert(connection, loads, rows)
    if gone:
        connection.execute(delete(loads).where(among(connection, loads.c.server, gone)))


def in_order(
    connection: Connection, region: str | None, after: str, limit: int
) -> list[ServerLoad]:
    query = select(loads.c.body).where(loads.c.server > after).order_by(loads.c.server)
    if region is not None:
        query = query.where(loads.c.region == region)
    return [_decode(body) for body in connection.scalars(query.limit(limit))]


def server_counts(connection: Connection) -> list[ServerCount]:
    kinds = loads.c.region, loads.c.state, loads.c.tenth
    return [
        ServerCount(*row)
        for row in connection.execute(select(*kinds, func.count()).group_by(*kinds))
    ]

"""Finds apps by part of their id, by their status and by their server."""

from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, select

from mkcp_service.fleet import App, decode_app
from mkcp_service.store.bulk import among, to_json
from mkcp_service.store.inventory import Kind
from mkcp_service.store.schema import decisions, inventory

_REQUESTED = inventory.c.body.is_not(None)
_HAS_STATUS = {
    "placed": _REQUESTED & decisions.c.servers.is_not(None),
    "rejected": _REQUESTED & decisions.c.reasons.is_not(None),
    "pending": _REQUESTED & decisions.c.app.is_(None),
    "withdrawn": ~_REQUESTED & decisions.c.app.is_not(None),
}


class AppFilter(NamedTuple):
    text: str | None = None  # anywhere in the id; the case of ASCII letters does not matter
    status: str | None = None
    server: str | None = None


class Found(NamedTuple):
    app: str
    request: App | None
    revision: int


def find(connection: Connection, wanted: AppFilter, after: str, limit: int) -> list[Found]:
    """The first matches whose ids sort after `after`."""
    query = (
        select(inventory.c.id, inventory.c.body, inventory.c.revision)
        .outerjoin(decisions, decisions.c.app == inventory.c.id)
        .where(inventory.c.kind == Kind.APP.value, inventory.c.id > after)
        .where(
            _HAS_STATUS[wanted.status] if wanted.status else _REQUESTED | _HAS_STATUS["withdrawn"]
        )
    )
    if wanted.text:
        query = query.where(inventory.c.id.icontains(wanted.text, autoescape=True))
    if wanted.server:
        query = query.where(among(connection, inventory.c.id, _apps_on(connection, wanted.server)))
    rows = connection.execute(query.order_by(inventory.c.id).limit(limit))
    return [
        Found(app, decode_app(body) if body else None, revision) for app, body, revision in rows
    ]


def _apps_on(connection: Connection, server: str) -> list[str]:
    # The text search spares parsing nearly every row, but alone it would also find a region.
    mentions = decisions.c.servers.contains(to_json(server), autoescape=True)
    query = select(decisions.c.app, decisions.c.servers).where(mentions)
    return [
        app
        for app, servers in connection.execute(query)
        if server in msgspec.json.decode(servers).values()
    ]

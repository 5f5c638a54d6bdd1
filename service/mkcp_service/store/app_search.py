"""Finds apps by part of their id, by their status and by their server."""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, Table, select

from mkcp_service.fleet import App, Placement, decode_app
from mkcp_service.seats import by_seat
from mkcp_service.store.bulk import among, among_many, to_json
from mkcp_service.store.copies import overruled
from mkcp_service.store.decisions import shown_table
from mkcp_service.store.inventory import Kind
from mkcp_service.store.schema import inventory

_REQUESTED = inventory.c.body.is_not(None)


class AppFilter(NamedTuple):
    text: str | None = None  # anywhere in the id; the case of ASCII letters does not matter
    status: str | None = None
    server: str | None = None


class AppMatch(NamedTuple):
    app: str
    request: App | None
    revision: int


def find(connection: Connection, wanted: AppFilter, after: str, limit: int) -> list[AppMatch]:
    """The first matches whose ids sort after `after`."""
    needs_places = wanted.server or wanted.status in ("placed", "pending")
    elsewhere = overruled(connection) if needs_places else {}
    decisions = shown_table(connection)
    query = (
        select(inventory.c.id, inventory.c.body, inventory.c.revision)
        .outerjoin(decisions, decisions.c.app == inventory.c.id)
        .where(inventory.c.kind == Kind.APP.value, inventory.c.id > after)
        .where(_has_status(connection, decisions, wanted.status, elsewhere))
    )
    if wanted.text:
        query = query.where(inventory.c.id.icontains(wanted.text, autoescape=True))
    if wanted.server:
        decided = _decided_for(connection, decisions, wanted.server)
        hosted = [app for app in decided if app not in elsewhere]
        hosted += [app for app, running in elsewhere.items() if wanted.server in running.values()]
        query = query.where(among(connection, inventory.c.id, hosted))
    rows = connection.execute(query.order_by(inventory.c.id).limit(limit))
    return [
        AppMatch(app, decode_app(body) if body else None, revision) for app, body, revision in rows
    ]


def _has_status(
    connection: Connection, decisions: Table, status: str | None, elsewhere: Mapping[str, Placement]
) -> ColumnElement[bool]:
    is_decided = decisions.c.app.is_not(None)
    has_status = {
        "placed": _REQUESTED & decisions.c.servers.is_not(None),
        "rejected": _REQUESTED & is_decided & decisions.c.servers.is_(None),
        "pending": _REQUESTED & ~is_decided,
        "withdrawn": ~_REQUESTED & is_decided,
    }
    if status is None:
        return _REQUESTED | has_status["withdrawn"]
    # An app that has no copy left waits for the next plan, whatever the last one decided.
    if down := [app for app, running in elsewhere.items() if not running]:
        is_down = among_many(connection, inventory.c.id, down)
        if status == "placed":
            return has_status[status] & ~is_down
        if status == "pending":
            return has_status[status] | is_down
    return has_status[status]


def _decided_for(connection: Connection, decisions: Table, server: str) -> list[str]:
    # The text search spares parsing nearly every row, but alone it would also find a region.
    mentions = decisions.c.servers.contains(to_json(server), autoescape=True)
    query = select(decisions.c.app, decisions.c.servers).where(mentions)
    return [
        app
        for app, servers in connection.execute(query)
        if server in by_seat(msgspec.json.decode(servers)).values()
    ]

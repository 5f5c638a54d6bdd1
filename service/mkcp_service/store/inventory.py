"""Applies events to the inventory."""

import time
from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, delete, or_, select, update

from mkcp_service.fleet import (
    App,
    AppRequested,
    AppWithdrawn,
    Event,
    LimitSet,
    MarketSet,
    OverlapSet,
    QuotaSet,
    ServerRemoved,
    ServerUpdated,
    StepDone,
    StepFailed,
    decode_app,
    encode_record,
    event_key,
)
from mkcp_service.rules.replicas import REPLICAS, copies_asked
from mkcp_service.store import replica_counts
from mkcp_service.store.bulk import among, to_json, upsert
from mkcp_service.store.schema import inventory, state


class Kind(StrEnum):
    APP = "app"
    SERVER = "server"
    LIMIT = "limit"
    MARKET = "market"
    OVERLAP = "overlap"
    QUOTA = "quota"
    # The rest are notices, which overrule decisions until a plan takes them in: see `copies`.
    # In place of a version, a notice has its event's place in the batch.
    CORRECTION = "correction"  # a request's `running_on`
    WITHDRAWAL = "withdrawal"  # of an app
    REMOVAL = "removal"  # of a server
    DEPARTURE = "departure"  # of a server from a region; the id is the pair
    ANSWER = "answer"  # to a step; the id is its plan, its id and whether it is done


#: The notices that end copies of apps. All that they say is in their id.
ENDINGS = Kind.WITHDRAWAL.value, Kind.REMOVAL.value, Kind.DEPARTURE.value
NOTICES = Kind.CORRECTION.value, Kind.ANSWER.value, *ENDINGS
_ENDING_OF = {Kind.APP: Kind.WITHDRAWAL, Kind.SERVER: Kind.REMOVAL}
_NO_DETAILS = "{}"  # no body would make it a tombstone


class Change(NamedTuple):
    """An event, ready to be written. It is made before the transaction, to keep that short."""

    kind: Kind
    id: str
    body: str | None  # None removes the thing
    version: int | None
    correction: str | None = None
    region: str | None = None  # of a server
    copies: int = 0  # of an app with replicas


class _Region(msgspec.Struct):
    region: str


_decode_region = msgspec.json.Decoder(_Region).decode


def change_of(event: Event) -> Change:
    match event:
        case AppRequested(app, version):
            copies = copies_asked(app) if REPLICAS.of(app) else 0
            if app.running_on is None:
                return Change(Kind.APP, app.id, encode_record(app).decode(), version, copies=copies)
            request = encode_record(msgspec.structs.replace(app, running_on=None)).decode()
            return Change(Kind.APP, app.id, request, version, to_json(app.running_on), None, copies)
        case AppWithdrawn(name, version):
            return Change(Kind.APP, name, None, version)
        case ServerUpdated(server, version):
            body = encode_record(server).decode()
            return Change(Kind.SERVER, server.id, body, version, region=server.region)
        case ServerRemoved(name, version):
            return Change(Kind.SERVER, name, None, version)
        case LimitSet(name, limit, version):
            return Change(Kind.LIMIT, name, _json(limit), version)
        case QuotaSet(name, quota, version):
            return Change(Kind.QUOTA, name, _json(quota), version)
        case MarketSet(name, value, version):
            return Change(Kind.MARKET, name, _json(value), version)
        case OverlapSet(_, loss, version):
            return Change(Kind.OVERLAP, event_key(event), _json(loss), version)
        case StepDone(plan_id, number):
            return Change(Kind.ANSWER, to_json([plan_id, number, True]), "null", None)
        case StepFailed(plan_id, number, error):
            return Change(Kind.ANSWER, to_json([plan_id, number, False]), to_json(error), None)


def apply(connection: Connection, changes: Sequence[Change]) -> list[bool]:
    """Applies `changes` in order, in an exclusive transaction. False marks an outdated one."""
    newest = _stored_ranks(connection, [c for c in changes if c.version is not None])
    bodies: dict[tuple[Kind, str], str | None] = {}
    notices: dict[tuple[Kind, str], tuple[str, int]] = {}
    regions = regions_of(connection, [c.id for c in changes if c.region is not None])
    applied, counts = [], {}
    for place, (kind, name, body, version, correction, region, copies) in enumerate(changes):
        key = kind, name
        if kind is Kind.ANSWER and body:
            notices.setdefault(key, (body, place))
            applied.append(True)
            continue
        if version is not None:
            # An equal version is a repeat, unless it removes the thing: a removal often carries
            # the last version that the thing had.
            rank = version, body is None
            if key in newest and rank <= newest[key]:
                applied.append(False)
                continue
            newest[key] = rank
        elif key in newest:
            newest[key] = newest[key][0], body is None
        applied.append(True)
        bodies[key] = body
        if kind is Kind.APP:
            counts[name] = copies
        if correction is not None:
            notices[Kind.CORRECTION, name] = correction, place
        elif body is None and kind in _ENDING_OF:
            notices[_ENDING_OF[kind], name] = _NO_DETAILS, place
        elif region is not None:
            if regions.get(name, region) != region:
                notices[Kind.DEPARTURE, to_json([name, regions[name]])] = _NO_DETAILS, place
            regions[name] = region
        if body is None and kind is Kind.SERVER:
            regions.pop(name, None)

    if bodies or notices:
        revision, now = advance(connection), time.time()
        rows = [
            (*key, body, newest[key][0] if key in newest else None, revision, now)
            for key, body in bodies.items()
        ]
        rows += [(*key, *notice, revision, now) for key, notice in notices.items()]
        upsert(connection, inventory, rows, keep_if_null="version")
        replica_counts.save(connection, counts)
    return applied


def advance(connection: Connection) -> int:
    """Begins a new revision, which makes a solve due."""
    statement = update(state).values(revision=state.c.revision + 1).returning(state.c.revision)
    return int(connection.execute(statement).scalar_one())


def request_of(connection: Connection, app: str) -> tuple[App | None, int]:
    """An app's request, if it has one, and the revision that last changed it."""
    query = select(inventory.c.body, inventory.c.revision).where(
        inventory.c.kind == Kind.APP.value, inventory.c.id == app
    )
    body, revision = connection.execute(query).first() or (None, 0)
    return (decode_app(body) if body else None), revision


def regions_of(connection: Connection, servers: Sequence[str]) -> dict[str, str]:
    """The region of each of these servers that is in the inventory."""
    if not servers:
        return {}
    query = select(inventory.c.id, inventory.c.body).where(
        inventory.c.kind == Kind.SERVER.value, among(connection, inventory.c.id, servers)
    )
    return {name: _decode_region(body).region for name, body in connection.execute(query) if body}


def drop_notices(connection: Connection, kinds: Collection[str], revision: int) -> None:
    """Deletes those that were left up to `revision`."""
    seen = inventory.c.kind.in_(kinds), inventory.c.revision <= revision
    connection.execute(delete(inventory).where(*seen))


def drop_named_notices(connection: Connection, named: Mapping[Kind, Sequence[str]]) -> None:
    for kind, ids in named.items():
        if ids:
            own = inventory.c.kind == kind.value, among(connection, inventory.c.id, ids)
            connection.execute(delete(inventory).where(*own))


def prune_tombstones(connection: Connection, keep_seconds: float) -> None:
    """Forgets removals that the planner has seen, once no late event is expected for them."""
    connection.execute(
        delete(inventory).where(
            inventory.c.body.is_(None),
            inventory.c.revision <= select(state.c.solved_revision).scalar_subquery(),
            or_(inventory.c.version.is_(None), inventory.c.changed_at < time.time() - keep_seconds),
        )
    )


def _stored_ranks(
    connection: Connection, changes: Sequence[Change]
) -> dict[tuple[Kind, str], tuple[int, bool]]:
    """The version of each of these things that has one, and whether the thing is removed."""
    ranks = {}
    for kind in {change.kind for change in changes}:
        ids = [change.id for change in changes if change.kind is kind]
        query = select(inventory.c.id, inventory.c.version, inventory.c.body.is_(None)).where(
            inventory.c.kind == kind.value, among(connection, inventory.c.id, ids)
        )
        for name, version, removed in connection.execute(query).all():
            if version is not None:
                ranks[kind, name] = version, bool(removed)
    return ranks


def _json(value: object) -> str | None:
    return None if value is None else to_json(value)

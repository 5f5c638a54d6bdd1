"""Each app's latest decision: where it runs, or why it does not."""

from collections.abc import Mapping, Sequence

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, Executable, delete, func, select

from mkcp_service.fleet import Placement
from mkcp_service.planning import Reason
from mkcp_service.store.bulk import among, to_json, upsert
from mkcp_service.store.schema import decisions

_decode_servers = msgspec.json.Decoder(Placement).decode
_decode_reasons = msgspec.json.Decoder(tuple[Reason, ...]).decode


class Decision(Struct, frozen=True, gc=False):
    plan_id: int
    """The plan that last changed the status, the servers or the reason codes."""
    servers: Placement | None
    reasons: tuple[Reason, ...] = ()
    asking_profit: float | None = None


def load(connection: Connection, apps: Sequence[str] | None = None) -> dict[str, Decision]:
    """The decisions about `apps`, or about all apps."""
    query = select(decisions)
    if apps is not None:
        query = query.where(among(connection, decisions.c.app, apps))
    return _read(connection, query)


def load_page(connection: Connection, after: str | None, most: int) -> dict[str, Decision]:
    """The next decisions in the order of the apps' ids."""
    query = select(decisions).order_by(decisions.c.app).limit(most)
    return _read(connection, query if after is None else query.where(decisions.c.app > after))


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(decisions)).scalar_one()


def _read(connection: Connection, query: Executable) -> dict[str, Decision]:
    return {
        app: Decision(plan_id, _decode_servers(servers))
        if servers
        else Decision(plan_id, None, _decode_reasons(reasons), asking_profit)
        for app, plan_id, servers, reasons, asking_profit in connection.execute(query)
    }


def save(connection: Connection, changed: Mapping[str, Decision | None]) -> None:
    """None deletes an app's decision."""
    rows = [
        (app, decision.plan_id, to_json(decision.servers), None, None)
        if decision.servers
        else (
            app,
            decision.plan_id,
            None,
            to_json(decision.reasons),
            decision.asking_profit,
        )
        for app, decision in changed.items()
        if decision
    ]
    upsert(connection, decisions, rows)
    if gone := [app for app, decision in changed.items() if decision is None]:
        connection.execute(delete(decisions).where(among(connection, decisions.c.app, gone)))

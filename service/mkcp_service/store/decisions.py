"""Each app's latest decision: where it runs, or why it does not."""

from collections.abc import Mapping, Sequence

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, Executable, Table, delete, func, select

from mkcp_service.fleet import Placement
from mkcp_service.planning import Reason
from mkcp_service.store.bulk import among, to_json, upsert
from mkcp_service.store.schema import decisions, proposals, state

_decode_servers = msgspec.json.Decoder(Placement).decode
_decode_reasons = msgspec.json.Decoder(tuple[Reason, ...]).decode


class Decision(Struct, frozen=True, gc=False):
    plan_id: int
    """The plan that last changed the status, the servers or the reason codes."""
    servers: Placement | None
    reasons: tuple[Reason, ...] = ()
    """Why it is rejected, or else why it stays on a draining server."""
    asking_profit: float | None = None
    running: Placement | None = None
    """Where it is confirmed to run. None unless execution is confirmed."""
    short: tuple[Reason, ...] = ()
    """Why it lacks copies."""


def load(
    connection: Connection, apps: Sequence[str] | None = None, table: Table = decisions
) -> dict[str, Decision]:
    """The decisions about `apps`, or about all apps."""
    query = select(table)
    if apps is not None:
        query = query.where(among(connection, table.c.app, apps))
    return _read(connection, query)


def load_page(connection: Connection, after: str | None, most: int) -> dict[str, Decision]:
    """The next decisions in the order of the apps' ids."""
    query = select(decisions).order_by(decisions.c.app).limit(most)
    return _read(connection, query if after is None else query.where(decisions.c.app > after))


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(decisions)).scalar_one()


def _read(connection: Connection, query: Executable) -> dict[str, Decision]:
    return {
        app: Decision(
            plan_id,
            _decode_servers(servers) if servers else None,
            _decode_reasons(reasons) if reasons else (),
            asking_profit,
            _decode_servers(running) if running else None,
            _decode_reasons(short) if short else (),
        )
        for app, plan_id, servers, reasons, asking_profit, running, short in connection.execute(
            query
        )
    }


def save(
    connection: Connection, changed: Mapping[str, Decision | None], table: Table = decisions
) -> None:
    """None deletes an app's decision."""
    rows = [
        (
            app,
            decision.plan_id,
            to_json(decision.servers) if decision.servers else None,
            to_json(decision.reasons) if decision.reasons or not decision.servers else None,
            decision.asking_profit,
            None if decision.running is None else to_json(decision.running),
            to_json(decision.short) if decision.short else None,
        )
        for app, decision in changed.items()
        if decision
    ]
    upsert(connection, table, rows)
    if gone := [app for app, decision in changed.items() if decision is None]:
        connection.execute(delete(table).where(among(connection, table.c.app, gone)))


def shown_table(connection: Connection) -> Table:
    """What people are shown: after a dry run's solve, its proposals."""
    return proposals if connection.scalar(select(state.c.is_dry)) else decisions

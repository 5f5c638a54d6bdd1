"""The ledger in the database: each app's copies, the steps that are not done, and their plans."""

from collections.abc import Collection, Mapping
from typing import get_args

import msgspec
from sqlalchemy import Connection, delete, func, insert, select, update

from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import AppRecord, Issued, StepKey, StepState
from mkcp_service.store.bulk import among, to_json, upsert
from mkcp_service.store.schema import copies, state, step_counts, steps

_decode_record = msgspec.json.Decoder(AppRecord).decode
_decode_step = msgspec.json.Decoder(Issued).decode


def is_confirmed(connection: Connection) -> bool:
    """Whether the ledger, and not the decisions, says where apps run."""
    return bool(connection.scalar(select(state.c.is_confirmed)))


def set_confirmed(connection: Connection, value: bool) -> None:
    """Either way the ledger is empty afterwards."""
    connection.execute(update(state).values(is_confirmed=value))
    for table in (copies, steps):
        connection.execute(delete(table))


def load_records(connection: Connection) -> dict[str, AppRecord]:
    return {app: _decode_record(body) for app, body in connection.execute(select(copies))}


def load_record(connection: Connection, app: str) -> AppRecord:
    return _decode_record(
        connection.scalar(select(copies.c.body).where(copies.c.app == app)) or "{}"
    )


def load_steps(connection: Connection) -> list[Issued]:
    return list(map(_decode_step, connection.scalars(select(steps.c.body))))


def save(connection: Connection, ledger: Ledger) -> None:
    records = {app: to_json(ledger.record(app)) for app in ledger.unsaved.apps}
    upsert(connection, copies, [row for row in records.items() if row[1] != "{}"])
    if empty := [app for app, body in records.items() if body == "{}"]:
        connection.execute(delete(copies).where(among(connection, copies.c.app, empty)))
        for app in empty:
            ledger.records.pop(app, None)
    changed = {cursor_of(key): ledger.steps.get(key) for key in ledger.unsaved.steps}
    rows = [
        (key, step.app, step.state, step.is_current, step.changed_at, to_json(step))
        for key, step in changed.items()
        if step
    ]
    upsert(connection, steps, rows)
    if gone := [key for key, step in changed.items() if step is None]:
        connection.execute(delete(steps).where(among(connection, steps.c.key, gone)))


def cursor_of(key: StepKey) -> str:
    """These sort as the steps were issued."""
    return f"{key.plan_id:012}.{key.id:09}"


def add_plan(connection: Connection, plan_id: int, count: int, oldest: float) -> None:
    """Plans published before `oldest` are forgotten, unless a step of theirs may be answered."""
    connection.execute(insert(step_counts).values(plan_id=plan_id, steps=count))
    first = connection.scalar(select(func.min(steps.c.key)))
    needed = int(first.partition(".")[0]) if first else plan_id
    # By the primary key, so that this reads only the oldest rows.
    young = select(step_counts.c.plan_id).where(step_counts.c.published_at >= oldest)
    first_young = connection.scalar(young.order_by(step_counts.c.plan_id).limit(1)) or plan_id
    connection.execute(delete(step_counts).where(step_counts.c.plan_id < min(needed, first_young)))


def mark_published(connection: Connection, first_plan: int, now: float) -> None:
    waiting = step_counts.c.plan_id >= first_plan, step_counts.c.published_at.is_(None)
    connection.execute(update(step_counts).where(*waiting).values(published_at=now))


def publication_times(connection: Connection, first_plan: int) -> dict[int, float]:
    query = select(step_counts.c.plan_id, step_counts.c.published_at).where(
        step_counts.c.plan_id >= first_plan, step_counts.c.published_at.is_not(None)
    )
    return dict(connection.execute(query).all())


def unknown_steps(connection: Connection, keys: Collection[StepKey]) -> Mapping[StepKey, str]:
    """Those that no plan has had, each with the cause."""
    plans = {key.plan_id for key in keys}
    query = select(step_counts.c.plan_id, step_counts.c.steps)
    counts = dict(connection.execute(query.where(step_counts.c.plan_id.in_(plans))).all())
    return {
        key: f"data.id: the steps of plan {key.plan_id} are numbered 1 to {counts[key.plan_id]}"
        if key.plan_id in counts
        else f"data.plan_id: there is no plan {key.plan_id} with steps that await an answer"
        for key in keys
        if not 1 <= key.id <= counts.get(key.plan_id, 0)
    }


def count_steps(connection: Connection) -> dict[str, int]:
    """By state, without the failures that their apps have got over."""
    query = select(steps.c.state, func.count()).where(steps.c.is_current).group_by(steps.c.state)
    return dict.fromkeys(get_args(StepState), 0) | dict(connection.execute(query).all())


def oldest_open(connection: Connection) -> float | None:
    since: float | None = connection.scalar(
        select(func.min(steps.c.changed_at)).where(steps.c.state == "open")
    )
    return since


def steps_of(connection: Connection, app: str, most: int) -> list[Issued]:
    """The latest, in the order of their issue."""
    query = select(steps.c.body).where(steps.c.app == app).order_by(steps.c.key.desc()).limit(most)
    return [_decode_step(body) for body in connection.scalars(query)][::-1]


def current_steps(
    connection: Connection, wanted: str | None, after: str, limit: int
) -> list[Issued]:
    query = select(steps.c.body).where(steps.c.is_current, steps.c.key > after)
    query = query.where(steps.c.state == wanted if wanted else steps.c.state != "voided")
    return list(map(_decode_step, connection.scalars(query.order_by(steps.c.key).limit(limit))))

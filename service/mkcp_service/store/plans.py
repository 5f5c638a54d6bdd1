"""The figures of the latest solve and of recent plans, and what the planner has yet to do."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from mkcp_service.planning import Step
from mkcp_service.settings import Terms
from mkcp_service.store.bulk import to_json, upsert
from mkcp_service.store.inventory import NOTICES
from mkcp_service.store.schema import inventory, plans, proposals, state
from mkcp_service.summary import Summary

_STEPS_KEPT = 200


class PlanningState(NamedTuple):
    """How far planning has followed the inventory."""

    revision: int
    solved_revision: int
    solved_policy: str | None
    unfinished: bool
    plan_id: int
    solve_at: float | None
    is_dry: bool

    def needs_solve(
        self,
        terms: Terms,
        changed_revision: int | None = None,
        only_changes: bool = False,
        now: float | None = None,
    ) -> bool:
        revision = self.revision if changed_revision is None else changed_revision
        has_new_terms = self.solved_policy not in (None, to_json(terms))
        has_budget = self.solve_at is not None and self.solve_at <= (now or time.time())
        may_gain = (self.unfinished or has_budget) and not only_changes
        return revision > self.solved_revision or has_new_terms or may_gain


def planning_state(connection: Connection) -> PlanningState:
    return PlanningState(*connection.execute(select(*state.c[PlanningState._fields])).one())


def mark_solved(
    connection: Connection, revision: int, terms: Terms, unfinished: bool, solve_at: float | None
) -> None:
    values = {
        "solved_revision": revision,
        "solved_policy": to_json(terms),
        "unfinished": unfinished,
        "solve_at": solve_at,
        "is_dry": terms.dry_run,
    }
    connection.execute(update(state).values(values))


def save_summary(connection: Connection, summary: Summary) -> None:
    """A dry run uses up no plan id."""
    plan_id = state.c.plan_id if summary.dry_run else summary.plan_id
    connection.execute(update(state).values(plan_id=plan_id, summary=to_json(summary)))


def latest_summary(connection: Connection) -> Summary | None:
    text = connection.scalar(select(state.c.summary))
    return msgspec.json.decode(text, type=Summary) if text else None


def add_to_history(
    connection: Connection, summary: Summary, steps: Sequence[Step], keep: int
) -> None:
    """It replaces what a dry run left under the same id."""
    upsert(connection, plans, [(summary.plan_id, to_json(summary), to_json(steps[:_STEPS_KEPT]))])
    connection.execute(delete(plans).where(plans.c.plan_id <= summary.plan_id - keep))


def forget_dry_run(connection: Connection) -> None:
    connection.execute(delete(plans).where(plans.c.plan_id > planning_state(connection).plan_id))
    connection.execute(delete(proposals))
    last = select(plans.c.summary).order_by(plans.c.plan_id.desc()).limit(1).scalar_subquery()
    connection.execute(update(state).values(is_dry=False, summary=last))


def summaries(connection: Connection, count: int, before: int | None = None) -> list[Summary]:
    """Newest first."""
    query = select(plans.c.summary).order_by(plans.c.plan_id.desc()).limit(count)
    if before is not None:
        query = query.where(plans.c.plan_id < before)
    return [msgspec.json.decode(text, type=Summary) for text in connection.scalars(query)]


def first_steps(connection: Connection, plan_id: int | None) -> list[Step] | None:
    """Of this plan, or of the latest. None if there is no such plan."""
    query = select(plans.c.first_steps).order_by(plans.c.plan_id.desc()).limit(1)
    if plan_id is not None:
        query = query.where(plans.c.plan_id == plan_id)
    text = connection.scalar(query)
    return msgspec.json.decode(text, type=list[Step]) if text else None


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

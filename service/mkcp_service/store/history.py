"""Reads the plans that the database still keeps."""

import msgspec
from sqlalchemy import Connection, select

from mkcp_service.planning import Step
from mkcp_service.store.schema import plans
from mkcp_service.summary import Summary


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

"""Puts plans and decisions into the outbox."""

from collections.abc import Mapping

from sqlalchemy import Connection

from mkcp_service.messages import Channel, Message
from mkcp_service.store import outbox
from mkcp_service.store.decisions import Decision
from mkcp_service.streaming.placement_messages import placement_message, tombstone
from mkcp_service.streaming.plan_messages import PlanPart, cut_into_parts


def announce_plan(connection: Connection, whole: PlanPart) -> None:
    for part in cut_into_parts(whole):
        outbox.enqueue(connection, Channel.PLANS, [part])  # one batch each, to keep their order


def announce_decisions(connection: Connection, decisions: Mapping[str, Decision | None]) -> None:
    messages = (decision_message(app, decision) for app, decision in decisions.items())
    outbox.enqueue(connection, Channel.PLACEMENTS, messages)


def decision_message(app: str, decision: Decision | None) -> Message:
    if decision is None:
        return tombstone(app)
    where = decision.servers, decision.reasons, decision.running, decision.short
    return placement_message(app, decision.plan_id, *where)

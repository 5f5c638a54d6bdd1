"""The JSON documents under /api/, for the server and the client alike."""

from typing import Literal

from msgspec import Struct

from mkcp_service.fleet import App, Placement, Policy
from mkcp_service.planning import Reason
from mkcp_service.summary import Summary


class Status(Struct, frozen=True):
    version: str
    leader: bool
    problems: dict[str, str]
    """Each task that does not work, with the cause. The daemon is ready when there is none."""
    policy: Policy
    pending: bool | None = None
    """Whether a solve is due. None, like the plan, while the database is unavailable."""
    unpublished: int | None = None
    plan: Summary | None = None


class AppReport(Struct, frozen=True):
    app: str
    status: Literal["placed", "rejected", "pending", "withdrawn"]
    request: App | None
    """None for a withdrawn app that no plan has stopped yet."""
    outdated: bool
    """The request has changed since the latest solve began."""
    plan_id: int | None = None
    servers: Placement | None = None
    reasons: tuple[Reason, ...] = ()
    asking_profit: float | None = None

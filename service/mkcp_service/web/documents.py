"""The JSON documents under /api/, for the server and the client alike."""

from datetime import datetime
from typing import Generic, Literal, TypeVar

from msgspec import Struct

from mkcp_service.execution.records import StepState
from mkcp_service.fleet import App, Placement, Policy
from mkcp_service.planning import Reason
from mkcp_service.summary import ResourceFigures, Summary

Item = TypeVar("Item")
AppStatus = Literal["placed", "rejected", "pending", "withdrawn"]


class StepCounts(Struct, frozen=True):
    """A failure counts until its app has got over it."""

    open: int
    failed: int
    overdue: int


class StepReport(Struct, frozen=True):
    plan_id: int
    id: int
    action: str
    app: str
    region: str
    server: str
    state: StepState
    since: datetime
    after: tuple[int, ...]
    error: str | None
    replica: int | None = None


class Window(Struct, frozen=True):
    seconds: float
    spent: int
    """Apps that were disturbed by choice within it."""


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
    warnings: tuple[str, ...] = ()
    """What is wrong with the topics, and how to mend it. The daemon can be ready all the same."""
    dry_run: bool = False
    steps: StepCounts | None = None
    """With confirmed execution."""
    window: Window | None = None


class AppReport(Struct, frozen=True):
    app: str
    status: AppStatus
    request: App | None
    """None for a withdrawn app that no plan has stopped yet."""
    outdated: bool
    """The request has changed since the latest solve began."""
    plan_id: int | None = None
    servers: Placement | None = None
    reasons: tuple[Reason, ...] = ()
    """Why it is rejected, or else why it stays on a draining server."""
    asking_profit: float | None = None
    running: Placement | None = None
    """With confirmed execution: where it is confirmed to run."""
    short: tuple[Reason, ...] = ()
    """Why it lacks copies."""
    steps: tuple[StepReport, ...] = ()
    """Its latest steps that are not done. Lists of apps leave them out."""
    avoids: dict[str, datetime] = {}
    """The servers that it keeps off, and until when. "*" stands for all."""
    dry_run: bool = False


class RegionReport(Struct, frozen=True):
    region: str
    resources: dict[str, ResourceFigures]
    servers: dict[str, int]
    """By state."""
    fullness: list[int]
    """How many servers have their fullest resource in each tenth, from the emptiest up."""


class Page(Struct, Generic[Item], frozen=True):
    items: list[Item]
    next: str | None
    """The `after` of the next page, if there is one."""

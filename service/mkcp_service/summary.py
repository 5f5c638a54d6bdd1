"""The figures of one solve, as the daemon stores, serves and measures them."""

from datetime import datetime

from msgspec import Struct

from mkcp_service.planning import PlanStage, Tier


class ResourceFigures(Struct, frozen=True):
    used: float
    capacity: float
    price: float


class QuotaFigures(Struct, frozen=True):
    group: str
    resource: str
    used: float
    quota: float


class Summary(Struct, frozen=True):
    """Stored as JSON, and served as it is: a new field needs a default."""

    plan_id: int
    """The plan in force. A solve that changes no decision keeps the id of the one before."""
    solved_at: datetime
    profit: float
    upper_bound: float
    gap: float
    case: str
    held_back: bool
    servers: int
    placed: int
    rejected: int
    rejected_by_reason: dict[str, int]
    starts: int
    stops: int
    moves: int
    """Apps that run before and after, on another server in some region."""
    evictions: int
    regions: dict[str, dict[str, ResourceFigures]]
    stages: list[PlanStage]
    warnings: list[str] = []
    blocked: int = 0
    """Apps that stay on a draining server."""
    clearing: list[str] = []
    disrupted: int = 0
    """Apps that it moves or evicts by choice."""
    downtime: int = 0
    """Apps that it moves with downtime."""
    is_interim: bool = False
    """It was made between two solves. Its prices are those of the solve before it."""
    dry_run: bool = False
    """It was not published, and its id is the one that it would have had."""
    short: int = 0
    """Placed apps that lack copies."""
    missing_copies: int = 0
    tiers: list[Tier] = []
    """The highest ones, if there are several."""
    quotas: list[QuotaFigures] = []
    """The fullest ones."""
    server_cost: float | None = None
    """None if no server has a cost."""
    server_cost_bound: float | None = None
    """None also if the copies are no longer just those of a solve."""
    idle_servers: int = 0

"""The figures of one solve, as the daemon stores, serves and measures them."""

from datetime import datetime

from msgspec import Struct

from mkcp_service.planning import PlanStage


class ResourceFigures(Struct, frozen=True):
    used: float
    capacity: float
    price: float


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

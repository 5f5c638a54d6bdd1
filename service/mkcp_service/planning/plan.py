"""The plan, as the plan file holds it."""

from typing import TYPE_CHECKING, Any, Literal

import msgspec
from msgspec import Struct

from mkcp_service.fleet import Placement
from mkcp_service.rules import RULES
from mkcp_service.seats import region_of, replica_of, seat_of

_OWN_CODES = (
    "too_large",
    "adds_no_profit",
    "disruption_budget",
    "outbid",
    "lower_priority",
    "min_available",
    "later_period",
)
if TYPE_CHECKING:
    ReasonCode = str
else:
    ReasonCode = Literal[(_OWN_CODES[0], *RULES.codes, *_OWN_CODES[1:])]
Prices = dict[str, dict[str, float]]
"""Region to resource to what one more unit would earn."""


class Step(Struct, frozen=True, omit_defaults=True, gc=False):
    action: Literal["start", "stop"]
    app: str
    region: str
    server: str
    downtime: bool = False
    """On both steps of a move whose old copy must stop before the new one starts."""
    id: int | None = None
    """With confirmed execution: its place in the plan, from 1."""
    after: tuple[int, ...] = ()
    """With confirmed execution: the earlier steps that must be done first."""
    replica: int | None = None
    """For an app with replicas: which copy, from 0."""


def seat_of_step(step: Step) -> str:
    return seat_of(step.region, step.replica)


def stop_of(app: str, seat: str, server: str, has_replicas: bool) -> Step:
    replica = replica_of(seat)
    return Step(
        "stop", app, region_of(seat), server, replica=replica if replica or has_replicas else None
    )


class Reason(Struct, frozen=True, omit_defaults=True, gc=False):
    code: ReasonCode
    detail: str
    region: str | None = None


class Rejection(Struct, frozen=True, omit_defaults=True, gc=False):
    reasons: tuple[Reason, ...]
    asking_profit: float | None = None


class PlanStage(Struct, frozen=True):
    name: str
    profit: float
    seconds: float


class Tier(Struct, frozen=True):
    priority: int
    profit: float
    upper_bound: float
    """It holds beside what the higher tiers have placed."""


class Plan(Struct, frozen=True):
    profit: float
    upper_bound: float
    gap: float
    placements: dict[str, Placement]
    rejected: dict[str, Rejection]
    steps: list[Step]
    prices: Prices = {}
    stages: list[PlanStage] = []
    case: str = ""
    """Which of the paper's problems the fleet is."""
    disrupted: int = 0
    """Running apps that the plan moves or evicts by choice."""
    held_back: bool = False
    """A larger budget would gain more: solve again, even if nothing changes."""
    warm_start: Any = None
    """For the next `plan_fleet`. It is opaque, and not part of the plan file."""
    warnings: list[str] = []
    """Names that are probably slips, each with its likely fix."""
    refuted_bounds: int = 0
    """Bounds of a search that proved false, and were dropped."""
    blocked: dict[str, Rejection] = {}
    """The apps that stay on a draining server, each with its reasons."""
    clearing: list[str] = []
    """Servers whose free room is kept for a change that takes several plans."""
    short: dict[str, Rejection] = {}
    """The placed apps that lack some of their copies, each with its reasons."""
    tiers: list[Tier] = []
    """Highest first, if the apps have several priorities."""
    server_cost: float | None = None
    """What the servers in use take off the profit. These three are None if no server has a cost."""
    server_cost_bound: float | None = None
    """No valid plan that places the same copies costs less."""
    idle_servers: list[str] | None = None


def gap_between(profit: float, upper_bound: float) -> float:
    if upper_bound > 0:
        return max(0.0, 1 - profit / upper_bound)
    return 0.0 if profit >= 0 else 1.0


def encode_plan(plan: Plan) -> bytes:
    """The plan file."""
    fields = msgspec.structs.asdict(plan)
    del fields["warm_start"]
    optional = "warnings", "refuted_bounds", "clearing", "tiers"
    for name in [n for n, own in fields.items() if own is None or (n in optional and not own)]:
        del fields[name]
    return msgspec.json.encode(fields) + b"\n"

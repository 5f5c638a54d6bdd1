"""The plan, as the plan file holds it."""

from typing import TYPE_CHECKING, Any, Literal

import msgspec
from msgspec import Struct

from mkcp_service.fleet import Placement
from mkcp_service.rules import RULES

_OWN_CODES = ("too_large", "adds_no_profit", "disruption_budget", "outbid")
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


def gap_between(profit: float, upper_bound: float) -> float:
    if upper_bound > 0:
        return max(0.0, 1 - profit / upper_bound)
    return 0.0 if profit >= 0 else 1.0


def encode_plan(plan: Plan) -> bytes:
    """The plan file."""
    fields = msgspec.structs.asdict(plan)
    del fields["warm_start"]
    for name in [name for name in ("warnings", "refuted_bounds", "clearing") if not fields[name]]:
        del fields[name]
    return msgspec.json.encode(fields) + b"\n"

"""What a solve or a repair decided, and what it found out on the way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import Fleet, Placement
from mkcp_service.planning.plan import PlanStage, Prices


class SolveResult(NamedTuple):
    """Arrays are by the fleet's apps."""

    placements: dict[str, Placement]
    upper_bound: float
    prices: Prices
    stages: list[PlanStage]
    case: str
    room_costs: NDArray[np.float64]
    """What the room that the app needs is worth."""
    raises: NDArray[np.float64]
    """So much more profit gets it in. Infinite if none does, and NaN if that is not known."""
    deferred: NDArray[np.bool_]
    """A larger budget would place it."""
    disrupted: int = 0
    held_back: bool = False
    is_staged: bool = False
    """Room is left free on purpose, for a deferred app."""
    refuted_bounds: int = 0
    warm_start: Any = None
    clearing: tuple[str, ...] = ()
    """The servers that later plans count on."""
    tier_bounds: Mapping[int, float] = {}
    """By priority, as far as they were proved."""
    cost_bound: float = 0.0
    """On what servers for the same copies cost."""
    charges: float = 0.0
    """What `min_gain` comes to."""

    @classmethod
    def of_nothing(cls, fleet: Fleet) -> "SolveResult":
        """For a fleet in which no app could be placed."""
        count, stages = len(fleet.apps), [PlanStage("rounding", 0.0, 0.0)]
        by_app = np.zeros(count), np.full(count, np.nan), np.zeros(count, np.bool_)
        return cls({}, 0.0, {}, stages, "nothing to place", *by_app)

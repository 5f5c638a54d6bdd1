"""A solver for d-MKCP: maximisation under several multiple knapsack constraints.

The names in `__all__` are the public API. The modules behind them are private.
"""

from mkcp_engine.api.instance import Eligibility, Instance, Knapsacks, Start
from mkcp_engine.api.objectives import Coverage, Modular, Overlaps, ValueOracle
from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.rules import Bundles, Quotas, Spread
from mkcp_engine.api.side_constraints import (
    GraphicMatroid,
    GroupLimits,
    LaminarMatroid,
    Matching,
    MatroidIntersection,
    OracleMatroid,
    PartitionMatroid,
    UniformMatroid,
)
from mkcp_engine.api.solution import Solution, Stage, Tier
from mkcp_engine.core.errors import EngineError, InvalidInputError
from mkcp_engine.core.state import LOST_BIN, NO_BIN
from mkcp_engine.loading import warm_up
from mkcp_engine.solver import solve, upper_bound

__all__ = [
    "LOST_BIN",
    "NO_BIN",
    "Bundles",
    "Coverage",
    "Eligibility",
    "EngineError",
    "GraphicMatroid",
    "GroupLimits",
    "Instance",
    "InvalidInputError",
    "Knapsacks",
    "LaminarMatroid",
    "Matching",
    "MatroidIntersection",
    "Modular",
    "OracleMatroid",
    "Overlaps",
    "Parameters",
    "PartitionMatroid",
    "Quotas",
    "Solution",
    "Spread",
    "Stage",
    "Start",
    "Tier",
    "UniformMatroid",
    "ValueOracle",
    "solve",
    "upper_bound",
    "warm_up",
]

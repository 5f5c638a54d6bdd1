"""A solver for d-MKCP: maximisation under several multiple knapsack constraints.

The names in `__all__` are the public API. The modules behind them are private.
"""

from mkcp_engine.loading import warm_up
from mkcp_engine.model.errors import EngineError, InvalidInputError
from mkcp_engine.model.instance import LOST_BIN, NO_BIN, Eligibility, Instance, Knapsacks, Start
from mkcp_engine.model.matroids import (
    GraphicMatroid,
    LaminarMatroid,
    Matching,
    MatroidIntersection,
    OracleMatroid,
    PartitionMatroid,
    UniformMatroid,
)
from mkcp_engine.model.objectives import Coverage, Modular, Overlaps
from mkcp_engine.model.parameters import Parameters
from mkcp_engine.model.side_constraints import GroupLimits
from mkcp_engine.model.solution import Solution, Stage
from mkcp_engine.model.value_oracle import ValueOracle
from mkcp_engine.solver import solve, upper_bound

__all__ = [
    "LOST_BIN",
    "NO_BIN",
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
    "Solution",
    "Stage",
    "Start",
    "UniformMatroid",
    "ValueOracle",
    "solve",
    "upper_bound",
    "warm_up",
]

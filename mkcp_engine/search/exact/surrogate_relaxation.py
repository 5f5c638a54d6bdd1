"""Surrogate relaxation of one constraint: solve all its bins poured into one, and pack that set.

With many items to a bin that mostly works, and then the solution is optimal (Pisinger, 1999).
"""

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound, safe_sum
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.search.annealing.cooling import MOVES_A_SECOND, Schedule, cool
from mkcp_engine.search.exact.diving import is_classic
from mkcp_engine.search.exact.knapsack import solve_knapsacks
from mkcp_engine.search.forced_insertion import force_in
from mkcp_engine.search.incumbent import SearchResult

_LARGEST_TABLE = 2e8
_CELLS_A_SECOND = 4e8


def suits_surrogate_relaxation(problem: Problem) -> bool:
    if not is_classic(problem) or problem.constraint_count > 1:
        return False
    return _table_size(problem) <= _LARGEST_TABLE


def _table_size(problem: Problem) -> float:
    return problem.item_count * float(problem.data.capacities.sum(dtype=float))


def solve_surrogate(
    dual: DualBound, rng: np.random.Generator, best: Packing, effort: float, deadline: Deadline
) -> SearchResult:
    problem, data = best.problem, best.problem.data
    if deadline.remaining * _CELLS_A_SECOND < _table_size(problem):  # It cannot be interrupted.
        return SearchResult()
    weights = problem.sum_by_item(data.weights[:, 0].astype(np.float64)).astype(np.int64)
    items = rng.permutation(np.flatnonzero(dual.fits))
    value, members = solve_knapsacks(
        weights[items], problem.first_gains[items], data.capacities.sum(axis=0)
    )
    chosen = items[members[0]]
    chosen = chosen[np.argsort(-weights[chosen], kind="stable")]
    schedule = Schedule(
        temperature=6e-4 * np.exp(rng.normal()), room_charge=0.0, adaptation=0.01, fixed_share=0.75
    )
    moves = int(effort * MOVES_A_SECOND)
    cooled = cool(
        force_in(Packing.empty(problem), chosen, np.ones((1, 1)), deadline),
        dual,
        schedule,
        moves,
        rng,
        deadline,
    )
    return SearchResult(cooled.packing, safe_sum([value]))

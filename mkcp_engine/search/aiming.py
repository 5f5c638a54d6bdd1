"""For one constraint: take the best items for all its bins poured into one, and try to pack them.

With many items to a bin that mostly works, and then the solution is optimal (Pisinger, 1999).
"""

import numpy as np

from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.problem import Problem
from mkcp_engine.relaxation.appraisal import Appraisal, safe_sum
from mkcp_engine.search.annealing import MOVES_A_SECOND, Schedule, cool
from mkcp_engine.search.cramming import crammed
from mkcp_engine.search.diving import is_classic
from mkcp_engine.search.incumbent import Finding
from mkcp_engine.search.knapsack import solve_knapsacks

_LARGEST_TABLE = 2e8
_CELLS_A_SECOND = 4e8


def suits_aiming(problem: Problem) -> bool:
    if not is_classic(problem) or problem.constraint_count > 1:
        return False
    return _table_size(problem) <= _LARGEST_TABLE


def _table_size(problem: Problem) -> float:
    return problem.item_count * float(problem.space.capacities.sum(dtype=float))


def aim(
    appraisal: Appraisal, rng: np.random.Generator, best: Packing, effort: float, deadline: Deadline
) -> Finding:
    problem, space = best.problem, best.problem.space
    if deadline.remaining * _CELLS_A_SECOND < _table_size(problem):  # It cannot be interrupted.
        return Finding()
    weights = problem.sum_by_item(space.weights[:, 0].astype(np.float64)).astype(np.int64)
    items = rng.permutation(np.flatnonzero(appraisal.fits))
    value, members = solve_knapsacks(
        weights[items], problem.first_gains[items], space.capacities.sum(axis=0)
    )
    chosen = items[members[0]]
    chosen = chosen[np.argsort(-weights[chosen], kind="stable")]
    schedule = Schedule(heat=6e-4 * np.exp(rng.normal()), rent=0.0, pressing=0.01, holding=0.75)
    moves = int(effort * MOVES_A_SECOND)
    cooled = cool(
        crammed(Packing.empty(problem), chosen, np.ones((1, 1)), deadline),
        appraisal,
        schedule,
        moves,
        rng,
        deadline,
    )
    return Finding(cooled.packing, safe_sum([value]))

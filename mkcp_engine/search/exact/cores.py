"""One bin in each constraint: a multidimensional knapsack, perhaps with groups.

The items whose reduced cost in the LP is nearest to 0 are its *core*. Branch and bound decides on
those, and on the ones that the LP or the best solution takes. The others stay out.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from mkcp_engine.constraints.rows import all_rows
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing, best_of
from mkcp_engine.problem.problem import Problem
from mkcp_engine.relaxation.simplex import Simplex
from mkcp_engine.search.incumbent import SearchResult

_MOST_ITEMS, _MOST_RESOURCES = 20_000, 100
_FIRST_SIZE, _GROWTH = 10, 1.25
_CORES_A_TURN = 3
_NODES_A_SECOND, _MOST_NODES = 100_000, 30_000  # Annealing does poorly here, so turns are long.


def suits_cores(problem: Problem) -> bool:
    data = problem.data
    has_rules = data.eligibility.is_used or data.counts.is_used or problem.is_ruled
    return (
        problem.is_compiled
        and data.selection.is_modular
        and not (has_rules or problem.reassignment.has_start)
        and bool((np.diff(data.first_bin) == 1).all())
        and 1 < data.capacities.size <= _MOST_RESOURCES
        and problem.item_count <= _MOST_ITEMS
    )


class CoreSearch:
    """Each core is larger than the last."""

    def __init__(self, problem: Problem) -> None:
        data, width, rows = problem.data, problem.data.weights.shape[1], all_rows(problem.instance)
        slots, resources = np.nonzero(data.weights)
        places = data.constraint[slots] * width + resources, data.item[slots]
        shares = data.weights[slots, resources] / np.maximum(1, data.capacities.ravel())[places[0]]
        room = csr_array((shares, places), (data.capacities.size, problem.item_count))
        self._matrix = csr_array(vstack([room, rows.members]))
        self._limits = np.append(data.capacities.ravel() > 0, rows.limits).astype(np.float64)
        self._gains = problem.first_gains / (np.abs(problem.first_gains).mean() or 1.0)
        self._size = float(_FIRST_SIZE)

    def search(self, best: Packing, effort: float, deadline: Deadline) -> SearchResult:
        matrix, gains, problem = self._matrix, self._gains, best.problem
        (simplex := Simplex(self._limits)).add_columns(matrix, gains, 1.0)
        if (solved := simplex.solve(deadline)) is None:
            return SearchResult()
        costs = np.abs(gains - matrix.T @ solved[1])
        nodes = int(min(_MOST_NODES, _NODES_A_SECOND * effort))
        for _ in range(_CORES_A_TURN):
            is_taken = (solved[0] > 1e-6) | best.state.selected
            others = np.flatnonzero(~is_taken)
            others = others[np.argsort(costs[others], kind="stable")][: int(self._size)]
            core, self._size = np.append(np.flatnonzero(is_taken), others), self._size * _GROWTH
            (simplex := Simplex(self._limits)).add_columns(matrix[:, core], gains[core], 1.0)
            amounts = simplex.solve_in_integers(
                np.arange(len(core)),
                deadline,
                nodes,
                0.0,
                best.state.selected[core].astype(np.float64),
            )
            if amounts is None:
                break
            selected = np.isin(np.arange(problem.item_count), core[amounts > 0.5])
            where = np.where(selected[problem.data.item], problem.data.constraint, NO_BIN)
            found = Packing.of(problem, selected, where)
            if (found.state.room >= 0).all() and problem.instance.side.allows(selected):
                best = best_of(best, found)  # The solver's tolerance could let one overfill.
        return SearchResult(best)

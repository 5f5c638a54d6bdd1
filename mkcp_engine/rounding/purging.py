"""The purging function η (Section 4 of the paper, after Chekuri, Vondrák and Zenklusen)."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.compiled import hot_kernel
from mkcp_engine.core.state import State
from mkcp_engine.problem.data import ProblemData, toggle
from mkcp_engine.problem.residual import Residual
from mkcp_engine.sets.functions import Shape


def purge(residual: Residual, sampled: Bools) -> Bools:
    """Go through the sample in the items' own order, and keep each that loses nothing."""
    problem, objective = residual.problem, residual.problem.instance.objective
    if objective.shape is not Shape.NON_MONOTONE:
        return sampled  # Nothing can lose.
    state = residual.base.copy().state
    items = np.flatnonzero(sampled & ~state.selected)
    if problem.has_formula:
        _keep_gainers(problem.data, state, items)
    else:
        for single in items.reshape(-1, 1):
            state.selected[single] = objective.gains_of(state.selected, single) >= 0
    return state.selected


@hot_kernel
def _keep_gainers(data: ProblemData, state: State, items: Ints) -> None:
    for item in items:
        if state.gains[item] >= 0:
            toggle(data, state, item)

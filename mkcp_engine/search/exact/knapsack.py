"""The 0/1 knapsack, solved exactly by dynamic programming."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel


def solve_knapsacks(weights: Ints, values: Floats, sizes: Ints) -> tuple[Floats, Bools]:
    """For each size, the greatest value that fits, and a row that marks the lightest such set.

    Time and memory go with the number of items times the largest size.
    """
    best = np.zeros(sizes.max() + 1)
    takes = np.zeros((len(weights), len(best)), np.bool_)
    members = np.zeros((len(sizes), len(weights)), np.bool_)
    _tabulate(weights, values, best, np.empty_like(best), takes)
    _trace(weights, np.searchsorted(best, best[sizes]), takes, members)
    return best[sizes], members


@hot_kernel
def _tabulate(weights: Ints, values: Floats, best: Floats, scratch: Floats, takes: Bools) -> None:
    for item in range(len(weights)):
        if weights[item] < len(best):
            # Slices and two passes, so that the compiler can use vector instructions.
            without, taken = best[weights[item] :], takes[item, weights[item] :]
            for room in range(len(without)):
                scratch[room] = best[room] + values[item]
            for room in range(len(without)):
                taken[room] = scratch[room] > without[room]
                without[room] = max(scratch[room], without[room])


@hot_kernel
def _trace(weights: Ints, sizes: Ints, takes: Bools, members: Bools) -> None:
    for row in range(len(sizes)):
        room = sizes[row]
        for item in range(len(weights) - 1, -1, -1):
            if takes[item, room]:
                members[row, item] = True
                room -= weights[item]

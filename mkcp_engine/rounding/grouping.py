"""Fractional grouping (Definition 2.5 of the paper)."""

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import kernel

LIGHT = -1


@kernel
def fractional_groups(weights: Ints, shares: Floats, capacity: int, bins: int, mu: float) -> Ints:
    """The μ-grouping of a block's point: each item's group from 0, or LIGHT.

    Items come heaviest first. A group closes once its shares add up to μ for each bin.
    """
    groups = np.full(len(weights), LIGHT, np.int64)
    group, mass = 0, 0.0
    for item in range(len(weights)):
        if weights[item] > mu * capacity:
            groups[item] = group
            mass += shares[item]
            if mass >= mu * bins:
                group, mass = group + 1, 0.0
    return groups

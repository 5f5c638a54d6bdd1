"""Sampling a set by x, δ and the side constraint (Step 2 of Algorithm 2)."""

from collections.abc import Iterator

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.rounding.decomposition import decompose
from mkcp_engine.rounding.swap_rounding import swap_round
from mkcp_engine.sets.systems import IndependenceSystem


def samples(
    side: IndependenceSystem,
    point: Floats,
    packed: Bools,
    delta: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Iterator[Bools]:
    """Random allowed sets that hold the packed items, and each other item i with probability
    (1 − δ)² xᵢ. Items that the side constraint does not involve are drawn independently."""
    involved = side.involved
    mixture = decompose(side, point, np.flatnonzero(packed), deadline.share(0.5))
    held = 1.0 * ~involved
    held[mixture.certain] = 1.0
    for items, weight in zip(mixture.sets, mixture.weights, strict=True):
        held[list(items)] += weight
    kept = (1 - delta) ** 2 * np.minimum(1, point / np.maximum(held, 1e-12))
    while True:
        drawn = ~involved
        drawn[list(swap_round(side, mixture, rng, deadline))] = True
        yield drawn & (rng.random(len(point)) < kept) | packed

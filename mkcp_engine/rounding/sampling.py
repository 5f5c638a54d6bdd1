"""Sampling a set by x, δ and the side constraint (Step 2 of Algorithm 2)."""

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats
from mkcp_engine.model.residual import Residual


def sample(residual: Residual, point: Floats, delta: float, rng: np.random.Generator) -> Bools:
    """A random allowed set, which holds the packed items and each other item i with
    probability (1 − δ)² xᵢ."""
    packed = residual.base.state.selected
    chances = np.where(packed, 1.0, (1 - delta) ** 2 * point)
    return residual.problem.instance._side._sample(chances, rng) | packed

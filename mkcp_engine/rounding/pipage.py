"""Pipage rounding (Lemma 3.1 of the paper), and its use on equal bins in Algorithm 1."""

from collections.abc import Iterator

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.point import Block
from mkcp_engine.rounding.grouping import LIGHT, fractional_groups


def pipage(shares: Floats, costs: Floats, rng: np.random.Generator) -> Bools:
    """Round shares two at a time, keeping their expectations and their cost. The total cost rises
    by less than one item's, and the multilinear extension does not fall in expectation."""
    rounded, open_item = shares.astype(np.float64), None
    for item in np.flatnonzero((shares > 0) & (shares < 1) & (costs > 0)).tolist():
        if open_item is not None:
            pair = [open_item, item]
            held, free = rounded[pair] * costs[pair], (1 - rounded[pair]) * costs[pair]
            forward, back = min(held[0], free[1]), min(held[1], free[0])
            moved = forward if rng.random() * (forward + back) < back else -back
            rounded[pair] += np.array([-moved, moved]) / costs[pair]
            item = min(pair, key=lambda each: abs(rounded[each] - 0.5))
        open_item = item
    return rng.random(len(shares)) < rounded


def uniform_samples(
    residual: Residual, point: Floats, block: Block, mu: float, rng: np.random.Generator
) -> Iterator[Bools]:
    """Steps 3 to 6 of Algorithm 1: round (1 − 4μ) y, keeping the number of items in each group
    and the weight of the light ones."""
    shares = max(0.0, 1 - 4 * mu) * np.minimum(1, block.shares)
    groups = fractional_groups(block.weights, shares, block.capacity, len(block.bins), mu)
    costs = np.where(groups == LIGHT, block.weights, 1.0)
    items = residual.problem.data.item[block.slots]
    parts: list[Ints] = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    while True:
        drawn = rng.random(len(point)) < point  # Only for items that need no bin.
        for part in parts:
            drawn[items[part]] = pipage(shares[part], costs[part], rng)
        yield drawn | residual.base.state.selected

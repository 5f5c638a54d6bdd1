"""Make Perfect, and the block association lemma."""

import numpy as np
import pytest

from mkcp_engine.relaxation.point import Block
from mkcp_engine.rounding.association import VARIANTS, associate
from mkcp_engine.rounding.grouping import LIGHT
from mkcp_engine.rounding.make_perfect import make_perfect


def decomposition(rng, items, vectors, density):
    """Shares by item and vector, with each item's adding up to at most 1."""
    shares = rng.random((items, vectors)) * (rng.random((items, vectors)) < density)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9) * rng.random((items, 1))


def semi_satisfies(costs, bound):
    return costs.sum() - costs.max(initial=0) <= bound * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("by_share", [False, True])
def test_make_perfect_semi_satisfies_every_constraint(seed, by_share):
    rng = np.random.default_rng(seed)
    shares = decomposition(rng, rng.integers(2, 40), rng.integers(2, 8), rng.uniform(0.3, 1))
    costs = [
        rng.random(shares.shape),
        rng.integers(0, 3, shares.shape),
        10 ** rng.uniform(0, 12, shares.shape),
    ][seed % 3]
    items, vectors = np.nonzero(shares)
    kept = make_perfect(
        items, vectors, shares[items, vectors], costs[items, vectors] * 1.0, by_share
    )
    assert sorted(items[kept]) == sorted(set(items))
    for vector in range(shares.shape[1]):
        own = items[kept & (vectors == vector)]
        before = shares[:, vector] @ costs[:, vector]
        assert semi_satisfies(shares[own].sum(axis=1) * costs[own, vector], before)


def test_an_item_goes_to_its_largest_share_unless_that_overfills_a_vector():
    def chosen(count):
        items, vectors = np.repeat(np.arange(count), 2), np.tile([0, 1], count)
        shares = np.tile([0.6, 0.4], count)
        return vectors[make_perfect(items, vectors, shares, np.ones(2 * count), by_share=True)]

    assert chosen(2).tolist() == [0, 0]
    assert chosen(10).tolist().count(0) in (5, 6, 7)


@pytest.mark.parametrize("seed", range(20))
def test_association_keeps_each_group_and_the_light_weight_in_bounds(seed):
    rng, mu = np.random.default_rng(seed), 0.2
    variant = VARIANTS[seed % len(VARIANTS)]
    weights = np.sort(rng.integers(1, 100, 120))[::-1]
    shares, blocks = decomposition(rng, 120, 5, 0.5), []
    for column, size in zip(shares.T, [1, 1, 4, 15, 40], strict=True):
        slots = np.flatnonzero(column)
        blocks.append(
            Block(np.arange(size), 0, 100 + size, slots, weights[slots], column[slots], [])
        )
    associations, x = associate(blocks, mu, variant), shares.sum(axis=1)
    members = np.concatenate([each.block.slots[each.is_member] for each in associations])
    assert sorted(members) == np.flatnonzero(x).tolist()
    for each in associations:
        block, held = each.block, x[each.block.slots] * each.is_member
        weighed = (each.groups == LIGHT) | (len(block.bins) == 1)
        assert semi_satisfies(
            (held * block.weights)[weighed], (block.shares * block.weights)[weighed].sum()
        )
        for group in set(each.groups[~weighed]):
            assert (
                held[each.groups == group].sum()
                <= variant.mu(mu, len(block.bins)) * len(block.bins) + 2
            )

"""The fractional grouping lemma."""

from dataclasses import replace

import numpy as np
import pytest

from mkcp_engine.problem.packing import Packing
from mkcp_engine.relaxation.point import blocks_of
from mkcp_engine.rounding.association import Variant, associate
from mkcp_engine.rounding.bin_packing import pack_blocks
from mkcp_engine.rounding.grouping import LIGHT, fractional_groups
from tests.support.instances import best_vertex, fleet_like


def one_block(seed, low):
    rng = np.random.default_rng(seed)
    instance = fleet_like(1_500, rng, low=low, high=45_000, sizes=(64_000,), regions=1)
    program, vertex = best_vertex(instance)
    (block,) = blocks_of(program, vertex, 0, 1.0)
    return program.residual.problem, block, rng


@pytest.mark.parametrize("mu", [0.05, 0.2, 0.45])
@pytest.mark.parametrize("seed", range(3))
def test_groups_split_the_heavy_items_into_equal_shares(seed, mu):
    _, block, _ = one_block(seed, 500)
    size = len(block.bins)
    groups = fractional_groups(block.weights, block.shares, block.capacity, size, mu)
    heavy = groups != LIGHT
    masses = np.bincount(groups[heavy], block.shares[heavy])
    assert (heavy == (block.weights > mu * block.capacity)).all()
    assert (np.diff(block.weights) <= 0).all()
    assert (np.diff(groups[heavy]) >= 0).all()
    assert len(masses) <= mu**-2 + 1
    assert (masses <= mu * size + 1).all()
    assert (masses[:-1] >= mu * size).all()


@pytest.mark.parametrize("mu", [0.05, 0.1])
@pytest.mark.parametrize("seed", range(5))
def test_any_set_with_few_items_of_each_group_packs_after_the_shift(seed, mu):
    """The lemma gives the first group bins of its own. The others fit the block."""
    problem, block, rng = one_block(seed, 8_000)
    (association,) = associate([block], mu, Variant())
    chosen = np.zeros(len(block.slots), bool)
    for group in range(1, association.groups.max() + 1):
        members = np.flatnonzero(association.groups == group)
        members = members if seed % 2 else rng.permutation(members)  # The heaviest, or any.
        chosen[members[: int(mu * len(block.bins))]] = True
    packing, everything = Packing.empty(problem), np.ones(problem.item_count, bool)
    pack_blocks(
        packing, [replace(association, is_member=chosen)], everything, everything * 1.0, rng
    )
    assert chosen.sum() > 0.8 * block.shares.sum()
    assert (packing.state.where[block.slots[chosen]] >= 0).all()
    assert (packing.state.room >= 0).all()

"""The structuring lemma."""

import numpy as np
import pytest

from mkcp_engine.relaxation.leveling import block_sizes, level, level_if_needed


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("count", [1, 4, 30, 500, 4321])
def test_blocks_have_the_sizes_of_the_definition(count, n):
    sizes = block_sizes(count, n)
    defined = [n ** (j // n**2) for j in range(len(sizes))]
    assert sizes.sum() == count
    assert sizes[:-1].tolist() == defined[:-1]
    assert 1 <= sizes[-1] <= defined[-1]


@pytest.mark.parametrize("seed", range(30))
def test_leveling_keeps_all_but_one_nth_of_any_solution(seed):
    """The worst case fills each bin with one item of its exact size. The items that still fit
    form a matroid, so taking them by falling value finds the best that can be kept."""
    rng = np.random.default_rng(seed)
    n, capacities = int(rng.integers(2, 5)), rng.integers(1, 10**6, rng.integers(5, 250))
    values = [rng.random(len(capacities)), capacities**2.0, 1 / capacities][seed % 3]
    leveled = level(capacities, n)
    assert (leveled <= capacities).all()
    assert len(np.unique(leveled)) <= len(block_sizes(len(capacities), n))
    kept, room = [], np.sort(leveled)[::-1]
    for item in np.argsort(-values):
        sizes = np.sort(capacities[[*kept, item]])[::-1]
        kept += [item] if (sizes <= room[: len(sizes)]).all() else []
    assert values[kept].sum() >= (1 - 1 / n) * values.sum()


def test_equal_bins_are_left_alone_and_ragged_ones_are_leveled():
    equal, ragged = np.repeat([5, 9, 7], 1000), np.arange(50_000, 53_000)
    assert (level_if_needed(equal, 3) == equal).all()
    leveled = level_if_needed(ragged, 400)
    assert len(np.unique(leveled)) <= 400
    assert leveled.sum() > 0.999 * ragged.sum()

"""Classes of alike slots. Where a constraint has several pools, the LP sends classes to them."""

from dataclasses import dataclass

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.relaxation.pools import Pool

_MOST_CLASSES = 120
_SAMPLE = 30_000  # slots, on which the classes are counted


@dataclass(frozen=True, eq=False)
class Classes:
    of_slot: Ints  # by position in the pools' `slots`
    units: Floats  # by the same: how many of its class's mean slot it amounts to
    weights: Floats  # by class and resource: the mean slot
    routes: Ints  # rows of a class and a pool that takes all of its slots


def classify(pools: list[Pool], weights: Ints) -> Classes:
    """Slots are alike if the same pools take them and they have about one size and shape."""
    scaled = weights / np.maximum(1e-9, weights.mean(axis=0))
    sizes = scaled.sum(axis=1) + 1e-3
    takes = np.column_stack([pool.takes for pool in pools])
    signatures = _renumber(takes @ (1 << np.arange(len(pools))))
    traits = np.column_stack([scaled / sizes[:, None], np.log(np.maximum(sizes, 0.2)) / 3])
    # A random mix stands in for a row-wise sort. A collision would only blur two classes.
    mix = np.random.default_rng(0).integers(1, 2**40, traits.shape[1])

    def classes(fineness: int, own: slice) -> Ints:
        cells = _renumber(np.floor(traits[own] * fineness).astype(np.int64) @ mix)
        return _renumber(cells * len(weights) + signatures[own])

    sample = slice(None, None, 1 + len(weights) // _SAMPLE)
    fine = (n for n in (32, 24, 16, 12, 8, 4, 2) if classes(n, sample).max() < _MOST_CLASSES)
    of_slot = classes(next(fine, 0), slice(None))
    counts = np.bincount(of_slot)
    means = np.column_stack([np.bincount(of_slot, column) / counts for column in weights.T])
    units = sizes / (np.bincount(of_slot, sizes) / counts)[of_slot]
    example = np.zeros(len(counts), np.int64)
    example[of_slot] = np.arange(len(of_slot))
    return Classes(of_slot, units, means, np.argwhere(takes[example]))


def _renumber(keys: Ints) -> Ints:
    return np.searchsorted(np.unique(keys), keys)

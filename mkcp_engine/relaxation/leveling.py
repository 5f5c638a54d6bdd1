"""Blocks of equal bins, and N-leveling for when there are too many (Lemma B.2 of the paper,
after Fairstein, Kulik, Naor, Raz and Shachnai, 2020)."""

import math

import numpy as np

from mkcp_engine.core.arrays import Ints, offsets


def block_sizes(bin_count: int, n: int) -> Ints:
    """N² blocks of one bin, then N² of N bins, and so on. The paper drops the bins that do not
    fill a last block; here they are a smaller one, which can only add room."""
    sizes: list[int] = []
    size = 1
    while bin_count > 0:
        whole = min(n * n, bin_count // size)
        sizes += [size] * whole
        bin_count -= whole * size
        if whole < n * n and bin_count:
            return np.array([*sizes, bin_count], np.int64)
        size *= n
    return np.array(sizes, np.int64)


def level(capacities: Ints, n: int) -> Ints:
    """The N-leveled capacities: largest bins first, each block cut down to its smallest bin."""
    order = np.argsort(-capacities, kind="stable")
    sizes = block_sizes(len(capacities), n)
    leveled = np.empty_like(capacities)
    leveled[order] = np.repeat(capacities[order][offsets(sizes)[1:] - 1], sizes)
    return leveled


def level_if_needed(capacities: Ints, max_blocks: int) -> Ints:
    """Equal bins are blocks already. Otherwise use the N that keeps the most capacity."""
    if len(np.unique(capacities)) <= max_blocks:
        return capacities
    count = len(capacities)
    choices = [
        n for n in range(3, math.isqrt(max_blocks) + 1) if len(block_sizes(count, n)) <= max_blocks
    ]
    return max(
        (level(capacities, n) for n in [2, *choices]), key=lambda kept: kept.sum(dtype=float)
    )

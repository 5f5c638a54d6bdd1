"""Finds an item of about a wanted size, so that a move can fill a bin exactly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_engine.core.arrays import Floats, Indices, Ints, offsets
from mkcp_engine.core.compiled import RandomState, below, hot_kernel, step
from mkcp_engine.core.references import by_reference


@by_reference
class KdTrees(NamedTuple):
    """Balanced k-d trees without pointers. Each is a run of `members`, split at its middle, where
    `axes` and `splits` say how. SciPy's tree cannot be walked from compiled code."""

    first: Ints
    members: Indices
    axes: NDArray[np.int16]
    splits: NDArray[np.float32]


def build_trees(runs: list[tuple[Ints, Floats, Floats]]) -> KdTrees:
    """Each run gives members, their coordinates, and what a unit of each axis is worth."""
    first = offsets([len(members) for members, _, _ in runs])
    members = np.concatenate([np.zeros(0), *(members for members, _, _ in runs)]).astype(np.int32)
    trees = KdTrees(first, members, np.zeros(first[-1], np.int16), np.zeros(first[-1], np.float32))
    for tree, (_, points, scales) in enumerate(runs):
        _split_all(trees, tree, np.array(points, np.float32, order="C"), scales, np.zeros(128, int))
    return trees


@step
def near(trees: KdTrees, tree: int, wanted: Floats, random: RandomState) -> int:
    """A random member close to `wanted`, or −1 if there are none."""
    first, last = trees.first[tree], trees.first[tree + 1]
    if first == last:
        return -1
    low, high = first, last
    while high - low > 1:
        middle = (low + high) >> 1
        goes_right = np.float32(wanted[trees.axes[middle]]) >= trees.splits[middle]
        low, high = (middle if goes_right else low), (high if goes_right else middle)
    spread = 1 << below(random, 4)
    place = low + below(random, 2 * spread + 1) - spread
    return int(trees.members[min(last - 1, max(first, place))])


@hot_kernel
def _split_all(
    trees: KdTrees, tree: int, points: NDArray[np.float32], scales: Floats, stack: Ints
) -> None:
    offset = trees.first[tree]
    stack[0], stack[1], depth = 0, len(points), 2
    while depth:
        depth -= 2
        low, high = stack[depth], stack[depth + 1]
        if high - low < 2:
            continue
        axis, middle = _widest_axis(points, scales, low, high), (low + high) >> 1
        _select(trees.members, offset, points, axis, low, high - 1, middle)
        trees.axes[offset + middle], trees.splits[offset + middle] = axis, points[middle, axis]
        stack[depth + 1], stack[depth + 2], stack[depth + 3] = middle, middle, high
        depth += 4


@step
def _widest_axis(points: NDArray[np.float32], scales: Floats, low: int, high: int) -> int:
    widest, width = 0, -1.0
    for axis in range(points.shape[1] if points.shape[1] > 1 else 0):
        least = most = points[low, axis]
        for row in range(low, high, 1 + (high - low) // 32):
            least, most = min(least, points[row, axis]), max(most, points[row, axis])
        if (most - least) * scales[axis] > width:
            widest, width = axis, (most - least) * scales[axis]
    return widest


@step
def _select(
    members: Indices,
    offset: int,
    points: NDArray[np.float32],
    axis: int,
    low: int,
    high: int,
    middle: int,
) -> None:
    """Hoare's selection: order the rows just enough that `middle` holds the median."""
    while low < high:
        pivot, left, right = points[(low + high) >> 1, axis], low, high
        while left <= right:
            while points[left, axis] < pivot:
                left += 1
            while points[right, axis] > pivot:
                right -= 1
            if left <= right:
                one, other = offset + left, offset + right
                members[one], members[other] = members[other], members[one]
                for at in range(points.shape[1]):
                    points[left, at], points[right, at] = points[right, at], points[left, at]
                left, right = left + 1, right - 1
        low, high = (left if middle >= left else low), (right if middle <= right else high)
        if right < middle < left:
            return

"""Finds the first bin with room for a slot, in logarithmic time."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.eligibility import is_narrow, reach_of
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import kernel, step
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, State
from mkcp_engine.problem.data import ProblemData, can_take, fits_in

_BINS_COMPARED = 64
_VAST = 16_384


@by_reference
class BinIndex(NamedTuple):
    """A binary tree over the bins in a given order, with the most room below each node.

    The last column holds the room in a bin's scarcest resource. Without it, a bin with only cpu
    left and one with only memory would look like a bin with both, and nothing would be pruned.
    """

    order: Ints  # bins, constraint by constraint
    position: Ints  # by bin
    tree: Floats
    scales: Floats  # by constraint and resource; zero for a resource that few slots use


def build_index(data: ProblemData, state: State, order: Ints) -> BinIndex:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    leaves = 1 << max(0, len(order) - 1).bit_length()
    tree = np.full((2 * leaves, data.weights.shape[1] + 1), -1.0)
    index = BinIndex(order, position, tree, _scales(data))
    _fill_tree(data, state, index)
    return index


@kernel
def _scales(data: ProblemData) -> Floats:
    shape = (len(data.first_bin) - 1, data.weights.shape[1])
    totals, votes = np.zeros(shape), np.zeros(shape)
    for slot in range(len(data.item)):
        for resource in range(shape[1]):
            weight = data.weights[slot, resource]
            totals[data.constraint[slot], resource] += weight
            votes[data.constraint[slot], resource] += 1 if weight else -1
    for constraint in range(shape[0]):
        for resource in range(shape[1]):
            is_common = votes[constraint, resource] > 0
            totals[constraint, resource] = 1 / totals[constraint, resource] if is_common else 0.0
    return totals


@kernel
def _fill_tree(data: ProblemData, state: State, index: BinIndex) -> None:
    for constraint in range(len(data.first_bin) - 1):
        for bin_ in range(data.first_bin[constraint], data.first_bin[constraint + 1]):
            refresh(state, index, constraint, bin_)


@step
def _scarcest(index: BinIndex, constraint: int, amounts: Ints, row: int) -> float:
    least = np.inf
    for resource in range(amounts.shape[1]):
        if index.scales[constraint, resource] > 0:
            least = min(least, amounts[row, resource] * index.scales[constraint, resource])
    return least


@step
def refresh(state: State, index: BinIndex, constraint: int, bin_: int) -> None:
    """Take note that a bin's room has changed."""
    tree, width = index.tree, state.room.shape[1]
    node = len(tree) // 2 + index.position[bin_]
    for resource in range(width):
        tree[node, resource] = state.room[bin_, resource]
    tree[node, width] = _scarcest(index, constraint, state.room, bin_)
    while node > 1:
        node //= 2
        for column in range(width + 1):
            tree[node, column] = max(tree[2 * node, column], tree[2 * node + 1, column])


@step
def first_fit(
    data: ProblemData, state: State, index: BinIndex, slot: int, low: int, high: int
) -> int:
    """The first bin in positions `low` to `high` that can take the slot, or NO_BIN."""
    if is_narrow(data.eligibility, slot):  # The tree knows of room, and not of rules.
        best, (first, last) = NO_BIN, reach_of(data.eligibility, slot)
        for entry in range(first, last):
            bin_ = int(data.eligibility.reach.entries[entry])
            if low <= index.position[bin_] < high and can_take(data, state, slot, bin_):
                best, high = bin_, index.position[bin_]
        return best
    tree, width = index.tree, state.room.shape[1]
    leaves = len(tree) // 2
    scarcest = _scarcest(index, data.constraint[slot], data.weights, slot)
    node, span = leaves + low, 1
    while node * span - leaves < high:
        promising = scarcest <= tree[node, width]
        for resource in range(width):
            promising &= data.weights[slot, resource] <= tree[node, resource]
        if promising and span > 1:
            node, span = 2 * node, span // 2
            continue
        if promising:
            bin_ = int(index.order[node - leaves])
            if can_take(data, state, slot, bin_):
                return bin_
        node += 1
        while node % 2 == 0 and span < leaves:
            node, span = node // 2, span * 2
    return NO_BIN


@step
def balanced_fit(
    data: ProblemData, state: State, index: BinIndex, slot: int, low: int, high: int
) -> int:
    """Among some bins that fit, the one whose room is most in the slot's own proportions. With
    several resources that leaves less of one stranded when another runs out."""
    # Among very many bins each look misses the cache, and the tree prunes badly.
    is_vast = high - low > _VAST
    best, most = NO_BIN if is_vast else first_fit(data, state, index, slot, low, high), -1.0
    is_listed = is_narrow(data.eligibility, slot)
    first, last = reach_of(data.eligibility, slot) if is_listed else (low, high)
    count = min(last - first, _BINS_COMPARED // 4 if is_vast else _BINS_COMPARED)
    count *= is_vast or (best != NO_BIN and last - first > 1)
    at = first + slot * _BINS_COMPARED % max(1, last - first)
    for _ in range(count):
        at = at + 1 if at + 1 < last else first
        bin_ = int(data.eligibility.reach.entries[at]) if is_listed else int(index.order[at])
        if not (
            low <= index.position[bin_] < high and fits_in(data.weights, slot, state.room, bin_)
        ):
            continue
        along = length = 1e-30
        for resource in range(data.weights.shape[1]):
            scale = 1 / max(1, data.capacities[bin_, resource])
            room = state.room[bin_, resource] * scale
            along += room * data.weights[slot, resource] * scale
            length += room * room
        if along / np.sqrt(length) > most and can_take(data, state, slot, bin_):
            best, most = bin_, along / np.sqrt(length)
    if is_vast and best == NO_BIN:
        # From anywhere but the front, where the bins that nothing fits have gathered.
        middle = low + slot * _BINS_COMPARED % (high - low)
        for begin, end in ((middle, high), (low, middle)):
            best = first_fit(data, state, index, slot, begin, end) if best == NO_BIN else best
    return best

"""Finds the first bin with room for a slot, in logarithmic time."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.model.arrays import Floats, Ints
from mkcp_engine.model.compiled import kernel, step
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space, fits_in
from mkcp_engine.model.state import NO_SLOT, State, may_enter

_BINS_COMPARED = 64


class RoomIndex(NamedTuple):
    """A binary tree over the bins in a given order, with the most room below each node.

    The last column holds the room in a bin's scarcest resource. Without it, a bin with only cpu
    left and one with only memory would look like a bin with both, and nothing would be pruned.
    """

    order: Ints  # bins, constraint by constraint
    position: Ints  # by bin
    tree: Floats
    scales: Floats  # by constraint and resource; zero for a resource that few slots use


def build_index(space: Space, state: State, order: Ints) -> RoomIndex:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    leaves = 1 << max(0, len(order) - 1).bit_length()
    tree = np.full((2 * leaves, space.weights.shape[1] + 1), -1.0)
    index = RoomIndex(order, position, tree, _scales(space))
    _fill_tree(space, state, index)
    return index


@kernel
def _scales(space: Space) -> Floats:
    shape = (len(space.first_bin) - 1, space.weights.shape[1])
    totals, votes = np.zeros(shape), np.zeros(shape)
    for slot in range(len(space.item)):
        for resource in range(shape[1]):
            weight = space.weights[slot, resource]
            totals[space.constraint[slot], resource] += weight
            votes[space.constraint[slot], resource] += 1 if weight else -1
    for constraint in range(shape[0]):
        for resource in range(shape[1]):
            is_common = votes[constraint, resource] > 0
            totals[constraint, resource] = 1 / totals[constraint, resource] if is_common else 0.0
    return totals


@kernel
def _fill_tree(space: Space, state: State, index: RoomIndex) -> None:
    for constraint in range(len(space.first_bin) - 1):
        for bin_ in range(space.first_bin[constraint], space.first_bin[constraint + 1]):
            refresh(state, index, constraint, bin_)


@step
def _scarcest(index: RoomIndex, constraint: int, amounts: Ints, row: int) -> float:
    least = np.inf
    for resource in range(amounts.shape[1]):
        if index.scales[constraint, resource] > 0:
            least = min(least, amounts[row, resource] * index.scales[constraint, resource])
    return least


@step
def refresh(state: State, index: RoomIndex, constraint: int, bin_: int) -> None:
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
def first_fit(space: Space, state: State, index: RoomIndex, slot: int, low: int, high: int) -> int:
    """The first bin in positions `low` to `high` that can take the slot, or NO_BIN."""
    tree, width = index.tree, state.room.shape[1]
    leaves = len(tree) // 2
    scarcest = _scarcest(index, space.constraint[slot], space.weights, slot)
    node, span = leaves + low, 1
    while node * span - leaves < high:
        promising = scarcest <= tree[node, width]
        for resource in range(width):
            promising &= space.weights[slot, resource] <= tree[node, resource]
        if promising and span > 1:
            node, span = 2 * node, span // 2
            continue
        if promising:
            bin_ = int(index.order[node - leaves])
            if can_take(space, state, slot, bin_):
                return bin_
        node += 1
        while node % 2 == 0 and span < leaves:
            node, span = node // 2, span * 2
    return NO_BIN


@step
def can_take(space: Space, state: State, slot: int, bin_: int) -> bool:
    fits = fits_in(space.weights, slot, state.room, bin_)
    return fits and may_enter(space, state, slot, bin_, NO_SLOT, NO_SLOT)


@step
def balanced_fit(
    space: Space, state: State, index: RoomIndex, slot: int, low: int, high: int
) -> int:
    """Among some bins that fit, the one whose room is most in the slot's own proportions. With
    several resources that leaves less of one stranded when another runs out."""
    best, most = first_fit(space, state, index, slot, low, high), -1.0
    for tried in range(0 if best == NO_BIN else min(high - low, _BINS_COMPARED)):
        bin_ = int(index.order[low + (slot * _BINS_COMPARED + tried) % (high - low)])
        along = length = 1e-30
        for resource in range(space.weights.shape[1]):
            scale = 1 / max(1, space.capacities[bin_, resource])
            room = state.room[bin_, resource] * scale
            along += room * space.weights[slot, resource] * scale
            length += room * room
        if along / np.sqrt(length) > most and can_take(space, state, slot, bin_):
            best, most = bin_, along / np.sqrt(length)
    return best

"""Looks for a way around each deadlock of moves: a spare bin, another choice, or no change."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Indices, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.exact.branching import best_choice
from mkcp_engine.search.exact.parts import Part
from mkcp_engine.search.exact.subsets import Subsets

_DEADLOCKS_REGARDLESS = 4  # of the time
_MOST_ITEMS = 7
_SPARE_BINS = 2  # for each move


def untangle(packing: Packing, free: Bools, solved: list[Subsets], deadline: Deadline) -> None:
    """Changes only `free` items outside the parts that are solved already."""
    free, owners = free.copy(), packing.problem.data.item
    for subsets in solved:
        free[subsets.part.items] = False
    deadlocks = [slots for slots in packing.downtime.deadlocks if free[owners[slots]].any()]
    for number, slots in enumerate(deadlocks):
        if number >= _DEADLOCKS_REGARDLESS and deadline.passed:
            break
        subsets = Subsets(_surroundings(packing, free, slots))
        best = best_choice(subsets) if subsets.is_affordable else None
        if best is not None and best.gain > 0:
            subsets.part.apply(best.layout, packing)


def _surroundings(packing: Packing, free: Bools, deadlock: Ints) -> Part:
    """The moves, then the others that enter their bins, leave them, or stay in them."""
    problem, data, state = packing.problem, packing.problem.data, packing.state
    own = data.origin[deadlock]
    is_in, was_in = np.isin(state.where, own), np.isin(data.origin, own)
    groups = is_in & ~was_in, was_in & ~is_in, is_in & was_in
    slots = np.concatenate([deadlock, *map(np.flatnonzero, groups)])
    nearest = dict.fromkeys(item for item in data.item[slots].tolist() if free[item])
    items = np.array(sorted(list(nearest)[:_MOST_ITEMS]), np.int64)
    slots = problem.slots_of_items(items)
    bins: list[Ints | Indices] = [state.where[slots], data.origin[slots]]
    for slot in slots[data.constraint[slots] == data.constraint[deadlock[0]]].tolist():
        spare = problem.bins_open_to(slot, state.room, state.where)
        # A bin that nothing leaves is on no cycle.
        is_left = np.isin(spare, data.origin[(state.where >= 0) & (state.where != data.origin)])
        bins.append(spare[np.argsort(is_left, kind="stable")[:_SPARE_BINS]])
    every = np.unique(np.concatenate(bins)).astype(np.int64)
    return Part(packing, items, every[every >= 0])

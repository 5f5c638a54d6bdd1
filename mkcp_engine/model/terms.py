"""The terms of re-planning: what the start forces, and what is a choice with a price."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Ints
from mkcp_engine.model.compiled import kernel
from mkcp_engine.model.instance import NO_BIN, Instance, Start
from mkcp_engine.model.layout import Space, fits_in, is_eligible

_TIE_BREAK = 1e-9  # Of the mean value: so that even a free move is made only for a gain.


class Terms(NamedTuple):
    settled: Bools  # by slot: it can stay at its origin, so leaving is a choice
    protected: Bools  # by item: all of it can stay, so dropping it is a choice
    pinned: Bools  # by item
    move_costs: Floats  # by slot
    evict_costs: Floats  # by item; zero unless it is running
    budget: int
    has_start: bool


def build_terms(instance: Instance, space: Space) -> Terms:
    """Keep as much of the start as is valid. What gives way is least valuable, and pinned last."""
    size = instance.item_count
    start = instance.start or Start(np.full((0, size), NO_BIN))
    running = (start.bins != NO_BIN).any(axis=0)
    pinned = start.pinned & running
    if not running.any():
        unsettled, free = np.zeros(len(space.item), np.bool_), np.zeros(len(space.item))
        return Terms(unsettled, running, pinned, free, np.zeros(size), size, False)
    values = np.abs(instance.objective._gains(running))
    rank = np.empty(size, np.int64)
    rank[np.lexsort((-values, ~pinned))] = np.arange(size)
    allowed = _within_side_constraint(instance, running, rank)
    settled = _settle(space, allowed, pinned, rank)
    forced = np.bincount(space.item[~settled], minlength=size) > 0
    tie_break = _TIE_BREAK * (float(values.mean()) or 1.0)
    moves = (start.move_costs + tie_break)[space.item] * (space.origin != NO_BIN)
    evictions = (start.evict_costs + tie_break) * running
    budget = size if start.max_disrupted is None else min(size, start.max_disrupted)
    return Terms(settled, allowed & ~forced, pinned, moves, evictions, budget, True)


def _within_side_constraint(instance: Instance, running: Bools, rank: Ints) -> Bools:
    if instance._side._allows(running):
        return running
    items = np.flatnonzero(running)
    return instance._side._greedy(items[np.argsort(rank[items])])


def _settle(space: Space, allowed: Bools, pinned: Bools, rank: Ints) -> Bools:
    slots = np.flatnonzero(allowed[space.item] & (space.origin >= 0))
    items, origins = space.item[slots], space.origin[slots]
    settled, room = _keep_in_order(space, slots[np.lexsort((rank[items], origins))])
    if settled[slots].all():
        return settled
    # On an overfull bin, a slot with nowhere else to go stays before one that can move.
    crowded = np.isin(origins, origins[~settled[slots]])
    movable = np.zeros(len(slots), np.bool_)
    movable[crowded] = _have_other_bins(space, slots[crowded], room)
    order = np.lexsort((rank[items], movable, ~pinned[items], origins))
    return _keep_in_order(space, slots[order])[0]


@kernel
def _keep_in_order(space: Space, slots: Ints) -> tuple[Bools, Ints]:
    """Which of `slots`, sorted by origin, stay there, and the room that they leave."""
    room = space.capacities.copy()
    kept = np.zeros(len(space.item), np.bool_)
    first = 0
    for position, slot in enumerate(slots):
        bin_ = space.origin[slot]
        if space.origin[slots[first]] != bin_:
            first = position
        stays = is_eligible(space, slot, bin_) and fits_in(space.weights, slot, room, bin_)
        if space.apart[slot] >= 0:
            for other in slots[first:position]:
                stays &= not (kept[other] and space.apart[other] == space.apart[slot])
        if stays:
            kept[slot] = True
            for resource in range(room.shape[1]):
                room[bin_, resource] -= space.weights[slot, resource]
    return kept, room


@kernel
def _have_other_bins(space: Space, slots: Ints, room: Ints) -> Bools:
    found = np.zeros(len(slots), np.bool_)
    effort = max(64, 50_000_000 // max(1, len(slots)))  # This only orders, so it may look briefly.
    for position, slot in enumerate(slots):
        low = space.first_bin[space.constraint[slot]]
        for bin_ in range(low, min(low + effort, space.first_bin[space.constraint[slot] + 1])):
            is_other = bin_ != space.origin[slot] and is_eligible(space, slot, bin_)
            if is_other and fits_in(space.weights, slot, room, bin_):
                found[position] = True
                break
    return found

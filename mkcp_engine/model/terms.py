"""The terms of re-planning: what the start forces, and what is a choice with a price."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.model.compiled import kernel
from mkcp_engine.model.instance import NO_BIN, Instance, Start
from mkcp_engine.model.layout import Space, fits_in, is_eligible

_TIE_BREAK = 1e-9  # Of the least value: so that even a free move is made only for a gain.


class Terms(NamedTuple):
    settled: Bools  # by slot: it can stay at its origin, so leaving is a choice
    protected: Bools  # by item: all of it can stay, so dropping it is a choice
    pinned: Bools  # by item
    fixed: Bools  # by slot: it is pinned, and no search may move it
    move_costs: Floats  # by slot
    evict_costs: Floats  # by item; zero unless it is running
    budget: int
    has_start: bool


def free_terms(space: Space) -> Terms:
    """Those of an instance in which nothing runs yet."""
    items, slots = len(space.first_slot) - 1, len(space.item)
    no_item, no_slot = np.zeros(items, np.bool_), np.zeros(slots, np.bool_)
    return Terms(no_slot, no_item, no_item, no_slot, np.zeros(slots), np.zeros(items), items, False)


def build_terms(
    instance: Instance,
    space: Space,
    model: tuple[Bools, Indices] | None = None,
    fixes_pins: bool = False,
) -> Terms:
    """Keep as much of the start as is valid. What gives way is least valuable, and pinned last.

    `model` is the selection and the bins of a solution: what stays there stays first. With
    `fixes_pins` its pinned items keep its bins, and what they push out is forced to go.
    """
    size = instance.item_count
    start = instance.start or Start(np.full((0, size), NO_BIN))
    running = (start.bins != NO_BIN).any(axis=0)
    if not running.any():
        return free_terms(space)
    pinned, values = start.pinned & running, np.abs(instance.objective._gains(running))
    selected, where = model or (running, space.origin)
    order = np.lexsort((-values, ~pinned, ~selected))
    allowed = running if instance._side._allows(running) else _allowed(instance, running, order)
    is_pinned = pinned[space.item]
    targets = np.where(allowed[space.item], space.origin, NO_BIN)
    if fixes_pins:
        targets = np.where(is_pinned, where, targets)
    slots = np.flatnonzero(targets >= 0)
    slots = slots[np.lexsort((-values[space.item[slots]], ~is_pinned[slots], targets[slots]))]
    settled, room = _keep_in_order(space, slots, targets)
    if not settled[slots].all():
        crowded = slots[np.isin(targets[slots], targets[slots[~settled[slots]]])]
        if model is None:  # A slot with nowhere else to go stays before one that can move.
            goes_first = _have_other_bins(space, crowded, room)
        else:
            goes_first = where[crowded] != targets[crowded]
        keys = goes_first, ~is_pinned[crowded], targets[crowded]
        settled[crowded] = _choose_stayers(space, crowded, targets, keys, values, pinned)
    settled &= targets == space.origin
    forced = np.bincount(space.item[~settled], minlength=size) > 0
    tie_break = _TIE_BREAK * float(values[values > 0].min() if values.any() else 1.0)
    moves = (start.move_costs + tie_break)[space.item] * (space.origin != NO_BIN)
    # Dearer than moving every slot, so that an item that costs nothing to keep is kept.
    evictions = (start.evict_costs + tie_break * (1 + np.diff(space.first_slot))) * running
    budget = size if start.max_disrupted is None else min(size, start.max_disrupted)
    fixed = is_pinned & (settled | fixes_pins)
    return Terms(settled, allowed & ~forced, pinned, fixed, moves, evictions, budget, True)


def _allowed(instance: Instance, running: Bools, order: Ints) -> Bools:
    return instance._side._greedy(order[running[order]])


def _choose_stayers(
    space: Space,
    slots: Ints,
    targets: Indices,
    keys: tuple[Bools, Bools, Indices],
    values: Floats,
    pinned: Bools,
) -> Bools:
    """Each overfull bin is a knapsack: fill it by value and by density, and take the better."""
    bins, worth = targets[slots], values[space.item[slots]]
    sizes = (space.weights[slots] / np.maximum(1, space.capacities[bins])).max(axis=1) + 1e-12
    by_value, by_density = (
        _keep_in_order(space, slots[np.lexsort((-score, *keys))], targets)[0][slots]
        for score in (worth, worth / sizes)
    )
    change = by_density.astype(np.float64) - by_value
    pins, gain = (np.bincount(bins, change * each) for each in (pinned[space.item[slots]], worth))
    return np.where(((pins > 0) | (pins == 0) & (gain > 0))[bins], by_density, by_value)


@kernel
def _keep_in_order(space: Space, slots: Ints, targets: Indices) -> tuple[Bools, Ints]:
    """Which of `slots`, sorted by target, fit there, and the room that they leave."""
    room = space.capacities.copy()
    kept = np.zeros(len(space.item), np.bool_)
    last_bin_of_tag = {-1: -1}
    for slot in slots:
        bin_, tag = targets[slot] + 0, space.apart[slot]
        if tag >= 0 and last_bin_of_tag.get(tag, -1) == bin_:
            continue
        if is_eligible(space, slot, bin_) and fits_in(space.weights, slot, room, bin_):
            kept[slot] = True
            if tag >= 0:
                last_bin_of_tag[tag] = bin_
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

"""What a start forces: the slots that cannot stay, so that their leaving is no choice."""

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.constraints.disruption import Disruption
from mkcp_engine.constraints.eligibility import is_eligible
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import hot_kernel, kernel
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData, can_take, fits_in, lift, put


def empty_state(data: ProblemData, gains: Floats) -> State:
    slots, elements = len(data.item), len(data.selection.values)
    return State(
        where=np.full(slots, NO_BIN, np.int32),
        room=data.capacities.copy(),
        member=np.full(len(data.capacities), NO_SLOT, np.int32),
        following=np.zeros(slots, np.int32),
        preceding=np.zeros(slots, np.int32),
        selected=np.zeros(len(gains), np.bool_),
        gains=gains.copy(),
        cover_count=np.zeros(elements, np.int32),
        cover_sum=np.zeros(elements, np.int64),
        used=np.zeros(len(data.rows.limits), np.int64),
        disrupted=np.zeros(1, np.int64),
    )


def settle(
    instance: SlotInstance, data: ProblemData, model: State | None = None, fixes_pins: bool = False
) -> Disruption:
    """Keep as much of the start as is valid. What gives way is least valuable, and pinned last.

    What stays in `model` stays first. With `fixes_pins` its pinned items keep their bins, and what
    they push out is forced to go.
    """
    if (start := instance.start) is None or not start.running.any():
        return data.disruption
    running, size, side = start.running, instance.item_count, instance.side
    pinned, values = start.pinned & running, np.abs(instance.objective.gains(running))
    selected, where = (running, data.origin) if model is None else (model.selected, model.where)
    order = np.lexsort((-values, ~pinned, ~selected))
    allowed = running if side.allows(running) else side.greedy(order[running[order]])
    is_pinned = pinned[data.item]
    targets = np.where(allowed[data.item], data.origin, NO_BIN)
    if fixes_pins:
        targets = np.where(is_pinned, where, targets)
    slots = np.flatnonzero(targets >= 0)
    slots = slots[np.lexsort((-values[data.item[slots]], ~is_pinned[slots], targets[slots]))]
    kept = _kept_in_order(data, slots, targets)
    settled = kept.where >= 0
    if not settled[slots].all():
        crowded = slots[np.isin(targets[slots], targets[slots[~settled[slots]]])]
        if model is None:  # A slot with nowhere else to go stays before one that can move.
            goes_first = _have_other_bins(data, crowded, kept.room)
        else:
            goes_first = where[crowded] != targets[crowded]
        keys = goes_first, ~is_pinned[crowded], targets[crowded]
        settled[crowded] = _choose_stayers(data, crowded, targets, keys, values, pinned)
    settled &= targets == data.origin
    return data.disruption._replace(
        settled=settled,
        protected=allowed & (np.bincount(data.item[~settled], minlength=size) == 0),
        pinned=pinned,
        fixed=is_pinned & (settled | fixes_pins),
        budget=size if start.max_disrupted is None else min(size, start.max_disrupted),
        charge=float(start.charge),
    )


def _choose_stayers(
    data: ProblemData,
    slots: Ints,
    targets: Indices,
    keys: tuple[Bools, Bools, Indices],
    values: Floats,
    pinned: Bools,
) -> Bools:
    """Each overfull bin is a knapsack: fill it by value and by density, and take the better."""
    bins, worth = targets[slots], values[data.item[slots]]
    sizes = (data.weights[slots] / np.maximum(1, data.capacities[bins])).max(axis=1) + 1e-12
    by_value, by_density = (
        _kept_in_order(data, slots[np.lexsort((-score, *keys))], targets).where[slots] >= 0
        for score in (worth, worth / sizes)
    )
    change = by_density.astype(np.float64) - by_value
    pins, gain = (np.bincount(bins, change * each) for each in (pinned[data.item[slots]], worth))
    return np.where(((pins > 0) | (pins == 0) & (gain > 0))[bins], by_density, by_value)


def _kept_in_order(data: ProblemData, slots: Ints, targets: Indices) -> State:
    state = empty_state(data, data.selection.profits)
    put_if_taken(data, state, slots, targets)
    return state


@hot_kernel
def put_if_taken(data: ProblemData, state: State, slots: Ints, bins: Indices) -> int:
    """Give each of `slots` its entry of `bins`, if that can take it. Returns how many it did."""
    count = 0
    for slot in slots:
        bin_ = bins[slot]
        if bin_ >= 0 and bin_ != state.where[slot] and can_take(data, state, slot, bin_):
            if state.where[slot] >= 0:
                lift(data, state, slot)
            put(data, state, slot, bin_)
            count += 1
    return count


@kernel
def _have_other_bins(data: ProblemData, slots: Ints, room: Ints) -> Bools:
    found = np.zeros(len(slots), np.bool_)
    effort = max(64, 50_000_000 // max(1, len(slots)))  # This only orders, so it may look briefly.
    for position, slot in enumerate(slots):
        low = data.first_bin[data.constraint[slot]]
        for bin_ in range(low, min(low + effort, data.first_bin[data.constraint[slot] + 1])):
            is_other = bin_ != data.origin[slot] and is_eligible(data.eligibility, slot, bin_)
            if is_other and fits_in(data.weights, slot, room, bin_):
                found[position] = True
                break
    return found

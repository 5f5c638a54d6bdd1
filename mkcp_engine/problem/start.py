"""What a start forces: the slots that cannot stay, so that their leaving is no choice."""

import numpy as np

from mkcp_engine.api.slots import SlotInstance, StartPolicy
from mkcp_engine.constraints.bundles import PLACED, Bundles, unit_to_add
from mkcp_engine.constraints.disruption import Disruption
from mkcp_engine.constraints.eligibility import is_eligible
from mkcp_engine.constraints.rows import within_limits
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import hot_kernel, kernel, wide
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData, can_take, fits_in, lift, put, toggle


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
        placed=np.zeros((len(data.bundles.heads), 2), np.int32),
        tallies=data.spread.first_tallies.copy(),
    )


def settle(
    instance: SlotInstance, data: ProblemData, model: State | None = None, fixes_pins: bool = False
) -> Disruption:
    """Keep as much of the start as is valid. What gives way is least valuable, and pinned last.
    Before those come the items under a floor, and before those the highest priorities.

    What stays in `model` stays first. With `fixes_pins` its pinned items keep their bins, and what
    they push out is forced to go.
    """
    if (start := instance.start) is None or not start.running.any():
        return data.disruption
    running, size, bundles = start.running, instance.item_count, data.bundles
    pinned, values = _pinned(start, bundles), np.abs(instance.objective.gains(running))
    ranks = _ranks(instance, start, bundles, pinned)
    selected, where = (running, data.origin) if model is None else (model.selected, model.where)
    if bundles.is_used:
        values += bundles.by_head(bundles.by_group(values * running))
        if model is None:  # A lost member must not take a quota from one that runs.
            is_lost = np.bincount(data.item[data.origin < 0], minlength=size) > 0
            selected = running & ~(is_lost & (bundles.group >= 0))
    order = np.lexsort((bundles.group >= 0, -values, -ranks, ~selected))
    allowed = _within_rows(instance, data, running, order[running[order]], selected)
    is_pinned = pinned[data.item]
    targets = np.where(allowed[data.item], data.origin, NO_BIN)
    if fixes_pins:
        targets = np.where(is_pinned, where, targets)
    slots = np.flatnonzero(targets >= 0)
    slots = slots[np.lexsort((-values[data.item[slots]], targets[slots], -ranks[data.item[slots]]))]
    kept = _kept_in_order(data, slots, targets)
    settled = kept.where >= 0
    if not settled[slots].all():
        crowded = slots[np.isin(targets[slots], targets[slots[~settled[slots]]])]
        if model is None:  # A slot with nowhere else to go stays before one that can move.
            goes_first = _have_other_bins(data, crowded, kept.room)
        else:
            goes_first = where[crowded] != targets[crowded]
        keys = goes_first, targets[crowded], -ranks[data.item[crowded]]
        settled[crowded] = _choose_stayers(data, crowded, targets, keys, values, ranks, pinned)
    settled &= targets == data.origin
    rules = data.disruption._replace(
        settled=settled,
        pinned=pinned,
        fixed=is_pinned & (settled | fixes_pins),
        budget=size if start.max_disrupted is None else min(size, start.max_disrupted),
        charges=np.zeros(size) if start.charges is None else start.charges,
    )
    is_whole = np.bincount(data.item[~settled], minlength=size) == 0
    return rules.protecting(allowed & is_whole, bundles, start.floors)


def _pinned(start: StartPolicy, bundles: Bundles) -> Bools:
    """A pin on a member is one on its head too, and on the waiting members that it needs."""
    pinned = start.pinned & start.running
    if bundles.is_used and pinned.any():
        pinned |= bundles.with_mates(pinned) & bundles.is_head
        lacks = (bundles.least - bundles.by_group(start.running)) * pinned[bundles.heads]
        for group in np.flatnonzero(lacks > 0).tolist():
            waiting = [item for item in bundles.members.get(group) if not start.running[item]]
            pinned[waiting[: int(lacks[group])]] = True
    return pinned


def _ranks(instance: SlotInstance, start: StartPolicy, bundles: Bundles, pinned: Bools) -> Ints:
    """By item: the higher, the later it gives way."""
    ranks = np.zeros(instance.item_count, np.int64)
    if instance.priorities is not None:
        ranks = np.unique(instance.priorities, return_inverse=True)[1]
    if start.floors is not None:
        ranks = ranks + (ranks.max() + 1) * bundles.with_mates(start.floors > 0)
    return np.asarray(ranks + (ranks.max() + 1) * pinned)


def _within_rows(
    instance: SlotInstance, data: ProblemData, running: Bools, order: Ints, first: Bools
) -> Bools:
    """The items of `order` that the rows hold, one by one. A head takes the members that it needs,
    from `first` if it can."""
    if not (data.bundles.is_used or instance.quotas):
        return running if instance.side.allows(running) else instance.side.greedy(order)
    if not data.rows.is_used:
        return running
    state = empty_state(data, data.selection.profits)
    _select_within_rows(data, state, order, running, first)
    return state.selected


@hot_kernel
def _select_within_rows(
    data: ProblemData, state: State, order: Ints, running: Bools, first: Bools
) -> None:
    bundles = data.bundles
    for item in order:
        is_due = not state.selected[item] and unit_to_add(bundles, state, item) == item
        if not (is_due and within_limits(data.rows, state, item, NO_ITEM)):
            continue
        toggle(data, state, item)
        for turn in range(3):  # The last turn takes it all back, if a member did not fit.
            for entry in range(bundles.groups.first[item], bundles.groups.first[item + 1]):
                group = bundles.groups.entries[entry]
                for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
                    member = wide(bundles.members.entries[at])
                    is_wanted = running[member] and first[member] != turn and turn < 2
                    is_wanted &= state.placed[group, PLACED] < bundles.least[group]
                    fits = is_wanted and within_limits(data.rows, state, member, NO_ITEM)
                    is_due &= fits or not is_wanted
                    if fits or (turn == 2 and state.selected[member] and not is_due):
                        toggle(data, state, member)
        if not is_due:
            toggle(data, state, item)


def _choose_stayers(
    data: ProblemData,
    slots: Ints,
    targets: Indices,
    keys: tuple[Bools, Indices, Ints],
    values: Floats,
    ranks: Ints,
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
    own, verdicts = ranks[data.item[slots]], np.bincount(bins, change * worth)
    for rank in np.unique(own[change != 0]).tolist():  # The highest that differs decides.
        stakes = np.where(pinned[data.item[slots]], 1.0, worth)
        gains = np.bincount(bins, change * stakes * (own == rank))
        verdicts = np.where(gains != 0, gains, verdicts)
    return np.where(verdicts[bins] > 0, by_density, by_value)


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

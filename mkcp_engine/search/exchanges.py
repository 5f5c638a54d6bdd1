"""Moves across all constraints: an item is added, dropped, or exchanged for another."""

from mkcp_engine.model.compiled import step
from mkcp_engine.model.draws import below
from mkcp_engine.model.layout import Lists, Space, Worth, fits_in
from mkcp_engine.model.state import (
    NO_ITEM,
    NO_SLOT,
    State,
    has_moved,
    lift,
    may_enter,
    put,
    toggle,
    within_limits,
)
from mkcp_engine.model.terms import Terms
from mkcp_engine.search.neighbours import near
from mkcp_engine.search.walk import (
    REFUSED,
    SCORE,
    Guide,
    Heat,
    Walk,
    accepts,
    added_overload,
    note_change,
    some_bin,
)


@step
def propose_exchange(
    space: Space, worth: Worth, state: State, guide: Guide, walk: Walk, item: int
) -> tuple[int, int]:
    """An item to drop and an item to add, one of which is `item`. Either may be NO_ITEM."""
    kind = below(walk.dice, 100)
    if not state.selected[item] and not within_limits(worth, state, item, NO_ITEM):
        return _group_mate(worth, state, walk, item), item
    if kind < guide.mix.one_sided:
        return (item, NO_ITEM) if state.selected[item] else (NO_ITEM, item)
    other = guide.core[below(walk.dice, len(guide.core))]
    if not state.selected[item]:
        item, other = other, item
    if not state.selected[item]:
        return NO_ITEM, other
    if kind >= guide.mix.one_sided + guide.mix.blind_exchange:
        _aim_at_room_of(space, state, guide, walk, item)
        other = near(guide.core_tree, 0, walk.wanted, walk.dice)
    return (NO_ITEM, NO_ITEM) if state.selected[other] else (item, other)


@step
def try_exchange(
    space: Space,
    worth: Worth,
    terms: Terms,
    state: State,
    guide: Guide,
    walk: Walk,
    heat: Heat,
    leaving: int,
    entering: int,
) -> None:
    """The entering item mostly takes the bins of the leaving one."""
    gain, rent, overload, disrupted = 0.0, 0.0, 0.0, 0
    old = last_old = first_new = last_new = 0
    if leaving != NO_ITEM:
        old, last_old = space.first_slot[leaving], space.first_slot[leaving + 1]
        gain, rent = -state.gains[leaving], -guide.room_costs[leaving]
        if terms.has_start:
            if terms.pinned[leaving]:
                return
            gain -= terms.evict_costs[leaving]
            disrupted += terms.protected[leaving]
            disrupted -= has_moved(space, terms, state, leaving, NO_SLOT)
    if entering != NO_ITEM:
        first_new, last_new = space.first_slot[entering], space.first_slot[entering + 1]
        gain, rent = gain + state.gains[entering], rent + guide.room_costs[entering]
        if terms.has_start:
            if terms.pinned[entering]:
                return
            gain += terms.evict_costs[entering]
            disrupted -= terms.protected[entering]
        if leaving != NO_ITEM and not worth.is_plain:
            gain += _freed_gain(worth, state, leaving, entering)
    first_old, is_moved = old, False
    for new in range(first_new, last_new):
        constraint = space.constraint[new]
        while old < last_old and space.constraint[old] < constraint:
            overload += _overload(space, state, guide, walk, state.where[old], NO_SLOT, old)
            old += 1
        replaced = old if old < last_old and space.constraint[old] == constraint else NO_SLOT
        bin_ = _choose_bin(space, terms, state, guide, walk, new, replaced)
        if bin_ < 0:
            return
        if replaced != NO_SLOT and state.where[replaced] == bin_:
            old += 1
        else:
            replaced = NO_SLOT
        overload += _overload(space, state, guide, walk, bin_, new, replaced)
        walk.targets[new - first_new] = bin_
        if terms.has_start and bin_ != space.origin[new]:
            gain -= terms.move_costs[new]
            is_moved |= terms.settled[new]
    for old in range(old, last_old):  # noqa: B020
        overload += _overload(space, state, guide, walk, state.where[old], NO_SLOT, old)
    if terms.has_start:
        disrupted += is_moved
        for old in range(first_old, last_old):
            gain += terms.move_costs[old] * (state.where[old] != space.origin[old])
    if not accepts(
        walk, heat, gain - heat.rent * rent - heat.fine * overload - heat.fee * disrupted
    ):
        return
    if entering != NO_ITEM and not _may_select(space, worth, state, walk, leaving, entering):
        return
    if state.disrupted[0] + disrupted > terms.budget:
        walk.counts[REFUSED] += 1
        return
    for old in range(first_old, last_old):
        bin_ = state.where[old]
        lift(space, state, old)
        note_change(state, guide, walk, space.constraint[old], bin_)
    for new in range(first_new, last_new):
        put(space, state, new, walk.targets[new - first_new])
        note_change(state, guide, walk, space.constraint[new], state.where[new])
    for item in (leaving, entering):
        if item != NO_ITEM:
            toggle(worth, state, item)
    state.disrupted[0] += disrupted
    walk.scores[SCORE] += gain


@step
def _choose_bin(
    space: Space, terms: Terms, state: State, guide: Guide, walk: Walk, slot: int, replaced: int
) -> int:
    constraint = space.constraint[slot]
    low, high = space.first_bin[constraint], space.first_bin[constraint + 1]
    if high - low <= 1:
        return int(low) if high > low else -1
    if terms.has_start and space.origin[slot] >= 0 and below(walk.dice, 4):
        return int(space.origin[slot])
    if replaced != NO_SLOT and below(walk.dice, 50):
        return int(state.where[replaced])
    return some_bin(space.first_bin, walk, constraint)


@step
def _overload(
    space: Space, state: State, guide: Guide, walk: Walk, bin_: int, new: int, old: int
) -> float:
    """The price of the overload that a bin gains when slot `new` arrives and `old` leaves."""
    constraint, total = space.constraint[max(new, old)], 0.0
    for resource in range(space.weights.shape[1]):
        arriving = space.weights[new, resource] if new != NO_SLOT else 0
        arriving -= space.weights[old, resource] if old != NO_SLOT else 0
        added = added_overload(state.room[bin_, resource], arriving)
        total += added * guide.prices[constraint, resource]
    return float(total * walk.pressure[bin_])


@step
def _may_select(
    space: Space, worth: Worth, state: State, walk: Walk, leaving: int, entering: int
) -> bool:
    first = space.first_slot[entering]
    for new in range(first, space.first_slot[entering + 1]):
        bin_, replaced = walk.targets[new - first], NO_SLOT
        if leaving != NO_ITEM and space.has_rules:
            for old in range(space.first_slot[leaving], space.first_slot[leaving + 1]):
                replaced = old if state.where[old] == bin_ else replaced
        if not fits_in(space.weights, new, space.capacities, bin_):
            return False
        if not may_enter(space, state, new, bin_, replaced, NO_SLOT):
            return False
    return within_limits(worth, state, entering, leaving)


@step
def _aim_at_room_of(space: Space, state: State, guide: Guide, walk: Walk, item: int) -> None:
    for axis in range(len(walk.wanted)):
        walk.wanted[axis] = -1.0
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        for resource in range(space.weights.shape[1]):
            axis = guide.core_axes[space.constraint[slot], resource]
            if axis >= 0:
                room = state.room[state.where[slot], resource]
                walk.wanted[axis] = space.weights[slot, resource] + room


@step
def _group_mate(worth: Worth, state: State, walk: Walk, item: int) -> int:
    """A selected item from a full group of `item`'s, or NO_ITEM if a short look finds none."""
    groups, members = worth.groups, worth.members
    for entry in range(groups.first[item], groups.first[item + 1]):
        row = groups.entries[entry]
        if state.used[row] >= worth.limits[row]:
            size = members.first[row + 1] - members.first[row]
            start = below(walk.dice, size)
            for tried in range(min(size, 32)):
                mate = int(members.entries[members.first[row] + (start + tried) % size])
                if state.selected[mate]:
                    return mate
    return NO_ITEM


@step
def _freed_gain(worth: Worth, state: State, leaving: int, entering: int) -> float:
    """How much more `entering` earns once `leaving` is gone."""
    gain = _weight_of(worth.rivals, entering, leaving)
    for entry in range(worth.covers.first[entering], worth.covers.first[entering + 1]):
        element = worth.covers.entries[entry]
        is_sole = (state.cover_count[element] == 1) & (state.cover_sum[element] == leaving)
        gain += worth.values[element] * is_sole
    return gain


@step
def _weight_of(lists: Lists, owner: int, wanted: int) -> float:
    low, high = lists.first[owner], lists.first[owner + 1]
    while low < high:
        middle = (low + high) >> 1
        if lists.entries[middle] == wanted:
            return float(lists.weights[middle])
        low, high = (middle + 1, high) if lists.entries[middle] < wanted else (low, middle)
    return 0.0

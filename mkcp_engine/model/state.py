"""The mutable arrays of a packing, and the compiled steps that keep them consistent."""

from typing import NamedTuple

from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.model.compiled import step
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space, Worth, is_eligible
from mkcp_engine.model.terms import Terms

NO_SLOT = -1
NO_ITEM = -1


class State(NamedTuple):
    where: Indices  # by slot
    room: Ints  # by bin and resource; negative only inside the annealing
    member: Indices  # by bin: one slot of its ring, or NO_SLOT
    following: Indices  # by slot: the ring of its bin
    preceding: Indices
    selected: Bools
    gains: Floats  # by item: f(S + i) − f(S − i)
    cover_count: Indices  # by element
    cover_sum: Ints  # by element: the sum of its covering items, which names a sole one
    used: Ints  # by row of the side constraint
    disrupted: Ints  # one number


@step
def put(space: Space, state: State, slot: int, bin_: int) -> None:
    state.where[slot] = bin_
    for resource in range(space.weights.shape[1]):
        state.room[bin_, resource] -= space.weights[slot, resource]
    head = state.member[bin_]
    if head == NO_SLOT:
        state.member[bin_] = state.following[slot] = state.preceding[slot] = slot
    else:
        tail = state.preceding[head]
        state.following[tail] = state.preceding[head] = slot
        state.following[slot], state.preceding[slot] = head, tail


@step
def lift(space: Space, state: State, slot: int) -> None:
    bin_ = state.where[slot]
    state.where[slot] = NO_BIN
    for resource in range(space.weights.shape[1]):
        state.room[bin_, resource] += space.weights[slot, resource]
    before, after = state.preceding[slot], state.following[slot]
    state.following[before], state.preceding[after] = after, before
    if state.member[bin_] == slot:
        state.member[bin_] = NO_SLOT if after == slot else after


@step
def may_enter(space: Space, state: State, slot: int, bin_: int, leaving: int, too: int) -> bool:
    """Whether the rules let `slot` into a bin that the slots `leaving` and `too` are leaving."""
    if not space.has_rules:
        return True
    if not is_eligible(space, slot, bin_):
        return False
    tag, other = space.apart[slot], state.member[bin_]
    if tag < 0 or other == NO_SLOT:
        return True
    while space.apart[other] != tag or other in (leaving, too):
        other = state.following[other]
        if other == state.member[bin_]:
            return True
    return False


@step
def within_limits(worth: Worth, state: State, item: int, leaving: int) -> bool:
    """Whether the rows allow selecting `item`, once `leaving` (or NO_ITEM) is dropped."""
    groups = worth.groups
    for entry in range(groups.first[item], groups.first[item + 1]):
        row = groups.entries[entry]
        used = state.used[row]
        if used >= worth.limits[row] and leaving != NO_ITEM:
            for other in range(groups.first[leaving], groups.first[leaving + 1]):
                used -= groups.entries[other] == row
        if used >= worth.limits[row]:
            return False
    return True


@step
def toggle(worth: Worth, state: State, item: int) -> None:
    """Select an item, or drop a selected one, and bring every gain up to date."""
    sign = -1 if state.selected[item] else 1
    state.selected[item] = sign > 0
    if worth.is_plain:
        return
    for entry in range(worth.groups.first[item], worth.groups.first[item + 1]):
        state.used[worth.groups.entries[entry]] += sign
    for entry in range(worth.rivals.first[item], worth.rivals.first[item + 1]):
        state.gains[worth.rivals.entries[entry]] -= sign * worth.rivals.weights[entry]
    for entry in range(worth.covers.first[item], worth.covers.first[item + 1]):
        element = worth.covers.entries[entry]
        others = state.cover_count[element] - (sign < 0)
        change = sign * worth.values[element]
        if others == 0:
            lists = worth.covered_by
            for other in range(lists.first[element], lists.first[element + 1]):
                state.gains[lists.entries[other]] -= change
            state.gains[item] += change
        elif others == 1:
            state.gains[state.cover_sum[element] - item * (sign < 0)] -= change
        state.cover_count[element] += sign
        state.cover_sum[element] += sign * item


@step
def has_moved(space: Space, terms: Terms, state: State, item: int, ignored: int) -> bool:
    """Whether a slot of `item`, other than `ignored`, is away from an origin that it could keep."""
    moved = False
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        moved |= slot != ignored and terms.settled[slot] and state.where[slot] != space.origin[slot]
    return moved

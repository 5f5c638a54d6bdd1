"""Follows a solution that may be out of date, as far as the rules and the budget allow."""

import numpy as np

from mkcp_engine.model.admission import admit
from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.model.compiled import hot_kernel, step
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.room_index import can_take
from mkcp_engine.model.state import NO_SLOT, State, lift, put
from mkcp_engine.model.terms import Terms


def follow(
    base: Packing, selected: Bools, wished: Indices, budget: int, room_costs: Floats
) -> tuple[Packing, bool]:
    """`base` gives the pinned items' bins. Also says if the budget left a wish out.

    Running items that lost their place go before new ones, and may take any bin.
    """
    problem, space, terms = base.problem, base.problem.space, base.problem.terms
    pins, running = terms.pinned & base.state.selected, terms.evict_costs > 0
    wished = np.where(selected[space.item], wished, NO_BIN).astype(np.int32)
    moving = terms.settled & ~terms.pinned[space.item] & (wished >= 0) & (wished != space.origin)
    leavers = np.flatnonzero(terms.protected & ~terms.pinned & ~selected)
    movers = np.unique(space.item[moving]).astype(np.int64)
    is_cut_short = len(leavers) + len(movers) > budget
    # Evictions come first, as the moves may need their room.
    leavers, movers = leavers[:budget], movers[: max(0, budget - len(leavers))]

    staying = (terms.protected & ~terms.pinned) | pins
    staying[leavers] = False
    where = np.where(terms.pinned[space.item], base.state.where, space.origin)
    packing = Packing.of(problem, staying, np.where(staying[space.item], where, NO_BIN))
    # An item that is forced out in one constraint keeps its bins in the others, unless a pinned
    # item has taken the room.
    is_torn = terms.settled & (selected & ~terms.protected & ~terms.pinned)[space.item]
    reserve(packing, np.flatnonzero(is_torn), space.origin)
    moving &= packing.state.where >= 0
    _move_all(space, terms, packing.state, movers, moving, wished, np.empty_like(movers))
    packing = Packing.of(problem, staying, packing.state.where)

    forced = by_density(packing, selected & running & ~staying & ~terms.pinned, room_costs)
    arrivals = by_density(packing, selected & ~running, room_costs)
    _reserve_all(packing, forced, wished)
    unwished = packing.copy()
    _reserve_all(packing, arrivals, wished)
    admit(packing, forced, Deadline())
    if len(arrivals) and not packing.state.selected[forced].all():
        packing = unwished
        admit(packing, forced, Deadline())
        _reserve_all(packing, arrivals, wished)
    admit(packing, arrivals, Deadline())
    return packing, is_cut_short


def by_density(packing: Packing, items: Bools, room_costs: Floats) -> Ints:
    numbers = np.flatnonzero(items)
    return numbers[np.argsort(-packing.densities(room_costs)[numbers], kind="stable")]


def reserve(packing: Packing, slots: Ints, bins: Indices) -> int:
    """Give each of `slots` its entry of `bins`, if that can take it. Returns how many it did."""
    return int(_reserve(packing.problem.space, packing.state, slots, bins))


def _reserve_all(packing: Packing, items: Ints, wished: Indices) -> None:
    slots = packing.problem.slots_of_items(items)
    reserve(packing, slots[packing.state.where[slots] == NO_BIN], wished)


@hot_kernel
def _reserve(space: Space, state: State, slots: Ints, bins: Indices) -> int:
    count = 0
    for slot in slots:
        bin_ = bins[slot]
        if bin_ >= 0 and bin_ != state.where[slot] and can_take(space, state, slot, bin_):
            if state.where[slot] >= 0:
                lift(space, state, slot)
            put(space, state, slot, bin_)
            count += 1
    return count


@hot_kernel
def _move_all(
    space: Space,
    terms: Terms,
    state: State,
    movers: Ints,
    moving: Bools,
    wished: Indices,
    stack: Ints,
) -> None:
    """Move all at once. One that lacks room goes home, which may send others home in turn. That
    ends, as all fit at home."""
    for item in movers:
        _lift_item(space, state, moving, item)
    depth = 0
    for item in movers:
        slots, fits = range(space.first_slot[item], space.first_slot[item + 1]), True
        for slot in slots:
            fits = fits and (not moving[slot] or can_take(space, state, slot, wished[slot]))
        if not fits:
            stack[depth], depth = item, depth + 1
        for slot in slots:
            if fits and moving[slot]:
                put(space, state, slot, wished[slot])
    while depth:
        depth -= 1
        item = stack[depth]
        for slot in range(space.first_slot[item], space.first_slot[item + 1]):
            while moving[slot] and not can_take(space, state, slot, space.origin[slot]):
                arrival = _an_arrival(space, terms, state, space.origin[slot])
                _lift_item(space, state, moving, space.item[arrival])
                stack[depth], depth = space.item[arrival], depth + 1
            if moving[slot]:
                put(space, state, slot, space.origin[slot])


@step
def _lift_item(space: Space, state: State, moving: Bools, item: int) -> None:
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        if moving[slot]:
            lift(space, state, slot)


@step
def _an_arrival(space: Space, terms: Terms, state: State, bin_: int) -> int:
    slot = int(state.member[bin_])
    while space.origin[slot] == bin_ or terms.pinned[space.item[slot]]:
        slot = state.following[slot]
        if slot == state.member[bin_]:
            return NO_SLOT
    return slot

"""Follows a solution that may be out of date, as far as the rules and the budget allow."""

import numpy as np

from mkcp_engine.constraints.spread import newcomer_in_the_way
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import hot_kernel, step
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData, can_take, lift, put
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.start import put_if_taken
from mkcp_engine.search.construction import admit, by_density


def follow(
    base: Packing, selected: Bools, wished: Indices, budget: int, room_costs: Floats
) -> tuple[Packing, bool]:
    """`base` gives the pinned items' bins. Also says if the budget left a wish out.

    Running items that lost their place go before new ones, and may take any bin.
    """
    problem, data = base.problem, base.problem.data
    pins, running = data.disruption.pinned & base.state.selected, data.reassignment.running
    wished = np.where(selected[data.item], wished, NO_BIN).astype(np.int32)
    moving = (
        data.disruption.settled
        & ~data.disruption.pinned[data.item]
        & (wished >= 0)
        & (wished != data.origin)
    )
    standing, rules = problem.standing, data.disruption
    is_leaving = (rules.drops > 0) & ~rules.pinned & ~rules.guarded & ~selected
    leavers = np.flatnonzero(is_leaving & standing)
    budget = max(0, budget - int((is_leaving & ~standing & selected[data.bundles.head]).sum()))
    movers = np.unique(data.item[moving]).astype(np.int64)
    is_cut_short = len(leavers) + len(movers) > budget
    # Evictions come first, as the moves may need their room.
    leavers, movers = leavers[:budget], movers[: max(0, budget - len(leavers))]

    staying = _without(problem, (standing & ~rules.pinned) | pins, leavers, selected)
    where = np.where(data.disruption.pinned[data.item], base.state.where, data.origin)
    packing = Packing.of(problem, staying, np.where(staying[data.item], where, NO_BIN))
    # An item that is forced out in one constraint keeps its bins in the others, unless a pinned
    # item has taken the room.
    is_torn = rules.settled & (selected & ~standing & ~rules.pinned)[data.item]
    put_if_taken(data, packing.state, np.flatnonzero(is_torn), data.origin)
    moving &= packing.state.where >= 0
    _move_all(data, packing.state, movers, moving, wished, np.empty_like(movers))
    packing = Packing.of(problem, staying, packing.state.where)

    forced = by_density(
        packing, selected & running & ~staying & ~data.disruption.pinned, room_costs
    )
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


def _without(problem: Problem, present: Bools, leavers: Ints, wanted: Bools) -> Bools:
    """A bundle that would be left too small keeps its leavers, unless all of it may go."""
    bundles, rules, staying = problem.data.bundles, problem.disruption, present.copy()
    staying[leavers] = False
    if bundles.is_used:
        is_empty = bundles.is_head & (bundles.by_head(bundles.by_group(staying)) == 0)
        staying &= ~(is_empty & ~wanted & ~rules.guarded & ~rules.pinned)
        is_short = bundles.lacking(staying, staying, bundles.least)
        is_short |= bundles.lacking(staying, rules.protected, rules.floors)
        staying = bundles.completed(staying | present & bundles.with_mates(is_short))
    return staying


def _reserve_all(packing: Packing, items: Ints, wished: Indices) -> None:
    slots = packing.problem.slots_of_items(items)
    put_if_taken(
        packing.problem.data, packing.state, slots[packing.state.where[slots] == NO_BIN], wished
    )


@hot_kernel
def _move_all(
    data: ProblemData,
    state: State,
    movers: Ints,
    moving: Bools,
    wished: Indices,
    stack: Ints,
) -> None:
    """Move all at once. One that lacks room goes home, which may send others home in turn. That
    ends, as all fit at home."""
    for item in movers:
        _lift_item(data, state, moving, item)
    depth = 0
    for item in movers:
        slots, fits = range(data.first_slot[item], data.first_slot[item + 1]), True
        for slot in slots:
            if fits and moving[slot]:
                fits = can_take(data, state, slot, wished[slot])
                if fits:
                    put(data, state, slot, wished[slot])
        if not fits:
            _lift_item(data, state, moving, item)
            stack[depth], depth = item, depth + 1
    while depth:
        depth -= 1
        item = stack[depth]
        for slot in range(data.first_slot[item], data.first_slot[item + 1]):
            while moving[slot] and not can_take(data, state, slot, data.origin[slot]):
                arrival = newcomer_in_the_way(data.spread, state, slot, data.origin[slot])
                if arrival == NO_SLOT:
                    arrival = _an_arrival(data, state, data.origin[slot])
                _lift_item(data, state, moving, data.item[arrival])
                stack[depth], depth = data.item[arrival], depth + 1
            if moving[slot]:
                put(data, state, slot, data.origin[slot])


@step
def _lift_item(data: ProblemData, state: State, moving: Bools, item: int) -> None:
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        if moving[slot] and state.where[slot] >= 0:
            lift(data, state, slot)


@step
def _an_arrival(data: ProblemData, state: State, bin_: int) -> int:
    slot = int(state.member[bin_])
    while data.origin[slot] == bin_ or data.disruption.pinned[data.item[slot]]:
        slot = state.following[slot]
        if slot == state.member[bin_]:
            return NO_SLOT
    return slot

"""Adds items to a packing one by one: the heart of greedy, repair and mending a start."""

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Ints
from mkcp_engine.model.compiled import hot_kernel, step
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space, Worth
from mkcp_engine.model.objectives import Shape
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.room_index import (
    RoomIndex,
    balanced_fit,
    build_index,
    can_take,
    first_fit,
    refresh,
)
from mkcp_engine.model.state import (
    NO_ITEM,
    NO_SLOT,
    State,
    has_moved,
    lift,
    put,
    toggle,
    within_limits,
)
from mkcp_engine.model.terms import Terms

_ITEMS_BETWEEN_CLOCK_READS = 4096
_FIRST_SLACK = 0.01


def admit(packing: Packing, items: Ints, deadline: Deadline) -> None:
    """Select, in order, each item that pays and can be completed. Release the others' slots.

    A slot takes its origin if it can, and else the tightest or best balanced bin. After the
    deadline, only running items are given new bins.
    """
    _Door(packing, deadline).offer(items, np.zeros(len(items)))


def fill(
    packing: Packing, room_costs: Floats, deadline: Deadline, among: Bools | bool = True
) -> None:
    """Admit every item that fits: pinned ones first, then by what they add for their room."""
    problem, door = packing.problem, _Door(packing, deadline)
    waiting = ~packing.state.selected & among
    pinned = np.flatnonzero(waiting & problem.terms.pinned)
    door.offer(pinned, np.zeros(len(pinned)))
    # Gains only fall as items come in. So a threshold falls too, and each item waits until its
    # own gain is above it (Badanidiyuru and Vondrák, 2014).
    slack = 1.0 if problem.instance.objective._shape is Shape.MODULAR else _FIRST_SLACK
    while waiting.any() and not deadline.passed:
        densities = np.where(waiting, packing.densities(room_costs), 0.0)
        threshold = densities.max() * max(0.0, 1 - slack)
        items = np.flatnonzero(densities > threshold)
        if not len(items):
            break
        items = items[np.argsort(-densities[items], kind="stable")]
        door.offer(items, threshold * room_costs[items])
        is_deferred = packing.densities(room_costs)[items] <= threshold
        waiting[items] = is_deferred & ~packing.state.selected[items]
        slack *= 1.03


def index_by_room(packing: Packing) -> RoomIndex:
    """The fullest bins come first."""
    problem, state = packing.problem, packing.state
    sizes = state.room @ (1 / np.maximum(1, problem.space.capacities.max(axis=0, initial=0)))
    return build_index(problem.space, state, np.lexsort((sizes, problem.bin_constraint)))


class _Door:
    def __init__(self, packing: Packing, deadline: Deadline) -> None:
        problem, state = packing.problem, packing.state
        self._arrays = problem.space, problem.worth, problem.terms, state, index_by_room(packing)
        self._packing, self._deadline = packing, deadline
        side = problem.instance._side
        self._builder = side._builder() if side._implicit else None
        if self._builder is not None:
            self._builder.replace([], np.flatnonzero(state.selected).tolist())

    def offer(self, items: Ints, floors: Floats) -> None:
        """Admit each item whose gain is above its floor."""
        if self._packing.problem.is_compiled:
            for first in range(0, len(items), _ITEMS_BETWEEN_CLOCK_READS):
                batch = slice(first, first + _ITEMS_BETWEEN_CLOCK_READS)
                _admit(*self._arrays, items[batch], floors[batch], self._deadline.passed)
            return
        for at in range(len(items)):
            self._offer_to_oracles(items[at : at + 1], floors[at : at + 1])

    def _offer_to_oracles(self, single: Ints, floor: Floats) -> None:
        problem, state, item = self._packing.problem, self._packing.state, int(single[0])
        if state.selected[item]:
            return
        is_barred = self._deadline.passed and problem.terms.evict_costs[item] == 0
        is_barred = is_barred or not (self._builder is None or self._builder.fits(item))
        if not (is_barred or problem.has_formula):
            state.gains[item] = problem.instance.objective._gains_of(state.selected, single)[0]
        _admit(*self._arrays, single, floor + (np.inf if is_barred else 0.0), False)
        if self._builder is not None and state.selected[item]:
            self._builder.add(item)


@hot_kernel
def _admit(
    space: Space,
    worth: Worth,
    terms: Terms,
    state: State,
    index: RoomIndex,
    items: Ints,
    floors: Floats,
    is_late: bool,
) -> None:
    for at in range(len(items)):
        item = items[at]
        if state.selected[item]:
            continue
        gain = np.inf if terms.pinned[item] else state.gains[item] + terms.evict_costs[item]
        admitted = gain > floors[at] and within_limits(worth, state, item, NO_ITEM)
        slots = range(space.first_slot[item], space.first_slot[item + 1])
        for slot in slots:
            if admitted and state.where[slot] == NO_BIN:
                admitted = _place(space, terms, state, index, slot, is_late)
            if state.where[slot] != space.origin[slot]:
                gain -= terms.move_costs[slot]
        change = int(has_moved(space, terms, state, item, NO_SLOT)) - int(terms.protected[item])
        if admitted and gain > 0 and (change <= 0 or state.disrupted[0] < terms.budget):
            toggle(worth, state, item)
            state.disrupted[0] += change
            continue
        for slot in slots:
            bin_ = state.where[slot]
            if bin_ >= 0:
                lift(space, state, slot)
                refresh(state, index, space.constraint[slot], bin_)


@step
def _place(
    space: Space, terms: Terms, state: State, index: RoomIndex, slot: int, is_late: bool
) -> bool:
    constraint, bin_ = space.constraint[slot], int(space.origin[slot])
    if bin_ < 0 or not can_take(space, state, slot, bin_):
        is_pinned = terms.pinned[space.item[slot]]
        if terms.fixed[slot] or (is_late and bin_ == NO_BIN and not is_pinned):
            return False
        low, high = space.first_bin[constraint], space.first_bin[constraint + 1]
        if space.weights.shape[1] > 1:
            bin_ = balanced_fit(space, state, index, slot, low, high)
        else:
            bin_ = first_fit(space, state, index, slot, low, high)
    if bin_ >= 0:
        put(space, state, slot, bin_)
        refresh(state, index, constraint, bin_)
    return bin_ >= 0

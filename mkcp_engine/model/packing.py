"""A solution in the making."""

import math
from dataclasses import dataclass

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.model.compiled import hot_kernel, step
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space, Worth
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.room_index import RoomIndex, build_index, can_take, first_fit, refresh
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


@dataclass(frozen=True, eq=False)
class Packing:
    """Selected items with a bin for every slot. Until `admit` decides on an unselected item,
    its slots may hold room too."""

    problem: Problem
    state: State

    @classmethod
    def empty(cls, problem: Problem) -> "Packing":
        nowhere = np.full(len(problem.space.item), NO_BIN, np.int32)
        return cls.of(problem, np.zeros(problem.item_count, np.bool_), nowhere)

    @classmethod
    def of(cls, problem: Problem, selected: Bools, where: Indices) -> "Packing":
        space, worth = problem.space, problem.worth
        state = State(
            where=np.full(len(where), NO_BIN, np.int32),
            room=space.capacities.copy(),
            member=np.full(len(space.capacities), NO_SLOT, np.int32),
            following=np.zeros(len(where), np.int32),
            preceding=np.zeros(len(where), np.int32),
            selected=np.zeros(len(selected), np.bool_),
            gains=problem.first_gains.copy(),
            cover_count=np.zeros(len(worth.values), np.int32),
            cover_sum=np.zeros(len(worth.values), np.int64),
            used=np.zeros(len(worth.limits), np.int64),
            disrupted=np.zeros(1, np.int64),
        )
        _load(space, worth, problem.terms, state, selected, where.astype(np.int32, copy=False))
        return cls(problem, state)

    def copy(self) -> "Packing":
        return Packing(self.problem, State._make(array.copy() for array in self.state))

    def keeping(self, items: Bools) -> "Packing":
        """A copy with only these of its items."""
        kept = items & self.state.selected
        where = np.where(kept[self.problem.space.item], self.state.where, NO_BIN)
        return Packing.of(self.problem, kept, where)

    @property
    def value(self) -> float:
        return self.problem.instance.objective._value(self.state.selected)

    @property
    def cost(self) -> float:
        terms, state = self.problem.terms, self.state
        if not terms.has_start:
            return 0.0
        moved = (state.where >= 0) & (state.where != self.problem.space.origin)
        return float(terms.move_costs[moved].sum() + terms.evict_costs[~state.selected].sum())

    @property
    def merit(self) -> tuple[float, float]:
        """What solutions are compared by: pinned items kept, then the value less the costs."""
        if self.state.disrupted[0] > self.problem.terms.budget:
            return -math.inf, -math.inf
        return int((self.problem.terms.pinned & self.state.selected).sum()), self.value - self.cost

    def admit(self, items: Ints, deadline: Deadline) -> None:
        """Select, in order, each item that pays and can be completed. Release the others' slots.

        A slot takes its origin if it can, and else the first bin that fits, by rising room.
        """
        problem, state = self.problem, self.state
        sizes = state.room @ (1 / np.maximum(1, problem.space.capacities.max(axis=0, initial=0)))
        index = build_index(problem.space, state, np.lexsort((sizes, problem.bin_constraint)))
        for first in range(0, len(items), _ITEMS_BETWEEN_CLOCK_READS):
            batch = items[first : first + _ITEMS_BETWEEN_CLOCK_READS].astype(np.int64)
            is_late = deadline.passed
            _admit(problem.space, problem.worth, problem.terms, state, index, batch, is_late)

    def fill(self, priorities: Floats, deadline: Deadline) -> None:
        """Admit every unselected item that fits: pinned ones first, then by falling priority."""
        items = np.flatnonzero(~self.state.selected)
        order = np.lexsort((-priorities[items], ~self.problem.terms.pinned[items]))
        self.admit(items[order], deadline)


def best_of(*packings: Packing) -> Packing:
    """The first of those with the greatest merit."""
    return max(packings, key=lambda packing: packing.merit)


@hot_kernel
def _load(
    space: Space, worth: Worth, terms: Terms, state: State, selected: Bools, where: Indices
) -> None:
    for slot in range(len(where)):
        if where[slot] >= 0:
            put(space, state, slot, where[slot])
    for item in range(len(selected)):
        if selected[item]:
            toggle(worth, state, item)
            state.disrupted[0] += has_moved(space, terms, state, item, NO_SLOT)
        else:
            state.disrupted[0] += terms.protected[item]


@hot_kernel
def _admit(
    space: Space,
    worth: Worth,
    terms: Terms,
    state: State,
    index: RoomIndex,
    items: Ints,
    is_late: bool,
) -> None:
    for item in items:
        if state.selected[item]:
            continue
        gain = np.inf if terms.pinned[item] else state.gains[item] + terms.evict_costs[item]
        admitted = gain > 0 and within_limits(worth, state, item, NO_ITEM)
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
        if (is_pinned and terms.settled[slot]) or (is_late and bin_ == NO_BIN and not is_pinned):
            return False
        low, high = space.first_bin[constraint], space.first_bin[constraint + 1]
        bin_ = first_fit(space, state, index, slot, low, high)
    if bin_ >= 0:
        put(space, state, slot, bin_)
        refresh(state, index, constraint, bin_)
    return bin_ >= 0

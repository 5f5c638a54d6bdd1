"""A solution in the making."""

import math
from dataclasses import dataclass

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Indices
from mkcp_engine.model.compiled import hot_kernel
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space, Worth
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.state import (
    NO_SLOT,
    State,
    has_moved,
    put,
    toggle,
)
from mkcp_engine.model.terms import Terms


@dataclass(frozen=True, eq=False)
class Packing:
    """Selected items with a bin for every slot. Until an unselected item is admitted or
    refused, its slots may hold room too."""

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

    def on(self, terms: Terms) -> "Packing":
        """A copy on other terms."""
        return Packing.of(self.problem.on(terms), self.state.selected, self.state.where)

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

    @property
    def is_mostly_running(self) -> bool:
        selected = self.state.selected
        return bool(2 * self.problem.terms.protected[selected].sum() > selected.sum())

    @property
    def slots_a_bin(self) -> float:
        return int((self.state.where >= 0).sum()) / max(1, len(self.state.room))

    def densities(self, room_costs: Floats) -> Floats:
        """What each item adds for the room that it takes."""
        return (self.state.gains + self.problem.terms.evict_costs) / room_costs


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

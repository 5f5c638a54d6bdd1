"""A solution in the making."""

import math
from dataclasses import dataclass

import numpy as np

from mkcp_engine.constraints.disruption import Disruption, is_disrupted
from mkcp_engine.core.arrays import Bools, Floats, Indices
from mkcp_engine.core.compiled import hot_kernel
from mkcp_engine.core.state import NO_BIN, State
from mkcp_engine.problem.data import ProblemData, put, toggle
from mkcp_engine.problem.downtime import Downtime, find_downtime
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.start import empty_state


@dataclass(frozen=True, eq=False)
class Packing:
    """Selected items with a bin for every slot. Until an unselected item is admitted or
    refused, its slots may hold room too."""

    problem: Problem
    state: State

    @classmethod
    def empty(cls, problem: Problem) -> "Packing":
        nowhere = np.full(len(problem.data.item), NO_BIN, np.int32)
        return cls.of(problem, np.zeros(problem.item_count, np.bool_), nowhere)

    @classmethod
    def of(cls, problem: Problem, selected: Bools, where: Indices) -> "Packing":
        state = empty_state(problem.data, problem.first_gains)
        _load(problem.data, state, selected, where.astype(np.int32, copy=False))
        return cls(problem, state)

    def copy(self) -> "Packing":
        return Packing(self.problem, State._make(array.copy() for array in self.state))

    def under(self, disruption: Disruption) -> "Packing":
        """A copy with other pins and another budget."""
        return Packing.of(self.problem.under(disruption), self.state.selected, self.state.where)

    def keeping(self, items: Bools) -> "Packing":
        """A copy with only these of its items."""
        kept = items & self.state.selected
        where = np.where(kept[self.problem.data.item], self.state.where, NO_BIN)
        return Packing.of(self.problem, kept, where)

    @property
    def value(self) -> float:
        return self.problem.instance.objective.value(self.state.selected)

    @property
    def cost(self) -> float:
        data, state = self.problem.data, self.state
        charges = data.disruption.charge * int(state.disrupted[0])
        return data.reassignment.total(state) + charges + self.downtime.cost

    @property
    def downtime(self) -> Downtime:
        return find_downtime(self.problem.data, self.problem.data.origin, self.state.where)

    @property
    def merit(self) -> tuple[float, float]:
        """What solutions are compared by: pinned items kept, then the value less the costs."""
        if self.state.disrupted[0] > self.problem.disruption.budget:
            return -math.inf, -math.inf
        return int(
            (self.problem.disruption.pinned & self.state.selected).sum()
        ), self.value - self.cost

    @property
    def is_mostly_running(self) -> bool:
        selected = self.state.selected
        return bool(2 * self.problem.disruption.protected[selected].sum() > selected.sum())

    @property
    def slots_a_bin(self) -> float:
        return int((self.state.where >= 0).sum()) / max(1, len(self.state.room))

    def densities(self, room_costs: Floats) -> Floats:
        """What each item adds for the room that it takes."""
        data = self.problem.data
        charges = data.disruption.charge * data.disruption.protected
        return (self.state.gains + data.reassignment.evict_costs + charges) / room_costs


def best_of(*packings: Packing) -> Packing:
    """The first of those with the greatest merit."""
    return max(packings, key=lambda packing: packing.merit)


@hot_kernel
def _load(data: ProblemData, state: State, selected: Bools, where: Indices) -> None:
    for slot in range(len(where)):
        if where[slot] >= 0:
            put(data, state, slot, where[slot])
    for item in range(len(selected)):
        if selected[item]:
            toggle(data, state, item)
        state.disrupted[0] += is_disrupted(data.disruption, state, item)

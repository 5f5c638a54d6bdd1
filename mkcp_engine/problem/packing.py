"""A solution in the making."""

import math
from dataclasses import dataclass

import numpy as np

from mkcp_engine.constraints.bundles import KEPT
from mkcp_engine.constraints.disruption import Disruption, disruptions_of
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
        """A copy with only these of its items, as far as they make whole bundles."""
        kept = self.problem.data.bundles.completed(items & self.state.selected)
        where = np.where(kept[self.problem.data.item], self.state.where, NO_BIN)
        return Packing.of(self.problem, kept, where)

    @property
    def value(self) -> float:
        return self.problem.instance.objective.value(self.state.selected)

    @property
    def cost(self) -> float:
        return self.problem.reassignment.total(self.state) + self.charges + self.downtime.cost

    @property
    def charges(self) -> float:
        """For the items that are disrupted by choice."""
        data, state, rules = self.problem.data, self.state, self.problem.disruption
        if not (data.reassignment.has_start and rules.charges.any()):
            return 0.0
        is_away = rules.settled & (state.where >= 0) & (state.where != data.origin)
        is_moved = state.selected & (self.problem.sum_by_item(is_away) > 0)
        return float(rules.charges @ is_moved + rules.drop_charges @ ~state.selected)

    @property
    def downtime(self) -> Downtime:
        return find_downtime(self.problem.data, self.problem.data.origin, self.state.where)

    @property
    def merit(self) -> tuple[float, float]:
        """What solutions are compared by: pinned items kept, then the value less the costs."""
        if self.state.disrupted[0] > self.problem.disruption.budget or self._is_below_a_floor:
            return -math.inf, -math.inf
        return int(
            (self.problem.disruption.pinned & self.state.selected).sum()
        ), self.value - self.cost

    @property
    def _is_below_a_floor(self) -> bool:
        rules, state = self.problem.disruption, self.state
        is_short = (state.placed[:, KEPT] < rules.floors) & state.selected[
            self.problem.data.bundles.heads
        ]
        return bool(is_short.any() or (rules.guarded & ~state.selected).any())

    @property
    def is_mostly_running(self) -> bool:
        selected = self.state.selected
        return bool(2 * self.problem.disruption.protected[selected].sum() > selected.sum())

    @property
    def slots_a_bin(self) -> float:
        return int((self.state.where >= 0).sum()) / max(1, len(self.state.room))

    def densities(self, room_costs: Floats) -> Floats:
        """What each item adds for the room that it takes. A head's is that of its smallest bundle,
        its whole one or the one that pays best, and until it is selected no member's is higher."""
        data, bundles = self.problem.data, self.problem.data.bundles
        gains = self.state.gains + data.reassignment.evict_costs
        densities: Floats = (gains + data.disruption.drop_charges) / room_costs
        if bundles.is_used:
            heads, sums = bundles.heads, [bundles.by_group(each) for each in (gains, room_costs)]
            densities[heads] = -np.inf
            least = bundles.least / np.maximum(1, bundles.sizes)
            for share in (1.0, least, np.where(sums[0] > sums[1], 1.0, least)):
                gain, room = (bundles.by_head(share * each)[heads] for each in sums)
                own = (gains[heads] + gain) / (room_costs[heads] + room)
                densities[heads] = np.maximum(densities[heads], own)
            waiting = np.flatnonzero((bundles.group >= 0) & ~self.state.selected[bundles.head])
            below = np.nextafter(densities[bundles.head[waiting]], -np.inf)
            densities[waiting] = np.minimum(densities[waiting], below)
        return densities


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
        state.disrupted[0] += disruptions_of(data.disruption, state, item)

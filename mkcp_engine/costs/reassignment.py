"""What it costs to move a slot from its origin, or to drop an item that runs.

Downtime depends on all the moves together: see `problem/downtime.py`. A search that needs a cost
for each move ranks the bins. Every cycle of moves has one that climbs, so those pay for downtime.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, NO_ITEM, Move, State

_TIE_BREAK = 1e-9  # Of the least value: so that even a free move is made only for a gain.


@by_reference
class Reassignment(NamedTuple):
    first_slot: Ints  # by item, and one past the end
    origin: Indices  # by slot
    running: Bools  # by item
    move_costs: Floats  # by slot
    evict_costs: Floats  # by item; zero unless it is running
    downtime_costs: Floats  # by slot
    has_floor: Bools  # by slot: its downtime may be forbidden
    ranks: Floats  # by bin, or empty
    has_start: bool

    @classmethod
    def none(cls, first_slot: Ints, origin: Indices) -> "Reassignment":
        items, free = len(first_slot) - 1, np.zeros(len(origin))
        costs = np.zeros(items, np.bool_), free, np.zeros(items), free, free > 0
        return cls(first_slot, origin, *costs, np.zeros(0), False)

    @classmethod
    def of(cls, instance: SlotInstance, first_slot: Ints, origin: Indices) -> "Reassignment":
        if (start := instance.start) is None or not start.running.any():
            return cls.none(first_slot, origin)
        values, counts = np.abs(instance.objective.gains(start.running)), np.diff(first_slot)
        tie_break = _TIE_BREAK * float(values[values > 0].min() if values.any() else 1.0)
        moves = np.repeat(start.move_costs + tie_break, counts) * (origin != NO_BIN)
        # Dearer than moving every slot, so that an item that costs nothing to keep is kept.
        evictions = (start.evict_costs + tie_break * (1 + counts)) * start.running
        by_item = np.zeros(len(counts)) if start.downtime_costs is None else start.downtime_costs
        downtime = np.repeat(by_item, counts) * (origin >= 0)
        has_floor = np.repeat(counts < 0 if start.floors is None else start.floors > 0, counts)
        costs = start.running, moves, evictions, downtime, has_floor & (origin >= 0)
        return cls(first_slot, origin, *costs, np.zeros(0), True)

    def total(self, state: State) -> float:
        if not self.has_start:
            return 0.0
        moved = (state.where >= 0) & (state.where != self.origin)
        return float(self.move_costs[moved].sum() + self.evict_costs[~state.selected].sum())

    def formulate(self, formulation: Formulation) -> None:
        for item, selected in enumerate(formulation.selected):
            formulation.gains.append((float(self.evict_costs[item]), selected))
            for slot in range(self.first_slot[item], self.first_slot[item + 1]):
                if self.origin[slot] != NO_BIN:
                    moved = formulation.new_variable(-float(self.move_costs[slot]))
                    stays = formulation.placed.get((slot, int(self.origin[slot])), 0)
                    formulation.model.add(moved + stays == selected)


@step
def shift_cost(costs: Reassignment, slot: int, source: int, target: int) -> float:
    """Either bin may be NO_BIN."""
    origin = costs.origin[slot]
    cost = (int(0 <= target != origin) - int(0 <= source != origin)) * costs.move_costs[slot]
    if len(costs.ranks) and origin >= 0:
        climbs = int(_climbs(costs, origin, target)) - int(_climbs(costs, origin, source))
        cost += climbs * costs.downtime_costs[slot]
    return float(cost)


@step
def _climbs(costs: Reassignment, origin: int, bin_: int) -> bool:
    return bool(0 <= bin_ != origin and costs.ranks[bin_] >= costs.ranks[origin])


@step
def added_cost(costs: Reassignment, state: State, move: Move) -> float:
    cost = costs.evict_costs[move.leaving] if move.leaving != NO_ITEM else 0.0
    if move.entering != NO_ITEM:
        cost -= costs.evict_costs[move.entering]
    for at in range(move.length):
        slot = move.slots[at]
        cost += shift_cost(costs, slot, state.where[slot], move.targets[at])
    return float(cost)


@step
def net_gain(costs: Reassignment, state: State, item: int) -> float:
    """What an item adds, in the bins that it holds, beside being dropped."""
    gain = state.gains[item] + costs.evict_costs[item]
    for slot in range(costs.first_slot[item], costs.first_slot[item + 1]):
        gain -= costs.move_costs[slot] * (state.where[slot] != costs.origin[slot])
    return float(gain)

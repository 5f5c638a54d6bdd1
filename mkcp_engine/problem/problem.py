"""An instance with everything that the algorithms derive from it once."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.constraints.disruption import Disruption
from mkcp_engine.constraints.domain_counts import DomainCounts
from mkcp_engine.constraints.eligibility import Eligibility
from mkcp_engine.constraints.rows import ItemRows
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints, offsets, runs
from mkcp_engine.costs.reassignment import Reassignment
from mkcp_engine.costs.selection import Selection
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.start import settle
from mkcp_engine.sets.functions import Formula, SetFunction
from mkcp_engine.sets.systems import IndependenceSystem


@dataclass(frozen=True, eq=False)
class Problem:
    instance: SlotInstance
    data: ProblemData

    @classmethod
    def of(cls, instance: SlotInstance) -> "Problem":
        data = ProblemData.of(instance)
        return cls(instance, data._replace(disruption=settle(instance, data)))

    @property
    def disruption(self) -> Disruption:
        return self.data.disruption

    @property
    def reassignment(self) -> Reassignment:
        return self.data.reassignment

    @property
    def later_budget(self) -> int:
        """What each of the solves after this one may disrupt."""
        start = self.instance.start
        if start is None or start.later_disrupted is None:
            return self.disruption.budget
        return start.later_disrupted

    @property
    def forced_cost(self) -> float:
        """What every solution pays for the slots that cannot be at their origins."""
        data, costs = self.data, self.reassignment
        if not costs.has_start:
            return 0.0
        origins = np.maximum(0, data.origin)
        may_stay = (data.origin >= 0) & data.eligibility.may_stay
        if len(data.capacities):
            may_stay &= (data.weights <= data.capacities[origins]).all(axis=1)
        moves = self.sum_by_item(costs.move_costs * ~may_stay)
        return float(np.minimum(moves, costs.evict_costs).sum())

    @property
    def item_count(self) -> int:
        return self.instance.item_count

    @property
    def constraint_count(self) -> int:
        return len(self.instance.constraints)

    def with_objective(self, objective: SetFunction, side: IndependenceSystem) -> "Problem":
        """The same slots, bins and start, under another objective and side constraint."""
        instance = replace(self.instance, objective=objective, side=side)
        selection, rows = Selection.of(objective, self.item_count), ItemRows.of(instance)
        return Problem(instance, self.data._replace(selection=selection, rows=rows))

    def under(self, disruption: Disruption) -> "Problem":
        """With other pins and another budget."""
        return self._with_data(self.data._replace(disruption=disruption))

    def admitting(self, eligibility: Eligibility) -> "Problem":
        return self._with_data(self.data._replace(eligibility=eligibility))

    def without_start(self) -> "Problem":
        """With no costs, pins or budget. A slot may still stay where it could not enter."""
        data = self.data
        disruption = Disruption.none(
            data.first_slot, data.item, data.origin, len(data.bundles.heads)
        )
        costs = Reassignment.none(data.first_slot, data.origin)
        spread = data.spread.without_shadows()
        return self._with_data(
            data._replace(disruption=disruption, reassignment=costs, spread=spread)
        )

    def _with_data(self, data: ProblemData) -> "Problem":
        twin = copy(self)  # which keeps what has been derived
        object.__setattr__(twin, "data", data)
        return twin

    @property
    def is_plain(self) -> bool:
        """Modular, with no rows."""
        return self.data.selection.is_modular and not self.data.rows.is_used

    @property
    def is_bare(self) -> bool:
        """Profits and bins, and nothing else."""
        has_rules = self.data.eligibility.is_used or self.data.counts.is_used or self.is_ruled
        return self.is_plain and not (self.reassignment.has_start or has_rules)

    @cached_property
    def is_ruled(self) -> bool:
        """Whether it has rules that only the fluid relaxation sees in full."""
        parts = self.instance.constraints if self.data.counts.is_used else ()
        is_crowded = any(len(DomainCounts.crowded(each)) for each in parts)
        has_rules = self.instance.has_rules or self.instance.has_many_kinds
        return has_rules or is_crowded or bool(self.data.rows.required.any())

    @property
    def is_priced(self) -> bool:
        """Whether the prices of a relaxation tell which items are worth selecting."""
        return self.is_plain or (self.is_ruled and self.data.selection.is_modular)

    @property
    def standing(self) -> Bools:
        """The items that can stay as they are, with enough of their bundle."""
        return self.data.bundles.completed(self.disruption.protected)

    @property
    def shielded(self) -> Bools:
        """The protected items that a floor may need."""
        start, rules = self.instance.start, self.disruption
        if start is None or start.floors is None:
            return rules.guarded
        return rules.protected & self.data.bundles.with_mates(start.floors > 0)

    def ordered(self, items: Ints, scores: Floats) -> Ints:
        """By priority, and then by score, which is by item. The highest come first."""
        if (priorities := self.instance.priorities) is None:
            return items[np.argsort(-scores[items], kind="stable")]
        return items[np.lexsort((-scores[items], -priorities[items]))]

    @property
    def has_formula(self) -> bool:
        return isinstance(self.instance.objective, Formula)

    @property
    def is_compiled(self) -> bool:
        """Whether `data` says all there is to the objective and the side constraint."""
        return self.has_formula and not self.instance.side.implicit

    @cached_property
    def first_gains(self) -> Floats:
        """Each item's value on its own, as the compiled code sees it."""
        return self.data.selection.first_gains()

    @cached_property
    def slots_of(self) -> tuple[Ints, ...]:
        """The slots of each constraint."""
        order = np.argsort(self.data.constraint, kind="stable")
        ends = offsets([len(each.items) for each in self.instance.constraints])
        return tuple(order[first:last] for first, last in pairwise(ends))

    @cached_property
    def bin_constraint(self) -> Ints:
        return np.repeat(np.arange(self.constraint_count), np.diff(self.data.first_bin))

    def slots_of_items(self, items: Ints) -> Ints:
        """Item by item, in the given order."""
        firsts = self.data.first_slot[items]
        return runs(firsts, self.data.first_slot[items + 1] - firsts)

    def bins_of(self, constraint: int) -> Ints:
        return np.arange(*self.data.first_bin[constraint : constraint + 2], dtype=np.int64)

    def bins_open_to(self, slot: int, room: Ints, where: Indices | None = None) -> Ints:
        """The bins that a slot may use, if they have `room` and other slots are `where`."""
        data, bins = self.data, self.bins_of(int(self.data.constraint[slot]))
        usable = (room[bins] >= data.weights[slot]).all(axis=1)
        usable &= data.eligibility.may_use(slot, bins)
        if where is not None:
            usable &= data.counts.has_room(slot, bins, where) & data.spread.has_room(
                slot, bins, where
            )
        return bins[np.flatnonzero(usable)]

    def sum_by_item(self, by_slot: Floats | Bools) -> Floats:
        totals = np.bincount(self.data.item, by_slot, self.item_count)
        return totals.astype(np.float64, copy=False)

    def cost_of_slots(self, prices: Floats) -> Floats:
        """Each slot's weights at `prices`, which has a row for each constraint."""
        costs: Floats = np.einsum("sr,sr->s", self.data.weights, prices[self.data.constraint])
        return costs

    def pooled(self, by_bin: Ints) -> Floats:
        """The sum over each constraint's bins, by resource."""
        totals = [
            np.bincount(self.bin_constraint, each, self.constraint_count) for each in by_bin.T
        ]
        return np.column_stack(totals).astype(np.float64)

    @cached_property
    def demand(self) -> Floats:
        """The weight of all slots, by constraint and resource."""
        columns = self.data.weights.T
        totals = [
            np.bincount(self.data.constraint, each, self.constraint_count) for each in columns
        ]
        return np.column_stack(totals).astype(np.float64)

    def room_costs(self, slot_costs: Floats) -> Floats:
        """What each item's room costs: never quite nothing, so that gains can be divided by it."""
        floor = 1e-12 * (float(np.abs(self.first_gains).max(initial=0.0)) or 1.0)
        return np.maximum(self.sum_by_item(slot_costs), floor)

    def local_bins(self, where: Indices) -> list[Ints]:
        """By constraint and slot, with each constraint's bins numbered from 0."""
        local = np.where(where >= 0, where - self.data.first_bin[self.data.constraint], where)
        return [local[slots] for slots in self.slots_of]

    def global_bins(self, bins: list[Ints]) -> Indices:
        """The inverse of `local_bins`."""
        local = self.instance.by_slot(bins, np.int64)
        where = np.where(local >= 0, local + self.data.first_bin[self.data.constraint], local)
        return where.astype(np.int32)

"""An instance with everything that the algorithms derive from it once."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints, offsets
from mkcp_engine.model.instance import NO_BIN, Instance
from mkcp_engine.model.layout import Space, Worth, build_space, build_worth
from mkcp_engine.model.objectives import Formula, Objective
from mkcp_engine.model.side_constraints import SideConstraint
from mkcp_engine.model.terms import Terms, build_terms


@dataclass(frozen=True, eq=False)
class Problem:
    instance: Instance
    space: Space
    worth: Worth
    terms: Terms

    @classmethod
    def of(cls, instance: Instance) -> "Problem":
        space = build_space(instance)
        return cls(instance, space, build_worth(instance), build_terms(instance, space))

    @property
    def item_count(self) -> int:
        return self.instance.item_count

    @property
    def constraint_count(self) -> int:
        return len(self.instance.knapsacks)

    def with_worth(self, objective: Objective, side: SideConstraint) -> "Problem":
        """The same bins and terms, under another objective and side constraint."""
        instance = Instance(objective, self.instance.knapsacks, side, self.instance.apart)
        return Problem(instance, self.space, build_worth(instance), self.terms)

    def on(self, terms: Terms) -> "Problem":
        """The same problem on other terms. A copy keeps what has been derived."""
        twin = copy(self)
        object.__setattr__(twin, "terms", terms)
        return twin

    @property
    def has_formula(self) -> bool:
        return isinstance(self.instance.objective, Formula)

    @property
    def is_compiled(self) -> bool:
        """Whether `worth` says all there is to the objective and the side constraint."""
        return self.has_formula and not self.instance._side._implicit

    @cached_property
    def first_gains(self) -> Floats:
        """Each item's value on its own, as the compiled code sees it."""
        covers = self.worth.covers
        owners = np.repeat(np.arange(self.item_count), np.diff(covers.first))
        covered = np.bincount(owners, self.worth.values[covers.entries], self.item_count)
        return self.worth.profits + covered

    @cached_property
    def slots_of(self) -> tuple[Ints, ...]:
        """The slots of each constraint."""
        constraints = range(self.constraint_count)
        return tuple(np.flatnonzero(self.space.constraint == index) for index in constraints)

    @cached_property
    def bin_constraint(self) -> Ints:
        return np.repeat(np.arange(self.constraint_count), np.diff(self.space.first_bin))

    def slots_of_items(self, items: Ints) -> Ints:
        """Item by item, in the given order."""
        firsts = self.space.first_slot[items]
        counts = self.space.first_slot[items + 1] - firsts
        return np.repeat(firsts - offsets(counts)[:-1], counts) + np.arange(counts.sum())

    def bins_of(self, constraint: int) -> Ints:
        return np.arange(*self.space.first_bin[constraint : constraint + 2], dtype=np.int64)

    def bins_open_to(self, slot: int, room: Ints, where: Indices | None = None) -> Ints:
        """The bins that a slot may use, if they have `room` and other slots are `where`."""
        space, bins = self.space, self.bins_of(int(self.space.constraint[slot]))
        usable = (room[bins] >= space.weights[slot]).all(axis=1)
        usable &= ~space.closed[bins] | (bins == space.origin[slot])
        usable &= space.allowed[space.kind_row[slot] + space.bin_kind[bins]]
        if where is not None and space.apart[slot] >= 0:
            usable &= ~np.isin(bins, where[space.apart == space.apart[slot]])
        return bins[np.flatnonzero(usable)]

    def sum_by_item(self, by_slot: Floats | Bools) -> Floats:
        totals = np.bincount(self.space.item, by_slot, self.item_count)
        return totals.astype(np.float64, copy=False)

    def cost_of_slots(self, prices: Floats) -> Floats:
        """Each slot's weights at `prices`, which has a row for each constraint."""
        costs: Floats = np.einsum("sr,sr->s", self.space.weights, prices[self.space.constraint])
        return costs

    def pooled(self, by_bin: Ints) -> Floats:
        """The sum over each constraint's bins, by resource."""
        totals = np.zeros((self.constraint_count, by_bin.shape[1]))
        np.add.at(totals, self.bin_constraint, by_bin.astype(np.float64))
        return totals

    @cached_property
    def demand(self) -> Floats:
        """The weight of all slots, by constraint and resource."""
        columns = self.space.weights.T
        totals = [
            np.bincount(self.space.constraint, each, self.constraint_count) for each in columns
        ]
        return np.column_stack(totals).astype(np.float64)

    def room_costs(self, slot_costs: Floats) -> Floats:
        """What each item's room costs: never quite nothing, so that gains can be divided by it."""
        floor = 1e-12 * (float(np.abs(self.first_gains).max(initial=0.0)) or 1.0)
        return np.maximum(self.sum_by_item(slot_costs), floor)

    def bin_table(self, where: Indices) -> Ints:
        """Bins by slot, as the user numbers them: by constraint and item."""
        space = self.space
        table = np.full((self.constraint_count, self.item_count), NO_BIN, np.int64)
        local = np.where(where >= 0, where - space.first_bin[space.constraint], NO_BIN)
        table[space.constraint, space.item] = local
        return table

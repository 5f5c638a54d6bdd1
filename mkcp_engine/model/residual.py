"""Residual instances (Appendix B of the paper): what is left once some items are packed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mkcp_engine.model.arrays import Bools, Ints
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Residual:
    """Items keep their numbers. The objective and the side constraint are contracted by holding
    the packed items at 1 in every fractional point."""

    base: Packing
    free: Bools  # the items that may still be selected
    capacities: Ints

    @classmethod
    def after(cls, base: Packing, largest_gain: float = np.inf) -> "Residual":
        """What `base` leaves, for the items that add no more than `largest_gain` to it."""
        problem, packed = base.problem, base.state.selected
        gains = problem.instance.objective._gains(packed)
        free = ~packed & (gains <= largest_gain) & (gains + problem.terms.evict_costs > 0)
        return cls(base, free, np.where(problem.space.closed[:, None], 0, base.state.room))

    @classmethod
    def whole(cls, problem: Problem) -> "Residual":
        """The instance itself, for a bound: a closed bin opens, but only as far as it is full."""
        space, base = problem.space, Packing.empty(problem)
        held = np.zeros(space.capacities.shape)
        np.add.at(held, space.origin[space.origin >= 0], space.weights[space.origin >= 0])
        is_capped = space.closed[:, None] & (held < space.capacities)
        capacities = np.where(is_capped, held, space.capacities).astype(np.int64)
        return cls(base, problem.instance.objective._gains(base.state.selected) > 0, capacities)

    @property
    def problem(self) -> Problem:
        return self.base.problem

    @cached_property
    def candidates(self) -> Bools:
        """The free items, less those that outgrow, in some resource, every bin open to them."""
        problem, fitting = self.problem, self.free.copy()
        for index, constraint in enumerate(problem.instance.knapsacks):
            rules, width = constraint.eligibility, constraint.weights.shape[1]
            largest = np.full((rules.allowed.shape[1], self.capacities.shape[1]), -1)
            np.maximum.at(largest, rules.bin_kinds, self.capacities[problem.bins_of(index)])
            reach = np.array([largest[row].max(axis=0, initial=-1) for row in rules.allowed])
            reach = reach.reshape(-1, largest.shape[1])[rules.item_kinds]
            fits = (constraint.weights <= reach[:, :width]).all(axis=1) & (reach[:, 0] >= 0)
            fitting &= fits | ~constraint.needed
        return fitting

    def candidate_slots(self, constraint: int) -> Ints:
        slots = self.problem.slots_of[constraint]
        return slots[self.candidates[self.problem.space.item[slots]]]

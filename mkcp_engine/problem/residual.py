"""Residual instances (Appendix B of the paper): what is left once some items are packed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem

_OUTBIDDING = 20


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
        gains = problem.instance.objective.gains(packed)
        free = ~packed & (gains <= largest_gain) & (gains + problem.reassignment.evict_costs > 0)
        free = problem.data.bundles.with_mates(free) & ~packed & ~problem.data.rows.barred
        return cls(
            base, free, np.where(problem.data.eligibility.closed[:, None], 0, base.state.room)
        )

    @classmethod
    def whole(cls, problem: Problem) -> "Residual":
        """The instance itself, for a bound: a closed bin opens, but only as far as it is full."""
        data, base = problem.data, Packing.empty(problem)
        held = np.zeros(data.capacities.shape)
        np.add.at(held, data.origin[data.origin >= 0], data.weights[data.origin >= 0])
        is_capped = data.eligibility.closed[:, None] & (held < data.capacities)
        capacities = np.where(is_capped, held, data.capacities).astype(np.int64)
        free = (problem.instance.objective.gains(base.state.selected) > 0) | data.rows.required
        return cls(base, data.bundles.with_mates(free) & ~data.rows.barred, capacities)

    @property
    def problem(self) -> Problem:
        return self.base.problem

    @cached_property
    def candidates(self) -> Bools:
        """The free items, less those that outgrow, in some resource, every bin open to them."""
        data, fitting = self.problem.data, self.free.copy()
        largest = data.eligibility.largest(self.capacities)
        fitting[data.item[(data.weights > largest).any(axis=1)]] = False
        return fitting

    @cached_property
    def bonuses(self) -> Floats:
        """For the required items, which a relaxation is to select whatever their room costs. Any
        bonus leaves a bound true, once all of them are taken off it again."""
        problem, is_due = self.problem, self.problem.data.rows.required & self.free
        if not is_due.any():
            return np.zeros(len(is_due))
        shares = 1 / np.maximum(1, problem.pooled(self.capacities))
        sizes = problem.sum_by_item(problem.cost_of_slots(shares))
        sizes = np.where(sizes > 0, sizes, sizes.mean() or 1.0)
        densities = (problem.first_gains / sizes)[self.free & (problem.first_gains > 0)]
        return (
            is_due * sizes * _OUTBIDDING * (np.quantile(densities, 0.99) if len(densities) else 0)
        )

    def candidate_slots(self, constraint: int) -> Ints:
        slots = self.problem.slots_of[constraint]
        return slots[self.candidates[self.problem.data.item[slots]]]

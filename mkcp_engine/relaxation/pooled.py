"""The quickest relaxation: each constraint's bins poured into one, and a price per resource."""

from dataclasses import dataclass

import numpy as np

from mkcp_engine.model.arrays import Floats, Ints
from mkcp_engine.model.compiled import kernel
from mkcp_engine.model.problem import Problem

_SAMPLE = 8192
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Appraisal:
    """What room is worth, and the bound that those prices prove."""

    prices: Floats  # by constraint and resource
    slot_costs: Floats  # by slot; infinite if it fits no bin
    bound: float


def appraise_pooled(problem: Problem) -> Appraisal:
    """Any prices prove a bound, so they are fitted on a sample. The values of single items
    bound any submodular function, and the side constraint is left out."""
    space = problem.space
    supply = np.zeros((problem.constraint_count, space.weights.shape[1]))
    largest = np.full(supply.shape, -1, np.int64)
    np.add.at(supply, problem.bin_constraint, space.capacities.astype(np.float64))
    np.maximum.at(largest, problem.bin_constraint, space.capacities)
    too_large = (space.weights > largest[space.constraint]).any(axis=1)
    gains = np.where(problem.sum_by_item(too_large) > 0, 0.0, problem.first_gains)
    items = np.flatnonzero(gains > 0)
    sample = np.random.default_rng(0).permutation(items)[:_SAMPLE]
    share = len(sample) / max(1, len(items))
    prices = _fit_prices(
        space.first_slot, space.constraint.astype(np.int64), space.weights, gains, sample,
        supply * share,
    )  # fmt: skip
    slot_costs = np.where(too_large, np.inf, problem.cost_of_slots(prices))
    surplus = np.maximum(0.0, gains - problem.sum_by_item(slot_costs))
    empty = problem.instance.objective._value(np.zeros(problem.item_count, np.bool_))
    return Appraisal(prices, slot_costs, empty + float(surplus.sum() + (prices * supply).sum()))


@kernel
def _fit_prices(
    first_slot: Ints, constraint: Ints, weights: Ints, gains: Floats, items: Ints, supply: Floats
) -> Floats:
    """Raise the price of what is overbooked and lower the rest, in ever smaller steps."""
    worth = 0.0
    for item in items:
        worth += gains[item]
    rows, width = supply.shape
    prices, best = np.zeros((rows, width)), np.zeros((rows, width))
    pace, was_over = np.ones((rows, width)), np.zeros((rows, width), np.bool_)
    least = np.inf
    for round_ in range(_ROUNDS * 3):
        demand, bound = np.zeros((rows, width)), 0.0
        for item in items:
            surplus = gains[item]
            for slot in range(first_slot[item], first_slot[item + 1]):
                for resource in range(width):
                    surplus -= prices[constraint[slot], resource] * weights[slot, resource]
            if surplus > 0:
                bound += surplus
                for slot in range(first_slot[item], first_slot[item + 1]):
                    for resource in range(width):
                        demand[constraint[slot], resource] += weights[slot, resource]
        for row in range(rows):
            for resource in range(width):
                bound += prices[row, resource] * supply[row, resource]
        is_best, least = bound < least, min(bound, least)
        for row in range(rows):
            for resource in range(width):
                if is_best:
                    best[row, resource] = prices[row, resource]
                is_over = demand[row, resource] > supply[row, resource]
                if round_ == 0 and is_over:
                    prices[row, resource] = worth / demand[row, resource] / supply.size
                turned = round_ > 0 and is_over != was_over[row, resource]
                pace[row, resource] = min(1.0, pace[row, resource] * (0.5 if turned else 1.2))
                prices[row, resource] *= np.exp(pace[row, resource] * (0.3 if is_over else -0.3))
                was_over[row, resource] = is_over
    return best

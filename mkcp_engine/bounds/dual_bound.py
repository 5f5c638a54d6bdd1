"""Prices for room, and the bound that they prove.

For any prices, no solution is worth more than all the room at those prices, plus what each item
earns above the price of its own room. So a bound rests on the sums here, not on the LP solver.
"""

import math
from dataclasses import dataclass

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.relaxation.pricing import best_fillings
from mkcp_engine.relaxation.program import Program

ROUNDING_MARGIN = 1e-11  # Relative. Far above the floating-point error of these sums.


@dataclass(frozen=True, eq=False)
class DualBound:
    prices: Floats  # by constraint and resource: the mean price of a unit
    slot_costs: Floats  # by slot
    surplus: Floats  # by item: its gain less everything that it is charged
    fits: Bools  # by item: it is not too large for every bin
    bound: float
    rents: Floats | float = 0.0  # by item: what of its slots' costs is for rows, and not for room


def dual_bound(program: Program, gains: Floats, row_prices: Floats) -> DualBound:
    """The bound holds for `gains` over the program's residual, unless that was rounded up."""
    problem = program.residual.problem
    row_prices = np.pad(row_prices, (0, len(program.limits) - len(row_prices)))
    earnings = np.zeros((problem.constraint_count, problem.data.weights.shape[1]))
    supply, slot_costs = np.zeros_like(earnings), np.full(len(problem.data.item), np.inf)
    for pool in (pool for pools in program.pools for pool in pools):
        slots = pool.slots[pool.takes]
        weights, costs = problem.data.weights[slots], np.zeros(len(slots))
        for grid in pool.grids:
            by_knot = best_fillings(np.concatenate([[0.0], row_prices[grid.rows]]))[0]
            costs += grid.interpolate(by_knot, pool.classed_weights(grid, weights))
            earned = grid.interpolate(by_knot, pool.classed_capacities(grid))
            earnings[pool.constraint, grid.resource] += earned.sum()
        supply[pool.constraint] += pool.capacities.sum(axis=0, dtype=np.float64)
        slot_costs[slots] = np.minimum(slot_costs[slots], costs)
    prices = earnings / np.maximum(supply, 1)
    slot_costs = np.where(np.isfinite(slot_costs), slot_costs, problem.cost_of_slots(prices))
    logic = slice(program.first_logic_row, None)
    surplus = gains - program.matrix[logic].T @ row_prices[logic]
    is_open = program.lower[: problem.item_count] == 0
    surplus[: problem.item_count] -= problem.sum_by_item(slot_costs) * is_open
    terms = [
        earnings.ravel(),
        program.limits[logic] * row_prices[logic],
        surplus * np.where(surplus > 0, program.upper, program.lower),
    ]
    fits = program.residual.candidates
    return DualBound(prices, slot_costs, surplus[: problem.item_count], fits, safe_sum(terms))


def safe_sum(terms: list[Floats]) -> float:
    """A sum that floating-point error has not made too small."""
    return math.fsum(float(part.sum() + ROUNDING_MARGIN * np.abs(part).sum()) for part in terms)

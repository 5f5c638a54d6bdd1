"""The quickest relaxation: each constraint's bins poured into one, and a price per resource."""

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound, safe_sum
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import kernel
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.residual import Residual

_SAMPLE, _SAMPLE_A_PRICE = 8192, 512
_ROUNDS, _MORE_ROUNDS = 80, 30
_SHY = 1 - 1e-9  # so that floating-point error leaves no less room than there is


def pooled_bound(whole: Residual, guess: Floats | None = None) -> DualBound:
    """Any prices prove a bound, so they are fitted on a sample. The values of single items
    bound any submodular function, and the side constraint is left out.

    A `guess` at the prices is refined on all items, which balances the constraints more closely.
    """
    problem = whole.problem
    supply = problem.pooled(whole.capacities)
    required = np.flatnonzero(problem.data.rows.required[problem.data.item])
    np.subtract.at(supply, problem.data.constraint[required], problem.data.weights[required] * _SHY)
    items = np.flatnonzero(whole.candidates & ~problem.data.rows.required)
    sample = np.random.default_rng(0).permutation(items)[
        : max(_SAMPLE, _SAMPLE_A_PRICE * supply.size)
    ]
    sample = np.sort(sample) if guess is None else items
    share = len(sample) / max(1, len(items))
    start = (
        (np.zeros_like(supply), 1.0, _ROUNDS)
        if guess is None
        else (guess.copy(), 0.01, _MORE_ROUNDS)
    )
    prices = _fit_prices(problem.data, problem.first_gains, sample, supply * share, *start)
    slot_costs = problem.cost_of_slots(prices)
    surplus = problem.first_gains - problem.sum_by_item(slot_costs)
    terms = [np.array([whole.base.value]), np.maximum(0, surplus[items]), (prices * supply).ravel()]
    return DualBound(prices, slot_costs, surplus, whole.candidates, safe_sum(terms))


@kernel
def _fit_prices(
    data: ProblemData,
    gains: Floats,
    items: Ints,
    supply: Floats,
    prices: Floats,
    first_pace: float,
    rounds: int,
) -> Floats:
    """Raise the price of what is overbooked and lower the rest, in ever smaller steps."""
    first_slot, constraint, weights = data.first_slot, data.constraint, data.weights
    worth = 0.0
    for item in items:
        worth += gains[item]
    rows, width = supply.shape
    best = np.zeros((rows, width))
    pace, was_over = np.full((rows, width), first_pace), np.zeros((rows, width), np.bool_)
    least = np.inf
    for round_ in range(rounds):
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
                if is_over and prices[row, resource] == 0:
                    prices[row, resource] = worth / demand[row, resource] / supply.size
                turned = round_ > 0 and is_over != was_over[row, resource]
                pace[row, resource] = min(1.0, pace[row, resource] * (0.5 if turned else 1.2))
                prices[row, resource] *= np.exp(pace[row, resource] * (0.3 if is_over else -0.3))
                was_over[row, resource] = is_over
    return best

"""The quickest relaxation: each constraint's bins poured into one, and a price per resource."""

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound, safe_sum
from mkcp_engine.constraints.bundles import Bundles
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import kernel, step, wide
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
    bundles = problem.data.bundles
    is_member = (bundles.group[items] >= 0) & ~problem.data.rows.required[bundles.head[items]]
    items, members = items[~is_member], items[is_member]  # A head stands for its members.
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
    if len(members):
        _join_bundles(bundles, members, surplus)
    terms = [np.array([whole.base.value]), np.maximum(0, surplus[items]), (prices * supply).ravel()]
    return DualBound(prices, slot_costs, surplus, whole.candidates, safe_sum(terms))


def _join_bundles(bundles: Bundles, members: Ints, surplus: Floats) -> None:
    """Adds to each head's surplus the most that its members can: all that gain, and as many of
    the others as its groups need, each at the least loss among them."""
    count, groups, own = len(bundles.heads), bundles.group[members], surplus[members]
    losses = np.full(count, np.inf)
    np.minimum.at(losses, groups[own <= 0], -own[own <= 0])
    needed = np.maximum(0, bundles.least - np.bincount(groups, own > 0, count))
    losses = needed * np.where(losses < np.inf, losses, 0.0)
    surplus += bundles.by_head(np.bincount(groups, np.maximum(0, own), count) - losses * _SHY)
    surplus[members] = np.minimum(own, surplus[bundles.head[members]])


@step
def _surplus(data: ProblemData, gains: Floats, prices: Floats, item: int) -> float:
    surplus = gains[item]
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        for resource in range(prices.shape[1]):
            surplus -= prices[data.constraint[slot], resource] * data.weights[slot, resource]
    return float(surplus)


@step
def _book(data: ProblemData, demand: Floats, item: int, count: int) -> None:
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        for resource in range(demand.shape[1]):
            demand[data.constraint[slot], resource] += count * float(data.weights[slot, resource])


@step
def _buy_members(
    data: ProblemData, gains: Floats, prices: Floats, demand: Floats, head: int, books: bool
) -> float:
    """Their surplus, if all in a group are like its first."""
    bundles, surplus = data.bundles, 0.0
    for entry in range(bundles.groups.first[head], bundles.groups.first[head + 1]):
        group = bundles.groups.entries[entry]
        size = bundles.members.first[group + 1] - bundles.members.first[group]
        if size:
            member = wide(bundles.members.entries[bundles.members.first[group]])
            own = _surplus(data, gains, prices, member)
            count = wide(size) if own > 0 else bundles.least[group]
            surplus += count * own
            if books:
                _book(data, demand, member, count)
    return surplus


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
    rows, width = supply.shape
    worth, best = 0.0, np.zeros((rows, width))
    for item in items:
        worth += gains[item] + _buy_members(data, gains, best, best, item, False)
    pace, was_over = np.full((rows, width), first_pace), np.zeros((rows, width), np.bool_)
    least = np.inf
    for round_ in range(rounds):
        demand, bound = np.zeros((rows, width)), 0.0
        for item in items:
            surplus = _surplus(data, gains, prices, item)
            if data.bundles.is_used:
                surplus += _buy_members(data, gains, prices, demand, item, False)
            if surplus > 0:
                bound += surplus
                _book(data, demand, item, 1)
                if data.bundles.is_used:
                    _buy_members(data, gains, prices, demand, item, True)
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

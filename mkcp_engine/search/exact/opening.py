"""The best layout of a small part when bins cost money: branch and bound on which are opened."""

import heapq
import math
from itertools import count

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.exact.branching import best_choice
from mkcp_engine.search.exact.parts import Layout, Part, small_parts
from mkcp_engine.search.exact.subsets import MOST_ITEMS, Branch, Subsets

_PARTS_REGARDLESS, _MOST_PARTS = 4, 500
_SOLVES_REGARDLESS, _MOST_SOLVES = 48, 1_000  # of the time, and at all, for one part
_NOISE = 1e-12


def solve_parts_with_costs(
    packing: Packing, free: Bools, costs: Floats, deadline: Deadline
) -> bool:
    """Changes the packing. Says whether every free item was in a part that was solved in full."""
    solved = 0
    for number, (items, bins) in enumerate(small_parts(packing, free, MOST_ITEMS)[:_MOST_PARTS]):
        if number >= _PARTS_REGARDLESS and deadline.passed:
            break
        part = Part(packing, items, bins)
        if Subsets(part).is_affordable:
            layout, is_best = _best_layout(part, costs, deadline)
            part.apply(layout, packing)
            solved += len(items) * is_best
    return solved == int(free.sum())


def _best_layout(part: Part, all_costs: Floats, deadline: Deadline) -> tuple[Layout, bool]:
    where = part.packing.state.where
    others = np.delete(where, part.slots)
    costs = dict(zip(part.bins.tolist(), all_costs[part.bins].tolist(), strict=True))
    costs |= dict.fromkeys(np.intersect1d(others, part.bins).tolist(), 0.0)

    def used_by(layout: Layout) -> set[int]:
        return {bin_ for place in layout for bin_ in place or () if costs[bin_]}

    def price(bins: set[int] | frozenset[int]) -> float:
        return math.fsum(costs[bin_] for bin_ in bins)

    best, most, noise = part.layout, -price(used_by(part.layout)), _NOISE * sum(costs.values())
    order, twins, none = count(), _twins(part, costs), frozenset[int]()
    pending = [(-math.inf, next(order), none, none)]  # minus a bound; the bins shut, and paid for
    for solves in range(_MOST_SOLVES):
        if not pending or -pending[0][0] <= most + noise:
            return best, Subsets(part).sees_spreads
        if solves >= _SOLVES_REGARDLESS and deadline.passed:
            break
        _, _, shut, paid = heapq.heappop(pending)
        barred = frozenset((row, bin_) for row in range(len(part.slots)) for bin_ in shut)
        if choice := best_choice(Subsets(part, Branch(barred))):
            used = used_by(choice.layout)
            if choice.gain - price(used) > most + noise:
                best, most = choice.layout, choice.gain - price(used)
            # Any better layout does without one of these, and pays for those before it.
            for bin_ in sorted(used - paid, key=lambda each: -costs[each]):
                node = shut | twins[bin_] - paid, paid
                heapq.heappush(pending, (price(paid) - choice.gain, next(order), *node))
                paid |= {bin_}
    return best, False


def _twins(part: Part, costs: dict[int, float]) -> dict[int, frozenset[int]]:
    """By bin: those that nothing tells from it, and that cost no less."""
    problem, bins = part.packing.problem, part.bins.tolist()
    data, keys = problem.data, part.packing.problem.data.spread.keys_of(part.slots)
    origins = set(data.origin[part.slots].tolist())
    features = []
    for column, bin_ in enumerate(bins):
        own = [k for k in keys if not data.spread.is_by_bin[k] and _is_in(part, k, bin_)]
        domains = [int(data.spread.domains_of(key, np.array([bin_]))[0]) for key in own]
        alike = (*part.room[column].tolist(), *part.usable[:, column].tolist(), *domains)
        features.append(alike if bin_ not in origins and costs[bin_] else bin_)
    return {
        bin_: frozenset(
            other
            for other, theirs in zip(bins, features, strict=True)
            if theirs == own and costs[other] >= costs[bin_]
        )
        for bin_, own in zip(bins, features, strict=True)
    }


def _is_in(part: Part, key: int, bin_: int) -> bool:
    """Whether the bin is in the key's constraint."""
    problem = part.packing.problem
    slot = problem.data.spread.members.get(key)[0]
    return bool(problem.data.constraint[slot] == problem.bin_constraint[bin_])

"""Rounding with each constraint's bins as one block, for items that are several to a bin.

The best items are chosen until the room in all is used up, and bin completion packs them. With
every slot to choose from, it fills bins far better than it can within one of the LP's blocks.
"""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import RandomState, hot_kernel, new_random_state
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.core.workers import Workers
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.rounding.completion import complete_bins
from mkcp_engine.search.construction import fill

_LEAST_SLOTS_A_BIN, _LEAST_BINS = 3, 32  # on average in a constraint
_SLOTS_A_RUN = 60_000  # A constraint with more is packed in parts, which suits threads and caches.
_LIKELY_FILL = 0.997  # with several resources


def suits_pooling(greedy: Packing) -> bool:
    problem = greedy.problem
    is_open = problem.is_plain and problem.is_compiled and not problem.is_ruled
    is_open = is_open and not (problem.reassignment.has_start or problem.data.counts.is_used)
    has_bins = len(problem.data.capacities) >= _LEAST_BINS * problem.constraint_count
    return is_open and has_bins and greedy.slots_a_bin >= _LEAST_SLOTS_A_BIN


def round_pooled(
    problem: Problem, items: Ints, room_costs: Floats, rng: np.random.Generator, workers: Workers
) -> Packing:
    """`items` come best first."""
    data, chosen = problem.data, np.zeros(problem.item_count, np.bool_)
    supply = problem.pooled(data.capacities * ~data.eligibility.closed[:, None])
    _choose(data, items, supply * (_LIKELY_FILL if supply.shape[1] > 1 else 1.0), chosen)
    where = _complete_all(problem, chosen, rng, workers)
    chosen &= problem.sum_by_item(where == NO_BIN) == 0
    packing = Packing.of(problem, chosen, np.where(chosen[data.item], where, NO_BIN))
    fill(packing, room_costs, Deadline())
    return packing


def _complete_all(
    problem: Problem, chosen: Bools, rng: np.random.Generator, workers: Workers
) -> Ints:
    data, runs = problem.data, []
    for constraint, every in enumerate(problem.slots_of):
        slots, bins = every[chosen[data.item[every]]], problem.bins_of(constraint)
        bins = bins[~data.eligibility.closed[bins]]
        if not (len(bins) and data.weights[slots].any()):
            continue
        shares = 1 / np.maximum(1, problem.demand[constraint])
        # Bins of unusual proportions go first, while there is much to choose from.
        logs = np.log(np.maximum(1, data.capacities[bins]) * shares)
        bins = bins[np.lexsort((rng.random(len(bins)), -np.ptp(logs, axis=1).round(6)))]
        count = min(len(bins), -(-len(slots) // _SLOTS_A_RUN))
        slots = slots[np.argsort(data.weights[slots] @ shares)]
        runs += [(bins[n::count], slots[n::count], new_random_state(rng)) for n in range(count)]
    where = np.full(len(data.item), NO_BIN)

    def complete(run: tuple[Ints, Ints, RandomState]) -> None:
        bins, slots, random = run
        where[slots] = complete_bins(data, data.capacities, bins, slots, random)

    workers.map(complete, runs)
    return where


@hot_kernel
def _choose(data: ProblemData, items: Ints, supply: Floats, chosen: Bools) -> None:
    for item in items:
        slots, fits = range(data.first_slot[item], data.first_slot[item + 1]), True
        for slot in slots:
            for resource in range(supply.shape[1]):
                fits &= data.weights[slot, resource] <= supply[data.constraint[slot], resource]
        chosen[item] = fits
        for slot in slots:
            for resource in range(supply.shape[1] if fits else 0):
                supply[data.constraint[slot], resource] -= data.weights[slot, resource]

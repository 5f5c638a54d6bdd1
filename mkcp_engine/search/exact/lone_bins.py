"""Lone bins: those whose slots may use no other. Each is a knapsack, with several resources."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN
from mkcp_engine.core.arrays import Bools, Floats, Ints, offsets
from mkcp_engine.core.compiled import kernel
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.core.workers import Workers
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.residual import Residual

_LEAST_BINS = 16  # With fewer, the other searches have time for each.
_MOST_SLOTS, _MOST_NODES = 200, 50_000  # of one bin
_BINS_A_BATCH = 256
_PRICE_ROUNDS = 12


class LoneBins(NamedTuple):
    packing: Packing
    """Each bin that was solved holds its best set."""
    losers: Bools
    """By item. Some optimal solution has none of these."""


def solve_lone_bins(whole: Residual, deadline: Deadline, workers: Workers) -> LoneBins | None:
    problem, data = whole.problem, whole.problem.data
    if not problem.is_plain or problem.instance.has_rules or problem.reassignment.has_start:
        return None
    slots, bins = _lone_slots(whole)
    bins, counts = np.unique(bins, return_counts=True)
    if len(bins) < _LEAST_BINS or not problem.is_compiled:
        return None
    first, weights, gains = (
        offsets(counts),
        data.weights[slots],
        problem.first_gains[data.item[slots]],
    )
    taken, is_solved = np.zeros(len(slots), np.bool_), np.zeros(len(bins), np.bool_)

    def solve(low: int) -> None:
        if not deadline.passed:
            own, edges = slice(low, low + _BINS_A_BATCH), first[low : low + _BINS_A_BATCH + 1]
            _solve_each(edges, weights, gains, data.capacities[bins[own]], taken, is_solved[own])

    workers.map(solve, range(0, len(bins), _BINS_A_BATCH))
    where, (selected, losers) = (
        np.full(len(data.item), NO_BIN),
        np.zeros((2, len(whole.free)), np.bool_),
    )
    where[slots[taken]], selected[data.item[slots[taken]]] = np.repeat(bins, counts)[taken], True
    losers[data.item[slots[~taken & np.repeat(is_solved, counts)]]] = True
    return LoneBins(Packing.of(problem, selected, where), losers)


def _lone_slots(whole: Residual) -> tuple[Ints, Ints]:
    """With their bins, by which they are sorted."""
    problem, data, rules = whole.problem, whole.problem.data, whole.problem.data.eligibility
    slots = np.flatnonzero(whole.candidates[data.item])
    kinds, bins = rules.slot_kind[slots], data.first_bin[data.constraint[slots]]
    is_tied = np.diff(data.first_bin)[data.constraint[slots]] == 1
    is_named = np.diff(rules.reach.first)[kinds] == 1
    bins[is_named] = rules.reach.entries[rules.reach.first[kinds[is_named]]]
    is_alone = (is_tied | is_named) & (np.diff(data.first_slot)[data.item[slots]] == 1)
    is_alone &= data.counts.key[slots] < 0
    is_shared = np.zeros(len(rules.kinds.first) - 1, np.bool_)
    is_shared[kinds[~is_alone]] = True
    wanted = rules.kinds.entries[np.repeat(is_shared, np.diff(rules.kinds.first))]
    is_lone = ~np.isin(rules.bin_kind, wanted) & ~rules.closed
    is_lone &= np.bincount(bins[is_alone], minlength=len(problem.bin_constraint)) <= _MOST_SLOTS
    own = np.flatnonzero(is_alone)[is_lone[bins[is_alone]]]
    own = own[np.argsort(bins[own], kind="stable")]
    return slots[own], bins[own]


@kernel
def _solve_each(
    first: Ints, weights: Ints, gains: Floats, capacities: Ints, taken: Bools, is_solved: Bools
) -> None:
    """Depth first, in the order of gain for priced size. The bound is that of the LP with one row:
    the resources at those prices."""
    width = weights.shape[1]
    sizes, order = np.zeros(_MOST_SLOTS), np.zeros(_MOST_SLOTS, np.int64)
    path, prices = np.zeros(_MOST_SLOTS + 1, np.bool_), np.zeros(width)
    twins = np.zeros(_MOST_SLOTS, np.int64)
    for bin_ in range(len(is_solved)):
        low, count, room = first[bin_], first[bin_ + 1] - first[bin_], capacities[bin_]
        for resource in range(width):
            prices[resource] = 1 / max(1, room[resource])
        for round_ in range(_PRICE_ROUNDS + 1):
            for at in range(count):  # an insertion sort
                size, place = 1e-300, at
                for resource in range(width):
                    size += prices[resource] * weights[low + at, resource]
                while place and gains[order[place - 1]] * size < gains[low + at] * sizes[place - 1]:
                    order[place], sizes[place] = order[place - 1], sizes[place - 1]
                    place -= 1
                order[place], sizes[place] = low + at, size
            if round_ == _PRICE_ROUNDS or width == 1:
                break
            spare = 0.0
            for resource in range(width):
                spare += prices[resource] * room[resource]
            for resource in range(width):  # What that LP overfills gets dearer.
                left, used = spare, 0.0
                for at in range(count):
                    used += weights[order[at], resource] * min(1.0, max(0.0, left) / sizes[at])
                    left -= sizes[at]
                prices[resource] *= 1 + (1.5 if used > room[resource] else 0.0) / (1 + round_)

        for at in range(count):  # Of equal weights, the richer is taken first.
            twins[at] = count
            for earlier in range(at):
                is_equal = True
                for resource in range(width):
                    is_equal &= weights[order[at], resource] == weights[order[earlier], resource]
                twins[at] = earlier if is_equal else twins[at]
        depth, value, best, path[count] = 0, 0.0, 0.0, True
        for _ in range(_MOST_NODES):
            spare, bound = 0.0, value
            for resource in range(width):
                spare += prices[resource] * room[resource] * (1 + ROUNDING_MARGIN)
            for at in range(depth, count):
                fits = path[twins[at]]
                for resource in range(width):
                    fits &= weights[order[at], resource] <= room[resource]
                path[at] = fits
                if fits:
                    bound += gains[order[at]] * min(1.0, (spare + 1e-290) / sizes[at])
                    spare -= sizes[at]
                    if spare < -1e-290:
                        break
            if bound > best * (1 + 1e-13):
                for at in range(depth, count):
                    path[at] = path[twins[at]]
                    for resource in range(width):
                        path[at] &= weights[order[at], resource] <= room[resource]
                    for resource in range(width if path[at] else 0):
                        room[resource] -= weights[order[at], resource]
                    value += gains[order[at]] * path[at]
                depth = count
                if value > best:
                    best = value
                    for at in range(count):
                        taken[order[at]] = path[at]
            while depth and not path[depth - 1]:
                depth -= 1
            if not depth:
                is_solved[bin_] = True
                break
            path[depth - 1], value = False, 0.0
            for resource in range(width):
                room[resource] += weights[order[depth - 1], resource]
            for at in range(depth):
                value += gains[order[at]] * path[at]

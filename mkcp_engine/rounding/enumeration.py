"""The guesses of Algorithm 3: the most valuable items of a solution, and their bins."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from mkcp_engine.core.arrays import Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.residual import Residual

Guess = tuple[tuple[int, int], ...]  # Pairs of a slot and its bin.


def residuals(base: Packing, threshold: float, xi: int, deadline: Deadline) -> Iterator[Residual]:
    """The residual of the empty guess, then of each set of up to ξ items that are each worth more
    than `threshold`, in each assignment but for symmetric bins.

    Guesses that pass over fewer valuable items and fewer tight bins come first.
    """
    first = Residual.after(base)
    yield first
    problem, data = base.problem, base.problem.data
    gains = problem.instance.objective.gains(base.state.selected)
    has_slots = np.diff(data.first_slot) > 0
    valuable = np.flatnonzero(
        first.candidates & has_slots & (data.bundles.head < 0) & (gains > threshold)
    )
    valuable = valuable[np.argsort(-gains[valuable], kind="stable")].tolist()
    serial = count()
    # Each entry: what was passed over, −depth, a tie-break, the item in hand, its next slot.
    queue: list[tuple[int, int, int, int, int, Guess]] = []

    def offer(skipped: int, rank: int, slot: int | None, guess: Guess) -> None:
        if rank < len(valuable):
            slot = int(data.first_slot[valuable[rank]]) if slot is None else slot
            heapq.heappush(queue, (skipped, -len(guess), next(serial), rank, slot, guess))

    offer(0, 0, None, ())
    while queue and not deadline.passed:
        skipped, _, _, rank, slot, guess = heapq.heappop(queue)
        item, packing = valuable[rank], _with_guess(base, guess)
        if slot == data.first_slot[item]:
            offer(skipped + 1, rank + 1, None, guess)
            # Found only at its last slot, a dead end would cost every assignment of the others.
            if not _may_join(packing, item):
                continue
        if slot < data.first_slot[item + 1]:
            for looser, bin_ in enumerate(_distinct_bins(packing, slot).tolist()):
                offer(skipped + looser, rank, slot + 1, (*guess, (slot, bin_)))
        else:
            size = int(packing.state.selected.sum() - base.state.selected.sum())
            yield Residual.after(packing, (packing.value - base.value) / size)
            if size < xi:
                offer(skipped, rank + 1, None, guess)


def _may_join(packing: Packing, item: int) -> bool:
    problem, state, first = packing.problem, packing.state, packing.problem.data.first_slot
    selected = state.selected.copy()
    selected[item] = True
    weights = problem.data.rows.weights_of(item).items()
    if any(state.used[row] + weight > problem.data.rows.limits[row] for row, weight in weights):
        return False
    return problem.instance.side.allows(selected) and all(
        len(problem.bins_open_to(slot, state.room, state.where))
        for slot in range(first[item], first[item + 1])
    )


def _with_guess(base: Packing, guess: Guess) -> Packing:
    selected, where = base.state.selected.copy(), base.state.where.copy()
    for slot, bin_ in guess:
        selected[base.problem.data.item[slot]], where[slot] = True, bin_
    return Packing.of(base.problem, selected, where)


def _distinct_bins(packing: Packing, slot: int) -> Ints:
    """One of each sort of bin that can take the slot, tightest first."""
    data, state = packing.problem.data, packing.state
    bins = packing.problem.bins_open_to(slot, state.room, state.where)
    own_sort = np.where(
        np.isin(bins, [*data.counts.counting_bins(state.where), data.origin[slot]]), bins, -1
    )
    traits = np.column_stack([state.room[bins], data.eligibility.bin_kind[bins], own_sort])
    distinct: Ints = bins[np.unique(traits, axis=0, return_index=True)[1]]
    return distinct

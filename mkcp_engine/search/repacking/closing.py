"""Empties bins that do not pay: their slots move to free room in others, or are dropped."""

import numpy as np

from mkcp_engine.constraints.disruption import unit_to_drop
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel, step, wide
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, State
from mkcp_engine.costs.bins_in_use import in_use
from mkcp_engine.problem.bin_index import BinIndex, first_fit, refresh
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.downtime import with_floors
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import index_by_room
from mkcp_engine.search.replanning.journal import (
    GAIN,
    LENGTH,
    TURNOVER,
    Work,
    evict,
    new_work,
    shift,
    tally_all,
    undo,
)

_HIDDEN = 2**60  # Taken off a bin's room, so that nothing fits there.
_BINS_BETWEEN_CLOCK_READS = 256
_NOISE = 1e-12


def close_bins(
    start: Packing, costs: Floats, budget: int, deadline: Deadline, most: int | None = None
) -> Packing:
    """Those that save most for each slot come first. It stops after `most` of them."""
    packing, is_used = start.copy(), in_use(start.state)
    state, data = packing.state, with_floors(start.problem.data, start.state.where)
    counts = np.bincount(state.where[state.where >= 0], minlength=len(costs))
    bins = np.flatnonzero(is_used & (costs > 0))
    bins = bins[np.argsort(-costs[bins] / counts[bins], kind="stable")]
    index, work, is_hidden = index_by_room(packing), new_work(data), ~is_used & (costs > 0)
    tally_all(data, state, work)
    left, size = most or len(bins), _BINS_BETWEEN_CLOCK_READS
    _hide_all(data, state, index, np.flatnonzero(is_hidden), start.problem.bin_constraint)
    for first in range(0, len(bins), size):
        batch = bins[first : first + size]
        left -= _close_all(data, state, index, work, batch, costs, is_hidden, budget, left)
        if deadline.passed:
            break
    state.room[is_hidden, 0] += _HIDDEN
    return packing


@hot_kernel
def _hide_all(
    data: ProblemData, state: State, index: BinIndex, bins: Ints, constraints: Ints
) -> None:
    for bin_ in bins:
        _hide(state, index, constraints[bin_], bin_, 1)


@step
def _hide(state: State, index: BinIndex, constraint: int, bin_: int, sign: int) -> None:
    state.room[bin_, 0] -= sign * _HIDDEN
    refresh(state, index, constraint, bin_)


@hot_kernel
def _close_all(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: Work,
    bins: Ints,
    costs: Floats,
    is_hidden: Bools,
    budget: int,
    most: int,
) -> int:
    closed = 0
    for bin_ in bins:
        for may_move in (True, False):
            if closed == most or state.member[bin_] == NO_SLOT:
                break
            disrupted, constraint = state.disrupted[0], data.constraint[state.member[bin_]]
            work.counts[LENGTH], work.sums[GAIN], work.sums[TURNOVER] = 0, 0.0, 0.0
            _hide(state, index, constraint, bin_, 1)
            is_empty = _empty(data, state, index, work, bin_, may_move)
            _hide(state, index, constraint, bin_, -1)
            gain = work.sums[GAIN] + _hide_emptied(data, state, index, work, costs, is_hidden, 1)
            is_within = state.disrupted[0] <= max(disrupted, budget)
            if is_empty and is_within and gain > _NOISE * work.sums[TURNOVER]:
                closed += 1
            else:
                _hide_emptied(data, state, index, work, costs, is_hidden, -1)
                undo(data, state, index, work, wide(0))
                state.disrupted[0] = disrupted
    return closed


@step
def _empty(
    data: ProblemData, state: State, index: BinIndex, work: Work, bin_: int, may_move: bool
) -> bool:
    """Dropping an item that could move pays if that empties its other bins too."""
    while state.member[bin_] != NO_SLOT:
        slot = wide(state.member[bin_])
        item, constraint, target = wide(data.item[slot]), data.constraint[slot], wide(NO_BIN)
        if may_move and not data.disruption.fixed[slot]:
            low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
            target = first_fit(data, state, index, slot, low, high)
        if target != NO_BIN:
            shift(data, state, index, work, slot, target)
        elif unit_to_drop(data.disruption, data.bundles, state, item) != NO_ITEM:
            evict(data, state, index, work, item)
        else:
            return False
    return True


@step
def _hide_emptied(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: Work,
    costs: Floats,
    is_hidden: Bools,
    sign: int,
) -> float:
    """Or shows them again, if the sign is −1. Returns what they cost."""
    saved = 0.0
    for entry in range(work.counts[LENGTH]):
        slot, bin_ = work.journal[entry, 0], work.journal[entry, 1]
        is_empty = slot >= 0 and bin_ >= 0 and state.member[bin_] == NO_SLOT
        if is_empty and costs[bin_] > 0 and is_hidden[bin_] != (sign > 0):
            is_hidden[bin_], saved = sign > 0, saved + costs[bin_]
            _hide(state, index, data.constraint[slot], bin_, sign)
    return saved

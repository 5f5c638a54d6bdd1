"""Moves that earn nothing, and that only spread slots out."""

import numpy as np

from mkcp_engine.constraints.disruption import is_moved
from mkcp_engine.constraints.spread import is_crowded
from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.compiled import hot_kernel, step, wide
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.problem.bin_index import BinIndex, first_fit, refresh
from mkcp_engine.problem.data import ProblemData, can_take, lift, put
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import index_by_room

_SLOTS_BETWEEN_CLOCK_READS = 1024
_FREE_BINS_TRIED, _BINS_TRIED_FOR_A_SWAP = 64, 16


def mend_spreads(packing: Packing, among: Bools, deadline: Deadline) -> Packing:
    """Slots that run over a cap move to free room, whatever that costs, within the budget.

    They are pinned there, or a search would send them back.
    """
    data, state, rules = packing.problem.data, packing.state, packing.problem.disruption
    if not (data.spread.is_used and data.reassignment.has_start):
        return packing
    is_due = rules.settled & (state.where == data.origin) & ~rules.fixed
    is_due &= (np.diff(data.spread.keys.first) > 0) & among[data.item]
    slots, mended = np.flatnonzero(is_due & ~rules.pinned[data.item]), packing.copy()
    index = index_by_room(mended)
    for first in range(0, len(slots), _SLOTS_BETWEEN_CLOCK_READS):
        if first and deadline.passed:
            break
        _mend(data, mended.state, index, slots[first : first + _SLOTS_BETWEEN_CLOCK_READS])
    if not (moved := mended.state.where != state.where).any():
        return packing
    pinned = packing.problem.sum_by_item(moved) > 0
    pinned |= data.bundles.with_mates(pinned) & data.bundles.is_head
    return mended.under(rules._replace(pinned=rules.pinned | pinned, fixed=rules.fixed | moved))


@hot_kernel
def _mend(data: ProblemData, state: State, index: BinIndex, slots: Ints) -> None:
    for slot in slots:
        added = int(not is_moved(data.disruption, state, data.item[slot]))
        is_affordable = state.disrupted[0] + added <= data.disruption.budget
        if is_affordable and is_crowded(data.spread, state, slot):
            bin_ = _free_bin(data, state, index, slot, False)
            if bin_ != NO_BIN:
                _shift(data, state, index, slot, bin_)
                state.disrupted[0] += added


def disperse(packing: Packing, deadline: Deadline) -> None:
    """A new member that shares a bin with one of its group goes elsewhere, if that is free."""
    data, state = packing.problem.data, packing.state
    if not data.bundles.is_used:
        return
    is_new = (data.origin < 0) & (state.where >= 0)
    slots = np.flatnonzero(is_new & (data.bundles.group[data.item] >= 0))
    index = index_by_room(packing)
    for first in range(0, len(slots), _SLOTS_BETWEEN_CLOCK_READS):
        if first and deadline.passed:
            break
        _disperse(data, state, index, slots[first : first + _SLOTS_BETWEEN_CLOCK_READS], is_new)


@hot_kernel
def _disperse(data: ProblemData, state: State, index: BinIndex, slots: Ints, is_new: Bools) -> None:
    for slot in slots:
        if not _has_mate(data, state, slot, wide(state.where[slot])):
            continue
        bin_ = _free_bin(data, state, index, slot, True)
        if bin_ != NO_BIN:
            _shift(data, state, index, slot, bin_)
            continue
        low, high = data.first_bin[data.constraint[slot]], data.first_bin[data.constraint[slot] + 1]
        for tried in range(min(high - low, _BINS_TRIED_FOR_A_SWAP)):
            bin_ = low + (slot * _BINS_TRIED_FOR_A_SWAP + tried) % (high - low)
            if not _has_mate(data, state, slot, bin_) and _swap(
                data, state, index, slot, bin_, is_new
            ):
                break


@step
def _swap(
    data: ProblemData, state: State, index: BinIndex, slot: int, bin_: int, is_new: Bools
) -> bool:
    """With a new slot of the bin, if both then fit, and the other meets no mate."""
    source, other = wide(state.where[slot]), wide(state.member[bin_])
    while other != NO_SLOT:
        fits = is_new[other] and bin_ != source
        for resource in range(data.weights.shape[1]):
            shift = data.weights[slot, resource] - data.weights[other, resource]
            fits &= -state.room[source, resource] <= shift <= state.room[bin_, resource]
        if fits and not _has_mate(data, state, other, source):
            lift(data, state, slot)
            lift(data, state, other)
            fits = can_take(data, state, slot, bin_)
            put(data, state, slot, bin_ if fits else source)
            fits = fits and can_take(data, state, other, source)
            put(data, state, other, source if fits else bin_)
            _shift(data, state, index, slot, bin_ if fits else source)
            refresh(state, index, data.constraint[slot], source if fits else bin_)
            return fits
        other = NO_SLOT if state.following[other] == state.member[bin_] else state.following[other]
    return False


@step
def _has_mate(data: ProblemData, state: State, slot: int, bin_: int) -> bool:
    group, other = data.bundles.group[data.item[slot]], wide(state.member[bin_])
    while group >= 0 and other != NO_SLOT:
        if other != slot and data.bundles.group[data.item[other]] == group:
            return True
        other = NO_SLOT if state.following[other] == state.member[bin_] else state.following[other]
    return False


@step
def _free_bin(data: ProblemData, state: State, index: BinIndex, slot: int, alone: bool) -> int:
    """Another bin with room, one with no mate if possible. With `alone`, only such a one."""
    low, high = data.first_bin[data.constraint[slot]], data.first_bin[data.constraint[slot] + 1]
    shared = wide(NO_BIN)
    for _ in range(_FREE_BINS_TRIED):
        bin_ = first_fit(data, state, index, slot, low, high) if low < high else NO_BIN
        if bin_ == NO_BIN:
            break
        if bin_ != state.where[slot]:
            if not _has_mate(data, state, slot, bin_):
                return bin_
            shared = NO_BIN if alone else bin_
        low = index.position[bin_] + 1
    return shared


@step
def _shift(data: ProblemData, state: State, index: BinIndex, slot: int, bin_: int) -> None:
    source = state.where[slot]
    lift(data, state, slot)
    put(data, state, slot, bin_)
    refresh(state, index, data.constraint[slot], source)
    refresh(state, index, data.constraint[slot], bin_)

"""The changes of an insertion that is being tried: what they gain, and how to undo them."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.disruption import is_moved, unit_to_drop
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import hot_kernel, step, subroutine, wide
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.costs.reassignment import shift_cost
from mkcp_engine.problem.bin_index import BinIndex, refresh
from mkcp_engine.problem.data import ProblemData, lift, put, toggle
from mkcp_engine.problem.dispatch import eviction_cost

LENGTH, LIMIT, IS_BARRED, WAS_LIMITED, SAW_ROOM, WINDOW, OWN_HEAD = range(7)  # places in `counts`
GAIN, TURNOVER = range(2)  # places in `sums`
_LEAVING, _ARRIVING = range(2)  # columns of `traffic`
SHORTLIST = 3  # bins for each of two rankings
MOST_VICTIMS = 256  # in one bin


@by_reference
class Work(NamedTuple):
    held: Ints  # by bin and resource: the load of pinned slots
    stakes: Floats  # by bin: what evicting all its other items would lose
    traffic: Ints  # by bin: how many slots move out of it, and how many move in from another
    journal: Ints  # rows of a slot and its former bin, or of −1 − item for a toggle
    counts: Ints
    sums: Floats
    shortlist: Ints
    scores: Floats
    residents: Ints  # of the bin in hand, the victims first
    costs: Floats  # by the same
    lack: Ints  # by resource


def new_work(data: ProblemData) -> Work:
    slots, bins = len(data.item), len(data.capacities)
    return Work(
        held=np.zeros_like(data.capacities),
        stakes=np.zeros(bins),
        traffic=np.zeros((bins, 2), np.int64),
        journal=np.empty((4 * (slots + len(data.first_slot)) + _revisits(data), 2), np.int64),
        counts=np.zeros(8, np.int64),
        sums=np.zeros(2),
        shortlist=np.zeros(2 * SHORTLIST + 1, np.int64),
        scores=np.zeros(2 * SHORTLIST),
        residents=np.empty(slots, np.int64),
        costs=np.empty(slots),
        lack=np.zeros(data.weights.shape[1], np.int64),
    )


def _revisits(data: ProblemData) -> int:
    """Each member of a bundle may push the same slots on again. No bin holds more than these."""
    if not data.bundles.is_used:
        return 0
    members = int(data.bundles.by_head(data.bundles.sizes).max())
    return members * (min(len(data.item), MOST_VICTIMS) + 4)


@step
def move_cost(data: ProblemData, state: State, work: Work, slot: int, bin_: int) -> float:
    rules = data.disruption
    is_news = rules.settled[slot] and not is_moved(rules, state, data.item[slot])
    cost = data.reassignment.move_costs[slot] + rules.charges[data.item[slot]] * is_news
    return float(cost + downtime_risk(data, work, slot, bin_))


@step
def downtime_risk(data: ProblemData, work: Work, slot: int, bin_: int) -> float:
    """A move can close a cycle only if others leave its target and enter its origin."""
    origin = data.origin[slot]
    if origin < 0 or bin_ < 0 or bin_ == origin:
        return 0.0
    may_close = work.traffic[bin_, _LEAVING] > 0 and work.traffic[origin, _ARRIVING] > 0
    return float(data.reassignment.downtime_costs[slot] * may_close)


@subroutine
def evict(data: ProblemData, state: State, index: BinIndex, work: Work, item: int) -> None:
    """With its bundle, if that cannot do without it."""
    bundles, unit = data.bundles, unit_to_drop(data.disruption, data.bundles, state, item)
    for entry in range(bundles.groups.first[unit], bundles.groups.first[unit + 1]):
        group = bundles.groups.entries[entry]
        for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
            if state.selected[bundles.members.entries[at]]:
                _evict_one(data, state, index, work, wide(bundles.members.entries[at]))
    _evict_one(data, state, index, work, unit)


@subroutine
def _evict_one(data: ProblemData, state: State, index: BinIndex, work: Work, item: int) -> None:
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        shift(data, state, index, work, slot, wide(NO_BIN))
    switch(data, state, work, item)
    disrupt(state, work, data.disruption.drops[item], data.disruption.drop_charges[item])


@step
def disrupt(state: State, work: Work, change: int, charge: float) -> None:
    state.disrupted[0] += change
    work.sums[GAIN] -= charge
    work.sums[TURNOVER] += abs(charge)


@step
def switch(data: ProblemData, state: State, work: Work, item: int) -> None:
    stake = state.gains[item] + data.reassignment.evict_costs[item]
    _book(work, -1 - item, NO_BIN, -stake if state.selected[item] else stake)
    toggle(data, state, item)


@subroutine
def shift(
    data: ProblemData, state: State, index: BinIndex, work: Work, slot: int, bin_: int
) -> None:
    former, item = state.where[slot], data.item[slot]
    cost = shift_cost(data.reassignment, slot, former, bin_)
    _book(work, slot, former, -cost - downtime_risk(data, work, slot, bin_))
    was_moved = is_moved(data.disruption, state, item)
    _relocate(data, state, index, work, slot, bin_)
    change = int(is_moved(data.disruption, state, item)) - int(was_moved)
    disrupt(state, work, change, change * data.disruption.charges[item])


@step
def _book(work: Work, subject: int, former: int, gain: float) -> None:
    work.journal[work.counts[LENGTH], 0], work.journal[work.counts[LENGTH], 1] = subject, former
    work.counts[LENGTH] += 1
    work.sums[GAIN] += gain
    work.sums[TURNOVER] += abs(gain)


@subroutine
def _relocate(
    data: ProblemData, state: State, index: BinIndex, work: Work, slot: int, bin_: int
) -> None:
    former = state.where[slot]
    _count_traffic(data, work, slot, former, -1)
    _count_traffic(data, work, slot, bin_, 1)
    if former >= 0:
        lift(data, state, slot)
        refresh(state, index, data.constraint[slot], former)
    if bin_ >= 0:
        put(data, state, slot, bin_)
        refresh(state, index, data.constraint[slot], bin_)


@step
def _count_traffic(data: ProblemData, work: Work, slot: int, bin_: int, sign: int) -> None:
    if bin_ >= 0 and 0 <= data.origin[slot] != bin_:
        work.traffic[data.origin[slot], _LEAVING] += sign
        work.traffic[bin_, _ARRIVING] += sign


@subroutine
def undo(data: ProblemData, state: State, index: BinIndex, work: Work, length: int) -> None:
    while work.counts[LENGTH] > length:
        work.counts[LENGTH] -= 1
        subject = work.journal[work.counts[LENGTH], 0]
        if subject < 0:
            toggle(data, state, -1 - subject)
        else:
            _relocate(data, state, index, work, subject, work.journal[work.counts[LENGTH], 1])


@hot_kernel
def tally_all(data: ProblemData, state: State, work: Work) -> None:
    """For new `work`. It goes by slot, as going by bin would miss the cache at every step."""
    for slot in range(len(state.where)):
        bin_ = state.where[slot]
        if bin_ >= 0:
            _tally_slot(data, state, work, slot, bin_)
            _count_traffic(data, work, slot, bin_, 1)


@step
def tally_changed(data: ProblemData, state: State, work: Work) -> None:
    for entry in range(work.counts[LENGTH]):
        slot = work.journal[entry, 0]
        if slot >= 0:
            _tally(data, state, work, work.journal[entry, 1])
            _tally(data, state, work, wide(state.where[slot]))


@subroutine
def _tally(data: ProblemData, state: State, work: Work, bin_: int) -> None:
    if bin_ < 0:
        return
    work.stakes[bin_] = 0.0
    for resource in range(data.weights.shape[1]):
        work.held[bin_, resource] = 0
    slot = state.member[bin_]
    while slot != NO_SLOT:
        _tally_slot(data, state, work, slot, bin_)
        slot = NO_SLOT if state.following[slot] == state.member[bin_] else state.following[slot]


@step
def _tally_slot(data: ProblemData, state: State, work: Work, slot: int, bin_: int) -> None:
    if data.disruption.pinned[data.item[slot]]:
        for resource in range(data.weights.shape[1]):
            work.held[bin_, resource] += data.weights[slot, resource]
    else:
        work.stakes[bin_] += max(0.0, eviction_cost(data, state, data.item[slot]))

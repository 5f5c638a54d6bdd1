"""The cheapest way found to insert one item: others move to free room, or are evicted.

Its cost says whether the item pays, and otherwise by how much it falls short. All sums are over
the few items that change, so the smallest item counts however large the others are.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.disruption import is_moved
from mkcp_engine.constraints.domain_counts import blocker
from mkcp_engine.constraints.eligibility import is_eligible
from mkcp_engine.constraints.rows import is_full
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import hot_kernel, step, subroutine
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, State
from mkcp_engine.costs.reassignment import net_gain, shift_cost
from mkcp_engine.problem.bin_index import BinIndex, first_fit, refresh
from mkcp_engine.problem.data import ProblemData, can_take, lift, put, toggle
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import index_by_room

_SHORTLIST = 3  # bins for each of two rankings
_MOST_VICTIMS = 256  # in one bin
_NOISE = 1e-12  # Of the terms of a sum.
_BY_MOVES, _BY_EVICTIONS, _BY_NUMBER = range(3)  # how victims are priced while they are chosen
_LENGTH, _LIMIT, _IS_BARRED, _WAS_LIMITED, _SAW_ROOM, _WINDOW = range(6)  # places in `counts`
_GAIN, _TURNOVER = range(2)  # places in `sums`


class _Work(NamedTuple):
    held: Ints  # by bin and resource: the load of pinned slots
    stakes: Floats  # by bin: what evicting all its other items would lose
    journal: Ints  # rows of a slot and its former bin, or of −1 − item for a toggle
    counts: Ints
    sums: Floats
    shortlist: Ints
    scores: Floats
    residents: Ints  # of the bin in hand, the victims first
    costs: Floats  # by the same
    lack: Ints  # by resource


class InsertionGains(NamedTuple):
    """For each item that was tried. A gain is −∞ if pins rule it out, and NaN if none was found."""

    gains: Floats  # with no budget
    gains_in_budget: Floats


class Inserter:
    """Changes its packing, which nothing else may change meanwhile."""

    def __init__(self, packing: Packing) -> None:
        problem, state, data = packing.problem, packing.state, packing.problem.data
        slots, bins = len(data.item), len(data.capacities)
        work = _Work(
            held=np.zeros_like(data.capacities),
            stakes=np.zeros(bins),
            journal=np.empty((4 * (slots + problem.item_count), 2), np.int64),
            counts=np.zeros(8, np.int64),
            sums=np.zeros(2),
            shortlist=np.zeros(2 * _SHORTLIST + 1, np.int64),
            scores=np.zeros(2 * _SHORTLIST),
            residents=np.empty(slots, np.int64),
            costs=np.empty(slots),
            lack=np.zeros(data.weights.shape[1], np.int64),
        )
        self._work = work
        self._arrays = data, state, index_by_room(packing), work
        _tally_all(data, state, work)

    def try_items(self, items: Ints, budget: int, window: int, commit: bool) -> InsertionGains:
        """With `commit`, each item that gains within the budget, or is pinned, is inserted.

        For each slot, `window` bins are compared, or more if none of those would do.
        """
        self._work.counts[_WINDOW] = window
        found = InsertionGains(np.full(len(items), np.nan), np.full(len(items), np.nan))
        _try_all(*self._arrays, items, budget, commit, found)
        return found


@hot_kernel
def _try_all(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: _Work,
    items: Ints,
    budget: int,
    commit: bool,
    found: InsertionGains,
) -> None:
    for at in range(len(items)):
        item, disrupted = items[at], state.disrupted[0]
        for attempt in range(0 if state.selected[item] else 2):
            work.counts[_LENGTH] = work.counts[_IS_BARRED] = 0
            work.counts[_LIMIT] = max(budget, disrupted) if attempt else len(state.selected)
            work.sums[_GAIN] = work.sums[_TURNOVER] = 0.0
            gain = np.nan
            if _insert(data, state, index, work, item):
                is_noise = abs(work.sums[_GAIN]) <= _NOISE * work.sums[_TURNOVER]
                gain = 0.0 if is_noise else work.sums[_GAIN]
            elif work.counts[_IS_BARRED]:
                gain = -np.inf
            if attempt == 0 or gain > found.gains[at]:
                found.gains[at] = gain
            is_allowed = state.disrupted[0] <= max(budget, disrupted)
            if state.selected[item] and is_allowed:
                found.gains_in_budget[at] = gain
                if commit and (gain > 0 or data.disruption.pinned[item]):
                    _tally_changed(data, state, work)
                    break
            _undo(data, state, index, work, _wide(0))
            state.disrupted[0] = disrupted
            if not np.isfinite(gain) or is_allowed:
                break


@subroutine
def _insert(data: ProblemData, state: State, index: BinIndex, work: _Work, item: int) -> bool:
    state.disrupted[0] -= data.disruption.protected[item]
    for entry in range(data.rows.groups.first[item], data.rows.groups.first[item + 1]):
        row = data.rows.groups.entries[entry]
        if is_full(data.rows, state, row):
            mate = _cheapest_member(data, state, work, row)
            if mate == NO_ITEM:
                return False
            _evict(data, state, index, work, _wide(mate))
    _switch(data, state, work, item)
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        if not _place(data, state, index, work, slot):
            _switch(data, state, work, item)
            return False
    return True


@subroutine
def _place(data: ProblemData, state: State, index: BinIndex, work: _Work, slot: int) -> bool:
    """Try free room and each bin of the shortlist, and keep the best."""
    origin = data.origin[slot]
    free = _free_bin(data, state, index, slot)
    if data.disruption.fixed[slot] and free != origin:
        free = NO_BIN
    if free >= 0 and (free == origin or not data.disruption.settled[slot]):
        _shift(data, state, index, work, slot, free)
        return True
    _draw_shortlist(data, state, work, slot, free)
    length, gain, disrupted = work.counts[_LENGTH], work.sums[_GAIN], state.disrupted[0]
    turnover, best, best_bin, best_way = (
        work.sums[_TURNOVER],
        -np.inf,
        _wide(NO_BIN),
        _wide(_BY_MOVES),
    )
    for bin_ in work.shortlist:
        work.counts[_SAW_ROOM] = work.counts[_WAS_LIMITED] = 0
        for way in range(3 if bin_ >= 0 else 0):
            if way == _BY_EVICTIONS and not work.counts[_SAW_ROOM]:
                continue
            if way == _BY_NUMBER and not work.counts[_WAS_LIMITED]:
                continue
            is_in = _force(data, state, index, work, slot, bin_, way)
            if is_in and state.disrupted[0] > work.counts[_LIMIT]:
                work.counts[_WAS_LIMITED] = 1
            elif is_in and work.sums[_GAIN] > best:
                best, best_bin, best_way = work.sums[_GAIN], bin_, way
            _undo(data, state, index, work, length)
            work.sums[_GAIN], work.sums[_TURNOVER], state.disrupted[0] = gain, turnover, disrupted
    if best_bin == NO_BIN:
        return False
    return _force(data, state, index, work, slot, best_bin, best_way)


@subroutine
def _draw_shortlist(data: ProblemData, state: State, work: _Work, slot: int, free: int) -> None:
    """The bins that look cheapest to clear, those that lack least, and the slot's origin."""
    for place in range(2 * _SHORTLIST):
        work.shortlist[place], work.scores[place] = NO_BIN, np.inf
    origin, constraint = data.origin[slot], data.constraint[slot]
    is_home = origin >= 0 and is_eligible(data.eligibility, slot, origin)
    work.shortlist[2 * _SHORTLIST] = origin if is_home else NO_BIN
    if free >= 0 or data.disruption.fixed[slot]:
        work.shortlist[0] = free
        return
    low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
    bin_ = low + slot * work.counts[_WINDOW] % max(1, high - low)
    for seen in range(high - low):
        if seen >= work.counts[_WINDOW] and work.shortlist[0] != NO_BIN:
            break
        bin_ = bin_ + 1 if bin_ + 1 < high else low
        share = lack = 0.0
        for resource in range(data.weights.shape[1]):
            short = data.weights[slot, resource] - state.room[bin_, resource]
            if short > 0:
                loose = data.capacities[bin_, resource] - work.held[bin_, resource]
                loose -= state.room[bin_, resource]
                share = max(share, short / loose if short <= loose else np.inf)
                lack = max(lack, short / data.weights[slot, resource])
        cost = share * work.stakes[bin_]
        is_listed = cost < work.scores[_SHORTLIST - 1] or lack < work.scores[2 * _SHORTLIST - 1]
        if share == np.inf or not is_listed or not is_eligible(data.eligibility, slot, bin_):
            continue
        blocking = blocker(data.counts, state, slot, bin_)
        if blocking != NO_SLOT:
            if data.disruption.pinned[data.item[blocking]]:
                continue
            cost += net_gain(data.reassignment, state, data.item[blocking])
        _rank(work, 0, bin_, cost)
        _rank(work, _SHORTLIST, bin_, lack)
    work.counts[_IS_BARRED] = work.shortlist[0] == NO_BIN
    for place in range(_SHORTLIST, len(work.shortlist)):
        for earlier in range(place):
            if work.shortlist[earlier] == work.shortlist[place]:
                work.shortlist[place] = NO_BIN


@step
def _wide(number: int) -> int:
    """As an int64. Numba compiles a subroutine anew for each literal and each width."""
    return number + 0


@step
def _rank(work: _Work, first: int, bin_: int, score: float) -> None:
    for place in range(first, first + _SHORTLIST):
        if score < work.scores[place]:
            work.scores[place], score = score, work.scores[place]
            work.shortlist[place], bin_ = bin_, work.shortlist[place]


@subroutine
def _force(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: _Work,
    slot: int,
    bin_: int,
    way: int,
) -> bool:
    """Put the slot in, and get others out until the bin holds."""
    blocking = blocker(data.counts, state, slot, bin_)
    if blocking != NO_SLOT and data.item[blocking] == data.item[slot]:
        return False
    _shift(data, state, index, work, slot, bin_)
    if blocking != NO_SLOT and not _expel(data, state, index, work, blocking):
        return False
    count, other = 0, state.following[slot]
    while other != slot:
        if not data.disruption.fixed[other] and data.item[other] != data.item[slot]:
            item = data.item[other]
            cost = (
                np.inf
                if data.disruption.pinned[item]
                else max(0.0, net_gain(data.reassignment, state, item))
            )
            if way != _BY_EVICTIONS and _free_bin(data, state, index, other) >= 0:
                cost, work.counts[_SAW_ROOM] = min(cost, data.reassignment.move_costs[other]), 1
            if way == _BY_NUMBER and cost < np.inf:
                is_free = (
                    is_moved(data.disruption, state, item) or not data.disruption.settled[other]
                )
                cost = 1e-9 if is_free else 1.0
            work.residents[count], work.costs[count], count = other, cost, count + 1
        other = state.following[other]
    victims = _choose_victims(data, state, work, bin_, _wide(count))
    for at in range(victims):
        if not _expel(data, state, index, work, work.residents[at]):
            return False
    return victims >= 0


@subroutine
def _choose_victims(data: ProblemData, state: State, work: _Work, bin_: int, count: int) -> int:
    """Greedy covering, and then any that proves needless is spared. −1 if it cannot be done."""
    residents, costs, lack, width = work.residents, work.costs, work.lack, len(work.lack)
    for resource in range(width):
        lack[resource] = -state.room[bin_, resource]
    chosen = 0
    while _is_lacking(data, work, NO_SLOT):
        best, least = -1, np.inf
        for at in range(chosen, count if chosen < _MOST_VICTIMS else 0):
            relief = 0.0
            for resource in range(width):
                if lack[resource] > 0:
                    relief += min(1.0, data.weights[residents[at], resource] / lack[resource])
            if relief > 0 and costs[at] / relief < least:
                best, least = at, costs[at] / relief
        if best < 0:
            return -1
        residents[chosen], residents[best] = residents[best], residents[chosen]
        costs[chosen], costs[best] = costs[best], costs[chosen]
        for resource in range(width):
            lack[resource] -= data.weights[residents[chosen], resource]
        chosen += 1
    for at in range(chosen - 1, -1, -1):
        if not _is_lacking(data, work, residents[at]):
            for resource in range(width):
                lack[resource] += data.weights[residents[at], resource]
            chosen -= 1
            residents[at] = residents[chosen]
    return chosen


@step
def _is_lacking(data: ProblemData, work: _Work, spared: int) -> bool:
    lacks = False
    for resource in range(len(work.lack)):
        lacks |= work.lack[resource] + (data.weights[spared, resource] if spared >= 0 else 0) > 0
    return lacks


@subroutine
def _expel(data: ProblemData, state: State, index: BinIndex, work: _Work, slot: int) -> bool:
    item = data.item[slot]
    if not state.selected[item]:  # It went with another of its item's slots.
        return True
    bin_ = NO_BIN if data.disruption.fixed[slot] else _free_bin(data, state, index, slot)
    is_worth_it = data.disruption.pinned[item] or data.reassignment.move_costs[slot] <= net_gain(
        data.reassignment, state, item
    )
    if bin_ >= 0 and (is_worth_it or state.where[slot] != data.origin[slot]):
        _shift(data, state, index, work, slot, bin_)
    elif data.disruption.pinned[item]:
        return False
    else:
        _evict(data, state, index, work, _wide(item))
    return True


@step
def _free_bin(data: ProblemData, state: State, index: BinIndex, slot: int) -> int:
    origin, constraint = int(data.origin[slot]), data.constraint[slot]
    if origin >= 0 and origin != state.where[slot] and can_take(data, state, slot, origin):
        return origin
    low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
    bin_ = first_fit(data, state, index, slot, low, high)
    return NO_BIN if bin_ == state.where[slot] else bin_


@step
def _cheapest_member(data: ProblemData, state: State, work: _Work, row: int) -> int:
    best, least, work.counts[_IS_BARRED] = NO_ITEM, np.inf, 1
    has_budget = state.disrupted[0] < work.counts[_LIMIT]
    for entry in range(data.rows.members.first[row], data.rows.members.first[row + 1]):
        item = data.rows.members.entries[entry]
        if state.selected[item] and not data.disruption.pinned[item]:
            work.counts[_IS_BARRED] = 0
            is_free = not data.disruption.protected[item] or is_moved(data.disruption, state, item)
            if (has_budget or is_free) and net_gain(data.reassignment, state, item) < least:
                best, least = item, net_gain(data.reassignment, state, item)
    return best


@subroutine
def _evict(data: ProblemData, state: State, index: BinIndex, work: _Work, item: int) -> None:
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        _shift(data, state, index, work, slot, _wide(NO_BIN))
    _switch(data, state, work, item)
    state.disrupted[0] += data.disruption.protected[item]


@step
def _switch(data: ProblemData, state: State, work: _Work, item: int) -> None:
    stake = state.gains[item] + data.reassignment.evict_costs[item]
    _book(work, -1 - item, NO_BIN, -stake if state.selected[item] else stake)
    toggle(data, state, item)


@subroutine
def _shift(
    data: ProblemData, state: State, index: BinIndex, work: _Work, slot: int, bin_: int
) -> None:
    former, item = state.where[slot], data.item[slot]
    _book(work, slot, former, -shift_cost(data.reassignment, slot, former, bin_))
    state.disrupted[0] -= is_moved(data.disruption, state, item)
    _relocate(data, state, index, slot, bin_)
    state.disrupted[0] += is_moved(data.disruption, state, item)


@step
def _book(work: _Work, subject: int, former: int, gain: float) -> None:
    work.journal[work.counts[_LENGTH], 0], work.journal[work.counts[_LENGTH], 1] = subject, former
    work.counts[_LENGTH] += 1
    work.sums[_GAIN] += gain
    work.sums[_TURNOVER] += abs(gain)


@subroutine
def _relocate(data: ProblemData, state: State, index: BinIndex, slot: int, bin_: int) -> None:
    former = state.where[slot]
    if former >= 0:
        lift(data, state, slot)
        refresh(state, index, data.constraint[slot], former)
    if bin_ >= 0:
        put(data, state, slot, bin_)
        refresh(state, index, data.constraint[slot], bin_)


@subroutine
def _undo(data: ProblemData, state: State, index: BinIndex, work: _Work, length: int) -> None:
    while work.counts[_LENGTH] > length:
        work.counts[_LENGTH] -= 1
        subject = work.journal[work.counts[_LENGTH], 0]
        if subject < 0:
            toggle(data, state, -1 - subject)
        else:
            _relocate(data, state, index, subject, work.journal[work.counts[_LENGTH], 1])


@hot_kernel
def _tally_all(data: ProblemData, state: State, work: _Work) -> None:
    for bin_ in range(len(work.stakes)):
        _tally(data, state, work, bin_)


@step
def _tally_changed(data: ProblemData, state: State, work: _Work) -> None:
    for entry in range(work.counts[_LENGTH]):
        slot = work.journal[entry, 0]
        if slot >= 0:
            _tally(data, state, work, work.journal[entry, 1])
            _tally(data, state, work, _wide(state.where[slot]))


@subroutine
def _tally(data: ProblemData, state: State, work: _Work, bin_: int) -> None:
    if bin_ < 0:
        return
    work.stakes[bin_] = 0.0
    for resource in range(data.weights.shape[1]):
        work.held[bin_, resource] = 0
    slot = state.member[bin_]
    while slot != NO_SLOT:
        if data.disruption.pinned[data.item[slot]]:
            for resource in range(data.weights.shape[1]):
                work.held[bin_, resource] += data.weights[slot, resource]
        else:
            work.stakes[bin_] += max(0.0, net_gain(data.reassignment, state, data.item[slot]))
        slot = NO_SLOT if state.following[slot] == state.member[bin_] else state.following[slot]

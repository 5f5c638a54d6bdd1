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
from mkcp_engine.problem.bin_index import BinIndex, first_fit
from mkcp_engine.problem.data import ProblemData, can_take
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import index_by_room
from mkcp_engine.search.replanning.journal import (
    GAIN,
    IS_BARRED,
    LENGTH,
    LIMIT,
    SAW_ROOM,
    TURNOVER,
    WAS_LIMITED,
    WINDOW,
    Work,
    disrupt,
    downtime_risk,
    evict,
    eviction_cost,
    move_cost,
    shift,
    switch,
    tally_all,
    tally_changed,
    undo,
    wide,
)

_SHORTLIST = 3  # bins for each of two rankings
_MOST_VICTIMS = 256  # in one bin
_FREE_BINS_TRIED = 8  # for one that closes no cycle of moves
_NOISE = 1e-12  # Of the terms of a sum.
_BY_MOVES, _BY_EVICTIONS, _BY_NUMBER = range(3)  # how victims are priced while they are chosen


class InsertionGains(NamedTuple):
    """For each item that was tried. A gain is −∞ if pins rule it out, and NaN if none was found."""

    gains: Floats  # with no budget
    gains_in_budget: Floats


class Inserter:
    """Changes its packing, which nothing else may change meanwhile."""

    def __init__(self, packing: Packing) -> None:
        problem, state, data = packing.problem, packing.state, packing.problem.data
        slots, bins = len(data.item), len(data.capacities)
        work = Work(
            held=np.zeros_like(data.capacities),
            stakes=np.zeros(bins),
            traffic=np.zeros((bins, 2), np.int64),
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
        tally_all(data, state, work)

    def try_items(self, items: Ints, budget: int, window: int, commit: bool) -> InsertionGains:
        """With `commit`, each item that gains within the budget, or is pinned, is inserted.

        For each slot, `window` bins are compared, or more if none of those would do.
        """
        self._work.counts[WINDOW] = window
        found = InsertionGains(np.full(len(items), np.nan), np.full(len(items), np.nan))
        _try_all(*self._arrays, items, budget, commit, found)
        return found


@hot_kernel
def _try_all(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: Work,
    items: Ints,
    budget: int,
    commit: bool,
    found: InsertionGains,
) -> None:
    for at in range(len(items)):
        item, disrupted = items[at], state.disrupted[0]
        for attempt in range(0 if state.selected[item] else 2):
            work.counts[LENGTH] = work.counts[IS_BARRED] = 0
            work.counts[LIMIT] = max(budget, disrupted) if attempt else len(state.selected)
            work.sums[GAIN] = work.sums[TURNOVER] = 0.0
            gain = np.nan
            if _insert(data, state, index, work, item):
                is_noise = abs(work.sums[GAIN]) <= _NOISE * work.sums[TURNOVER]
                gain = 0.0 if is_noise else work.sums[GAIN]
            elif work.counts[IS_BARRED]:
                gain = -np.inf
            if attempt == 0 or gain > found.gains[at]:
                found.gains[at] = gain
            is_allowed = state.disrupted[0] <= max(budget, disrupted)
            if state.selected[item] and is_allowed:
                found.gains_in_budget[at] = gain
                if commit and (gain > 0 or data.disruption.pinned[item]):
                    tally_changed(data, state, work)
                    break
            undo(data, state, index, work, wide(0))
            state.disrupted[0] = disrupted
            if not np.isfinite(gain) or is_allowed:
                break


@subroutine
def _insert(data: ProblemData, state: State, index: BinIndex, work: Work, item: int) -> bool:
    disrupt(data, state, work, -int(data.disruption.protected[item]))
    for entry in range(data.rows.groups.first[item], data.rows.groups.first[item + 1]):
        row = data.rows.groups.entries[entry]
        if is_full(data.rows, state, row):
            mate = _cheapest_member(data, state, work, row)
            if mate == NO_ITEM:
                return False
            evict(data, state, index, work, wide(mate))
    switch(data, state, work, item)
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        if not _place(data, state, index, work, slot):
            switch(data, state, work, item)
            return False
    return True


@subroutine
def _place(data: ProblemData, state: State, index: BinIndex, work: Work, slot: int) -> bool:
    """Try free room and each bin of the shortlist, and keep the best."""
    origin = data.origin[slot]
    free = _free_bin(data, state, index, work, slot)
    if data.disruption.fixed[slot] and free != origin:
        free = NO_BIN
    if free >= 0 and (free == origin or not data.disruption.settled[slot]):
        shift(data, state, index, work, slot, free)
        return True
    _draw_shortlist(data, state, work, slot, free)
    length, gain, disrupted = work.counts[LENGTH], work.sums[GAIN], state.disrupted[0]
    turnover, best, best_bin, best_way = (
        work.sums[TURNOVER],
        -np.inf,
        wide(NO_BIN),
        wide(_BY_MOVES),
    )
    for bin_ in work.shortlist:
        work.counts[SAW_ROOM] = work.counts[WAS_LIMITED] = 0
        for way in range(3 if bin_ >= 0 else 0):
            if way == _BY_EVICTIONS and not work.counts[SAW_ROOM]:
                continue
            if way == _BY_NUMBER and not work.counts[WAS_LIMITED]:
                continue
            is_in = _force(data, state, index, work, slot, bin_, way)
            if is_in and state.disrupted[0] > work.counts[LIMIT]:
                work.counts[WAS_LIMITED] = 1
            elif is_in and work.sums[GAIN] > best:
                best, best_bin, best_way = work.sums[GAIN], bin_, way
            undo(data, state, index, work, length)
            work.sums[GAIN], work.sums[TURNOVER], state.disrupted[0] = gain, turnover, disrupted
    if best_bin == NO_BIN:
        return False
    return _force(data, state, index, work, slot, best_bin, best_way)


@subroutine
def _draw_shortlist(data: ProblemData, state: State, work: Work, slot: int, free: int) -> None:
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
    bin_ = low + slot * work.counts[WINDOW] % max(1, high - low)
    for seen in range(high - low):
        if seen >= work.counts[WINDOW] and work.shortlist[0] != NO_BIN:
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
            cost += eviction_cost(data, state, data.item[blocking])
        _rank(work, 0, bin_, cost)
        _rank(work, _SHORTLIST, bin_, lack)
    work.counts[IS_BARRED] = work.shortlist[0] == NO_BIN
    for place in range(_SHORTLIST, len(work.shortlist)):
        for earlier in range(place):
            if work.shortlist[earlier] == work.shortlist[place]:
                work.shortlist[place] = NO_BIN


@step
def _rank(work: Work, first: int, bin_: int, score: float) -> None:
    for place in range(first, first + _SHORTLIST):
        if score < work.scores[place]:
            work.scores[place], score = score, work.scores[place]
            work.shortlist[place], bin_ = bin_, work.shortlist[place]


@subroutine
def _force(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: Work,
    slot: int,
    bin_: int,
    way: int,
) -> bool:
    """Put the slot in, and get others out until the bin holds."""
    blocking = blocker(data.counts, state, slot, bin_)
    if blocking != NO_SLOT and data.item[blocking] == data.item[slot]:
        return False
    shift(data, state, index, work, slot, bin_)
    if blocking != NO_SLOT and not _expel(data, state, index, work, blocking):
        return False
    count, other = 0, state.following[slot]
    while other != slot:
        if not data.disruption.fixed[other] and data.item[other] != data.item[slot]:
            item = data.item[other]
            is_pinned = data.disruption.pinned[item]
            cost = np.inf if is_pinned else max(0.0, eviction_cost(data, state, item))
            free = NO_BIN if way == _BY_EVICTIONS else _free_bin(data, state, index, work, other)
            if free >= 0:
                cost = min(cost, move_cost(data, state, work, other, free))
                work.counts[SAW_ROOM] = 1
            if way == _BY_NUMBER and cost < np.inf:
                is_free = (
                    is_moved(data.disruption, state, item) or not data.disruption.settled[other]
                )
                cost = 1e-9 if is_free else 1.0
            work.residents[count], work.costs[count], count = other, cost, count + 1
        other = state.following[other]
    victims = _choose_victims(data, state, work, bin_, wide(count))
    for at in range(victims):
        if not _expel(data, state, index, work, work.residents[at]):
            return False
    return victims >= 0


@subroutine
def _choose_victims(data: ProblemData, state: State, work: Work, bin_: int, count: int) -> int:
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
def _is_lacking(data: ProblemData, work: Work, spared: int) -> bool:
    lacks = False
    for resource in range(len(work.lack)):
        lacks |= work.lack[resource] + (data.weights[spared, resource] if spared >= 0 else 0) > 0
    return lacks


@subroutine
def _expel(data: ProblemData, state: State, index: BinIndex, work: Work, slot: int) -> bool:
    item = data.item[slot]
    if not state.selected[item]:  # It went with another of its item's slots.
        return True
    bin_ = NO_BIN if data.disruption.fixed[slot] else _free_bin(data, state, index, work, slot)
    if bin_ >= 0 and (
        data.disruption.pinned[item]
        or state.where[slot] != data.origin[slot]
        or move_cost(data, state, work, slot, bin_) <= eviction_cost(data, state, item)
    ):
        shift(data, state, index, work, slot, bin_)
    elif data.disruption.pinned[item]:
        return False
    else:
        evict(data, state, index, work, wide(item))
    return True


@subroutine
def _free_bin(data: ProblemData, state: State, index: BinIndex, work: Work, slot: int) -> int:
    origin, constraint = int(data.origin[slot]), data.constraint[slot]
    if origin >= 0 and origin != state.where[slot] and can_take(data, state, slot, origin):
        return origin
    low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
    risky = wide(NO_BIN)
    for _ in range(_FREE_BINS_TRIED):
        bin_ = first_fit(data, state, index, slot, low, high) if low < high else NO_BIN
        if bin_ == NO_BIN or bin_ == state.where[slot]:
            break
        if downtime_risk(data, work, slot, bin_) == 0:
            return bin_
        risky, low = bin_, index.position[bin_] + 1
    return risky


@step
def _cheapest_member(data: ProblemData, state: State, work: Work, row: int) -> int:
    best, least, work.counts[IS_BARRED] = NO_ITEM, np.inf, 1
    has_budget = state.disrupted[0] < work.counts[LIMIT]
    for entry in range(data.rows.members.first[row], data.rows.members.first[row + 1]):
        item = data.rows.members.entries[entry]
        if state.selected[item] and not data.disruption.pinned[item]:
            work.counts[IS_BARRED] = 0
            is_free = not data.disruption.protected[item] or is_moved(data.disruption, state, item)
            cost = eviction_cost(data, state, item)
            if (has_budget or is_free) and cost < least:
                best, least = item, cost
    return best

"""Gets one slot of an insertion into a bin: others move to free room, or are evicted."""

import numpy as np

from mkcp_engine.constraints.bundles import head_of
from mkcp_engine.constraints.disruption import is_moved
from mkcp_engine.constraints.domain_counts import blocker
from mkcp_engine.constraints.eligibility import is_eligible, is_narrow, reach_of
from mkcp_engine.constraints.spread import spread_takes
from mkcp_engine.core.compiled import step, subroutine, wide
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, State
from mkcp_engine.problem.bin_index import BinIndex, first_fit
from mkcp_engine.problem.data import ProblemData, can_take
from mkcp_engine.problem.dispatch import eviction_cost, loss_of_dropping
from mkcp_engine.search.replanning.journal import (
    GAIN,
    IS_BARRED,
    LENGTH,
    LIMIT,
    MOST_VICTIMS,
    OWN_HEAD,
    SAW_ROOM,
    SHORTLIST,
    TURNOVER,
    WAS_LIMITED,
    WINDOW,
    Work,
    downtime_risk,
    evict,
    move_cost,
    shift,
    undo,
)

_FREE_BINS_TRIED = 8  # for one that closes no cycle of moves
_BY_MOVES, _BY_EVICTIONS, _BY_NUMBER = range(3)  # how victims are priced while they are chosen


@step
def victims_loss(data: ProblemData, state: State, work: Work, item: int) -> float:
    """Infinite if it may not be evicted. A bundle never drops its own members for room."""
    is_own = NO_ITEM != head_of(data.bundles, item) == work.counts[OWN_HEAD]
    return np.inf if is_own else loss_of_dropping(data, state, wide(item))


@subroutine
def place(data: ProblemData, state: State, index: BinIndex, work: Work, slot: int) -> bool:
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
    for rank in range(2 * SHORTLIST):
        work.shortlist[rank], work.scores[rank] = NO_BIN, np.inf
    origin, constraint = data.origin[slot], data.constraint[slot]
    is_home = origin >= 0 and is_eligible(data.eligibility, slot, origin)
    is_home = is_home and spread_takes(data.spread, state, slot, origin)
    work.shortlist[2 * SHORTLIST] = origin if is_home else NO_BIN
    if free >= 0 or data.disruption.fixed[slot]:
        work.shortlist[0] = free
        return
    low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
    is_own = is_narrow(data.eligibility, slot)
    low, high = reach_of(data.eligibility, slot) if is_own else (low, high)
    at = low + slot * work.counts[WINDOW] % max(1, high - low)
    for seen in range(high - low):
        if seen >= work.counts[WINDOW] and work.shortlist[0] != NO_BIN:
            break
        at = at + 1 if at + 1 < high else low
        bin_ = wide(data.eligibility.reach.entries[at]) if is_own else at
        share = lack = 0.0
        for resource in range(data.weights.shape[1]):
            short = data.weights[slot, resource] - state.room[bin_, resource]
            if short > 0:
                loose = data.capacities[bin_, resource] - work.held[bin_, resource]
                loose -= state.room[bin_, resource]
                share = max(share, short / loose if short <= loose else np.inf)
                lack = max(lack, short / data.weights[slot, resource])
        cost = share * work.stakes[bin_]
        is_listed = cost < work.scores[SHORTLIST - 1] or lack < work.scores[2 * SHORTLIST - 1]
        if share == np.inf or not is_listed or not is_eligible(data.eligibility, slot, bin_):
            continue
        if not spread_takes(data.spread, state, slot, bin_):
            continue
        blocking = blocker(data.counts, state, slot, bin_)
        if blocking != NO_SLOT:
            if data.disruption.pinned[data.item[blocking]]:
                continue
            cost += eviction_cost(data, state, data.item[blocking])
        _offer(work, 0, bin_, cost)
        _offer(work, SHORTLIST, bin_, lack)
    work.counts[IS_BARRED] = work.shortlist[0] == NO_BIN and not (
        is_own and is_home and _could_clear(data, work, slot, origin)
    )
    for rank in range(SHORTLIST, len(work.shortlist)):
        for earlier in range(rank):
            if work.shortlist[earlier] == work.shortlist[rank]:
                work.shortlist[rank] = NO_BIN


@step
def _could_clear(data: ProblemData, work: Work, slot: int, bin_: int) -> bool:
    fits = True
    for resource in range(data.weights.shape[1]):
        fits &= (
            data.weights[slot, resource]
            <= data.capacities[bin_, resource] - work.held[bin_, resource]
        )
    return fits


@step
def _offer(work: Work, first: int, bin_: int, score: float) -> None:
    for rank in range(first, first + SHORTLIST):
        if score < work.scores[rank]:
            work.scores[rank], score = score, work.scores[rank]
            work.shortlist[rank], bin_ = bin_, work.shortlist[rank]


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
            cost = max(0.0, victims_loss(data, state, work, item))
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
        for at in range(chosen, count if chosen < MOST_VICTIMS else 0):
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
    loss = victims_loss(data, state, work, item)
    if bin_ >= 0 and (
        state.where[slot] != data.origin[slot] or move_cost(data, state, work, slot, bin_) <= loss
    ):
        shift(data, state, index, work, slot, bin_)
    elif loss == np.inf:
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

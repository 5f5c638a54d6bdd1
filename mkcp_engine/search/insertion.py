"""The cheapest way found to insert one item: others move to free room, or are evicted.

Its cost says whether the item pays, and otherwise by how much it falls short. All sums are over
the few items that change, so the smallest item counts however large the others are.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.model.admission import index_by_room
from mkcp_engine.model.arrays import Floats, Ints
from mkcp_engine.model.compiled import hot_kernel, step
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.layout import Space, Worth, is_eligible
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.room_index import RoomIndex, can_take, first_fit, refresh
from mkcp_engine.model.state import NO_ITEM, NO_SLOT, State, lift, put, toggle
from mkcp_engine.model.terms import Terms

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


class Quotes(NamedTuple):
    """For each item that was tried. A gain is −∞ if pins rule it out, and NaN if none was found."""

    gains: Floats  # with no budget
    gains_in_budget: Floats


class Inserter:
    """Changes its packing, which nothing else may change meanwhile."""

    def __init__(self, packing: Packing) -> None:
        problem, state, space = packing.problem, packing.state, packing.problem.space
        slots, bins = len(space.item), len(space.capacities)
        work = _Work(
            held=np.zeros_like(space.capacities),
            stakes=np.zeros(bins),
            journal=np.empty((4 * (slots + problem.item_count), 2), np.int64),
            counts=np.zeros(8, np.int64),
            sums=np.zeros(2),
            shortlist=np.zeros(2 * _SHORTLIST + 1, np.int64),
            scores=np.zeros(2 * _SHORTLIST),
            residents=np.empty(slots, np.int64),
            costs=np.empty(slots),
            lack=np.zeros(space.weights.shape[1], np.int64),
        )
        self._work = work
        self._arrays = space, problem.worth, problem.terms, state, index_by_room(packing), work
        _tally_all(space, problem.terms, state, work)

    def quote(self, items: Ints, budget: int, window: int, commit: bool) -> Quotes:
        """With `commit`, each item that gains within the budget, or is pinned, is inserted.

        For each slot, `window` bins are compared, or more if none of those would do.
        """
        self._work.counts[_WINDOW] = window
        quotes = Quotes(np.full(len(items), np.nan), np.full(len(items), np.nan))
        _quote_all(*self._arrays, items, budget, commit, quotes)
        return quotes


@hot_kernel
def _quote_all(
    space: Space,
    worth: Worth,
    terms: Terms,
    state: State,
    index: RoomIndex,
    work: _Work,
    items: Ints,
    budget: int,
    commit: bool,
    quotes: Quotes,
) -> None:
    for at in range(len(items)):
        item, disrupted = items[at], state.disrupted[0]
        for attempt in range(0 if state.selected[item] else 2):
            work.counts[_LENGTH] = work.counts[_IS_BARRED] = 0
            work.counts[_LIMIT] = max(budget, disrupted) if attempt else len(state.selected)
            work.sums[_GAIN] = work.sums[_TURNOVER] = 0.0
            gain = np.nan
            if _insert(space, worth, terms, state, index, work, item):
                is_noise = abs(work.sums[_GAIN]) <= _NOISE * work.sums[_TURNOVER]
                gain = 0.0 if is_noise else work.sums[_GAIN]
            elif work.counts[_IS_BARRED]:
                gain = -np.inf
            if attempt == 0 or gain > quotes.gains[at]:
                quotes.gains[at] = gain
            is_allowed = state.disrupted[0] <= max(budget, disrupted)
            if state.selected[item] and is_allowed:
                quotes.gains_in_budget[at] = gain
                if commit and (gain > 0 or terms.pinned[item]):
                    _tally_changed(space, terms, state, work)
                    break
            _undo(space, worth, state, index, work, 0)
            state.disrupted[0] = disrupted
            if not np.isfinite(gain) or is_allowed:
                break


@hot_kernel
def _insert(
    space: Space, worth: Worth, terms: Terms, state: State, index: RoomIndex, work: _Work, item: int
) -> bool:
    state.disrupted[0] -= terms.protected[item]
    for entry in range(worth.groups.first[item], worth.groups.first[item + 1]):
        row = worth.groups.entries[entry]
        if state.used[row] >= worth.limits[row]:
            mate = _cheapest_member(space, worth, terms, state, work, row)
            if mate == NO_ITEM:
                return False
            _evict(space, worth, terms, state, index, work, mate)
    _switch(worth, terms, state, work, item)
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        if not _place(space, worth, terms, state, index, work, slot):
            _switch(worth, terms, state, work, item)
            return False
    return True


@hot_kernel
def _place(
    space: Space, worth: Worth, terms: Terms, state: State, index: RoomIndex, work: _Work, slot: int
) -> bool:
    """Try free room and each bin of the shortlist, and keep the best."""
    origin = space.origin[slot]
    free = _free_bin(space, state, index, slot)
    if terms.fixed[slot] and free != origin:
        free = NO_BIN
    if free >= 0 and (free == origin or not terms.settled[slot]):
        _shift(space, terms, state, index, work, slot, free)
        return True
    _draw_shortlist(space, terms, state, work, slot, free)
    length, gain, disrupted = work.counts[_LENGTH], work.sums[_GAIN], state.disrupted[0]
    turnover, best, best_bin, best_way = work.sums[_TURNOVER], -np.inf, NO_BIN, _BY_MOVES
    for bin_ in work.shortlist:
        work.counts[_SAW_ROOM] = work.counts[_WAS_LIMITED] = 0
        for way in range(3 if bin_ >= 0 else 0):
            if way == _BY_EVICTIONS and not work.counts[_SAW_ROOM]:
                continue
            if way == _BY_NUMBER and not work.counts[_WAS_LIMITED]:
                continue
            is_in = _force(space, worth, terms, state, index, work, slot, bin_, way)
            if is_in and state.disrupted[0] > work.counts[_LIMIT]:
                work.counts[_WAS_LIMITED] = 1
            elif is_in and work.sums[_GAIN] > best:
                best, best_bin, best_way = work.sums[_GAIN], bin_, way
            _undo(space, worth, state, index, work, length)
            work.sums[_GAIN], work.sums[_TURNOVER], state.disrupted[0] = gain, turnover, disrupted
    if best_bin == NO_BIN:
        return False
    return _force(space, worth, terms, state, index, work, slot, best_bin, best_way)


@hot_kernel
def _draw_shortlist(
    space: Space, terms: Terms, state: State, work: _Work, slot: int, free: int
) -> None:
    """The bins that look cheapest to clear, those that lack least, and the slot's origin."""
    for place in range(2 * _SHORTLIST):
        work.shortlist[place], work.scores[place] = NO_BIN, np.inf
    origin, constraint = space.origin[slot], space.constraint[slot]
    is_home = origin >= 0 and is_eligible(space, slot, origin)
    work.shortlist[2 * _SHORTLIST] = origin if is_home else NO_BIN
    if free >= 0 or terms.fixed[slot]:
        work.shortlist[0] = free
        return
    low, high = space.first_bin[constraint], space.first_bin[constraint + 1]
    bin_ = low + slot * work.counts[_WINDOW] % max(1, high - low)
    for seen in range(high - low):
        if seen >= work.counts[_WINDOW] and work.shortlist[0] != NO_BIN:
            break
        bin_ = bin_ + 1 if bin_ + 1 < high else low
        share = lack = 0.0
        for resource in range(space.weights.shape[1]):
            short = space.weights[slot, resource] - state.room[bin_, resource]
            if short > 0:
                loose = space.capacities[bin_, resource] - work.held[bin_, resource]
                loose -= state.room[bin_, resource]
                share = max(share, short / loose if short <= loose else np.inf)
                lack = max(lack, short / space.weights[slot, resource])
        cost = share * work.stakes[bin_]
        is_listed = cost < work.scores[_SHORTLIST - 1] or lack < work.scores[2 * _SHORTLIST - 1]
        if share == np.inf or not is_listed or not is_eligible(space, slot, bin_):
            continue
        rival = _tag_holder(space, state, slot, bin_)
        if rival != NO_SLOT:
            if terms.pinned[space.item[rival]]:
                continue
            cost += _loss(space, terms, state, space.item[rival])
        _rank(work, 0, bin_, cost)
        _rank(work, _SHORTLIST, bin_, lack)
    work.counts[_IS_BARRED] = work.shortlist[0] == NO_BIN
    for place in range(_SHORTLIST, len(work.shortlist)):
        for earlier in range(place):
            if work.shortlist[earlier] == work.shortlist[place]:
                work.shortlist[place] = NO_BIN


@step
def _rank(work: _Work, first: int, bin_: int, score: float) -> None:
    for place in range(first, first + _SHORTLIST):
        if score < work.scores[place]:
            work.scores[place], score = score, work.scores[place]
            work.shortlist[place], bin_ = bin_, work.shortlist[place]


@hot_kernel
def _force(
    space: Space,
    worth: Worth,
    terms: Terms,
    state: State,
    index: RoomIndex,
    work: _Work,
    slot: int,
    bin_: int,
    way: int,
) -> bool:
    """Put the slot in, and get others out until the bin holds."""
    rival = _tag_holder(space, state, slot, bin_)
    _shift(space, terms, state, index, work, slot, bin_)
    if rival != NO_SLOT and not _expel(space, worth, terms, state, index, work, rival):
        return False
    count, other = 0, state.following[slot]
    while other != slot:
        if not terms.fixed[other]:
            item = space.item[other]
            cost = np.inf if terms.pinned[item] else max(0.0, _loss(space, terms, state, item))
            if way != _BY_EVICTIONS and _free_bin(space, state, index, other) >= 0:
                cost, work.counts[_SAW_ROOM] = min(cost, terms.move_costs[other]), 1
            if way == _BY_NUMBER and cost < np.inf:
                is_free = _is_moved(space, terms, state, item) or not terms.settled[other]
                cost = 1e-9 if is_free else 1.0
            work.residents[count], work.costs[count], count = other, cost, count + 1
        other = state.following[other]
    victims = _choose_victims(space, state, work, bin_, count)
    for at in range(victims):
        if not _expel(space, worth, terms, state, index, work, work.residents[at]):
            return False
    return victims >= 0


@hot_kernel
def _choose_victims(space: Space, state: State, work: _Work, bin_: int, count: int) -> int:
    """Greedy covering, and then any that proves needless is spared. −1 if it cannot be done."""
    residents, costs, lack, width = work.residents, work.costs, work.lack, len(work.lack)
    for resource in range(width):
        lack[resource] = -state.room[bin_, resource]
    chosen = 0
    while _is_lacking(space, work, NO_SLOT):
        best, least = -1, np.inf
        for at in range(chosen, count if chosen < _MOST_VICTIMS else 0):
            relief = 0.0
            for resource in range(width):
                if lack[resource] > 0:
                    relief += min(1.0, space.weights[residents[at], resource] / lack[resource])
            if relief > 0 and costs[at] / relief < least:
                best, least = at, costs[at] / relief
        if best < 0:
            return -1
        residents[chosen], residents[best] = residents[best], residents[chosen]
        costs[chosen], costs[best] = costs[best], costs[chosen]
        for resource in range(width):
            lack[resource] -= space.weights[residents[chosen], resource]
        chosen += 1
    for at in range(chosen - 1, -1, -1):
        if not _is_lacking(space, work, residents[at]):
            for resource in range(width):
                lack[resource] += space.weights[residents[at], resource]
            chosen -= 1
            residents[at] = residents[chosen]
    return chosen


@step
def _is_lacking(space: Space, work: _Work, spared: int) -> bool:
    lacks = False
    for resource in range(len(work.lack)):
        lacks |= work.lack[resource] + (space.weights[spared, resource] if spared >= 0 else 0) > 0
    return lacks


@hot_kernel
def _expel(
    space: Space, worth: Worth, terms: Terms, state: State, index: RoomIndex, work: _Work, slot: int
) -> bool:
    item = space.item[slot]
    bin_ = NO_BIN if terms.fixed[slot] else _free_bin(space, state, index, slot)
    is_worth_it = terms.pinned[item] or terms.move_costs[slot] <= _loss(space, terms, state, item)
    if bin_ >= 0 and (is_worth_it or state.where[slot] != space.origin[slot]):
        _shift(space, terms, state, index, work, slot, bin_)
    elif terms.pinned[item]:
        return False
    else:
        _evict(space, worth, terms, state, index, work, item)
    return True


@step
def _free_bin(space: Space, state: State, index: RoomIndex, slot: int) -> int:
    origin, constraint = int(space.origin[slot]), space.constraint[slot]
    if origin >= 0 and origin != state.where[slot] and can_take(space, state, slot, origin):
        return origin
    low, high = space.first_bin[constraint], space.first_bin[constraint + 1]
    bin_ = first_fit(space, state, index, slot, low, high)
    return NO_BIN if bin_ == state.where[slot] else bin_


@step
def _tag_holder(space: Space, state: State, slot: int, bin_: int) -> int:
    other = int(state.member[bin_])
    if space.apart[slot] < 0 or other == NO_SLOT:
        return NO_SLOT
    while space.apart[other] != space.apart[slot]:
        other = state.following[other]
        if other == state.member[bin_]:
            return NO_SLOT
    return other


@step
def _cheapest_member(
    space: Space, worth: Worth, terms: Terms, state: State, work: _Work, row: int
) -> int:
    best, least, work.counts[_IS_BARRED] = NO_ITEM, np.inf, 1
    has_budget = state.disrupted[0] < work.counts[_LIMIT]
    for entry in range(worth.members.first[row], worth.members.first[row + 1]):
        item = worth.members.entries[entry]
        if state.selected[item] and not terms.pinned[item]:
            work.counts[_IS_BARRED] = 0
            is_free = not terms.protected[item] or _is_moved(space, terms, state, item)
            if (has_budget or is_free) and _loss(space, terms, state, item) < least:
                best, least = item, _loss(space, terms, state, item)
    return best


@step
def _loss(space: Space, terms: Terms, state: State, item: int) -> float:
    """What evicting a selected item would lose."""
    loss = state.gains[item] + terms.evict_costs[item]
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        loss -= terms.move_costs[slot] * (state.where[slot] != space.origin[slot])
    return float(loss)


@hot_kernel
def _evict(
    space: Space, worth: Worth, terms: Terms, state: State, index: RoomIndex, work: _Work, item: int
) -> None:
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        _shift(space, terms, state, index, work, slot, NO_BIN)
    _switch(worth, terms, state, work, item)
    state.disrupted[0] += terms.protected[item]


@step
def _switch(worth: Worth, terms: Terms, state: State, work: _Work, item: int) -> None:
    stake = state.gains[item] + terms.evict_costs[item]
    _book(work, -1 - item, NO_BIN, -stake if state.selected[item] else stake)
    toggle(worth, state, item)


@hot_kernel
def _shift(
    space: Space, terms: Terms, state: State, index: RoomIndex, work: _Work, slot: int, bin_: int
) -> None:
    former, origin, item = state.where[slot], space.origin[slot], space.item[slot]
    moves = int(bin_ >= 0 and bin_ != origin) - int(former >= 0 and former != origin)
    _book(work, slot, former, -moves * terms.move_costs[slot])
    state.disrupted[0] -= _is_moved(space, terms, state, item)
    _relocate(space, state, index, slot, bin_)
    state.disrupted[0] += _is_moved(space, terms, state, item)


@step
def _is_moved(space: Space, terms: Terms, state: State, item: int) -> bool:
    """By choice. A slot with no bin counts as unmoved."""
    moved = False
    for slot in range(space.first_slot[item], space.first_slot[item + 1]):
        moved |= terms.settled[slot] and 0 <= state.where[slot] != space.origin[slot]
    return moved


@step
def _book(work: _Work, subject: int, former: int, gain: float) -> None:
    work.journal[work.counts[_LENGTH], 0], work.journal[work.counts[_LENGTH], 1] = subject, former
    work.counts[_LENGTH] += 1
    work.sums[_GAIN] += gain
    work.sums[_TURNOVER] += abs(gain)


@hot_kernel
def _relocate(space: Space, state: State, index: RoomIndex, slot: int, bin_: int) -> None:
    former = state.where[slot]
    if former >= 0:
        lift(space, state, slot)
        refresh(state, index, space.constraint[slot], former)
    if bin_ >= 0:
        put(space, state, slot, bin_)
        refresh(state, index, space.constraint[slot], bin_)


@hot_kernel
def _undo(
    space: Space, worth: Worth, state: State, index: RoomIndex, work: _Work, length: int
) -> None:
    while work.counts[_LENGTH] > length:
        work.counts[_LENGTH] -= 1
        subject = work.journal[work.counts[_LENGTH], 0]
        if subject < 0:
            toggle(worth, state, -1 - subject)
        else:
            _relocate(space, state, index, subject, work.journal[work.counts[_LENGTH], 1])


@hot_kernel
def _tally_all(space: Space, terms: Terms, state: State, work: _Work) -> None:
    for bin_ in range(len(work.stakes)):
        _tally(space, terms, state, work, bin_)


@step
def _tally_changed(space: Space, terms: Terms, state: State, work: _Work) -> None:
    for entry in range(work.counts[_LENGTH]):
        slot = work.journal[entry, 0]
        if slot >= 0:
            _tally(space, terms, state, work, work.journal[entry, 1])
            _tally(space, terms, state, work, state.where[slot])


@hot_kernel
def _tally(space: Space, terms: Terms, state: State, work: _Work, bin_: int) -> None:
    if bin_ < 0:
        return
    work.stakes[bin_] = 0.0
    for resource in range(space.weights.shape[1]):
        work.held[bin_, resource] = 0
    slot = state.member[bin_]
    while slot != NO_SLOT:
        if terms.pinned[space.item[slot]]:
            for resource in range(space.weights.shape[1]):
                work.held[bin_, resource] += space.weights[slot, resource]
        else:
            work.stakes[bin_] += max(0.0, _loss(space, terms, state, space.item[slot]))
        slot = NO_SLOT if state.following[slot] == state.member[bin_] else state.following[slot]

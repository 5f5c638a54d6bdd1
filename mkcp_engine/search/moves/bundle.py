"""Open or close a bundle, alone or in exchange for an item or another bundle.

Each member's bin depends on those before it. So this move is made step by step, and taken back if
it is not accepted.
"""

import numpy as np

from mkcp_engine.constraints.bundles import KEPT, PLACED
from mkcp_engine.constraints.disruption import added_by_dropping
from mkcp_engine.constraints.domain_counts import blocker
from mkcp_engine.constraints.eligibility import is_eligible
from mkcp_engine.constraints.rows import within_limits
from mkcp_engine.constraints.spread import spread_takes
from mkcp_engine.core.compiled import below, step, subroutine, wide
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData, fits_in, lift, put, toggle
from mkcp_engine.problem.dispatch import eviction_cost
from mkcp_engine.search.moves.proposal import priced_overload
from mkcp_engine.search.moves.search_state import (
    GAIN,
    LOGGED,
    OVERLOAD,
    REFUSED,
    ROOM,
    SCORE,
    Guide,
    Level,
    SearchState,
    accepts,
    note_change,
    some_bin,
)

_BINS_COMPARED, _MOST_BINS_DRAWN = 3, 24


@subroutine
def exchange_units(
    data: ProblemData,
    state: State,
    guide: Guide,
    search: SearchState,
    level: Level,
    leaving: int,
    entering: int,
) -> None:
    """Each is a head, another item, or NO_ITEM."""
    scores, disrupted = search.scores, state.disrupted[0]
    search.counts[LOGGED], scores[GAIN], scores[ROOM], scores[OVERLOAD] = 0, 0.0, 0.0, 0.0
    if leaving != NO_ITEM:
        drop_unit(data, state, guide, search, leaving)
    is_made = entering == NO_ITEM or _add_unit(data, state, guide, search, entering)
    change = scores[GAIN] - level.room_charge * scores[ROOM] - level.penalty * scores[OVERLOAD]
    change -= level.disruption_charge * (state.disrupted[0] - disrupted)
    is_made = is_made and accepts(search, level, change)
    if is_made and state.disrupted[0] <= data.disruption.budget:
        scores[SCORE] += scores[GAIN]
        note_logged(data, state, guide, search)
        return
    search.counts[REFUSED] += is_made
    for at in range(search.counts[LOGGED] - 1, -1, -1):
        subject = search.slots[at]
        if subject < 0:
            toggle(data, state, -1 - subject)
        elif search.sources[at] >= 0:
            put(data, state, subject, search.sources[at])
        else:
            lift(data, state, subject)
    state.disrupted[0] = disrupted


@step
def note_logged(data: ProblemData, state: State, guide: Guide, search: SearchState) -> None:
    for at in range(search.counts[LOGGED]):
        slot = search.slots[at]
        if slot >= 0:
            bin_ = search.sources[at] if search.sources[at] >= 0 else state.where[slot]
            note_change(state, guide, search, data.constraint[slot], bin_)


@step
def _log(search: SearchState, subject: int, source: int) -> None:
    """A slot and the bin that it left, or −1 − item for a toggle."""
    search.slots[search.counts[LOGGED]], search.sources[search.counts[LOGGED]] = subject, source
    search.counts[LOGGED] += 1


@step
def _switch(data: ProblemData, state: State, guide: Guide, search: SearchState, item: int) -> None:
    """While the item's slots are in their bins."""
    sign = -1 if state.selected[item] else 1
    search.scores[GAIN] += sign * eviction_cost(data, state, item)
    search.scores[ROOM] += sign * guide.room_costs[item]
    state.disrupted[0] -= sign * added_by_dropping(data.disruption, state, item)
    _log(search, -1 - item, NO_BIN)
    toggle(data, state, item)


@step
def drop_unit(
    data: ProblemData, state: State, guide: Guide, search: SearchState, unit: int
) -> None:
    bundles = data.bundles
    for entry in range(bundles.groups.first[unit], bundles.groups.first[unit + 1]):
        group = bundles.groups.entries[entry]
        for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
            if state.selected[bundles.members.entries[at]]:
                _drop(data, state, guide, search, wide(bundles.members.entries[at]))
    _drop(data, state, guide, search, wide(unit))


@subroutine
def _drop(data: ProblemData, state: State, guide: Guide, search: SearchState, item: int) -> None:
    _switch(data, state, guide, search, item)
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        bin_ = state.where[slot]
        search.scores[OVERLOAD] += priced_overload(data, state, guide, search, bin_, NO_SLOT, slot)
        _log(search, slot, bin_)
        lift(data, state, slot)


@step
def _add_unit(
    data: ProblemData, state: State, guide: Guide, search: SearchState, unit: int
) -> bool:
    """The members that it needs, running ones first, and then those that overload nothing."""
    bundles, rules = data.bundles, data.disruption
    if rules.pinned[unit] or not _add(data, state, guide, search, unit, np.inf):
        return False
    for turn in range(3):
        for entry in range(bundles.groups.first[unit], bundles.groups.first[unit + 1]):
            group = bundles.groups.entries[entry]
            for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
                item = wide(bundles.members.entries[at])
                is_needed = state.placed[group, PLACED] < bundles.least[group]
                is_due = turn == 2 or (is_needed and (turn == 1 or rules.protected[item]))
                if is_due and not (state.selected[item] or rules.pinned[item]):
                    is_in = _add(data, state, guide, search, item, np.inf if is_needed else 0.0)
                    if not (is_in or data.reassignment.running[item]):
                        break
            if turn == 1 and state.placed[group, PLACED] < bundles.least[group]:
                return False
            if turn == 2 and state.placed[group, KEPT] < rules.floors[group]:
                return False
    return True


@subroutine
def _add(
    data: ProblemData, state: State, guide: Guide, search: SearchState, item: int, most: float
) -> bool:
    """If no slot of it adds more overload than `most`."""
    if not within_limits(data.rows, state, item, NO_ITEM):
        return False
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        bin_, overload = _best_bin(data, state, guide, search, slot)
        if bin_ < 0 or overload > most:
            return False
        search.scores[OVERLOAD] += overload
        _log(search, slot, NO_BIN)
        put(data, state, slot, bin_)
    _switch(data, state, guide, search, item)
    return True


@step
def _best_bin(
    data: ProblemData, state: State, guide: Guide, search: SearchState, slot: int
) -> tuple[int, float]:
    """Among its origin, bins that this move has just left, and roomy or random ones."""
    constraint, best, least, seen = data.constraint[slot], wide(NO_BIN), np.inf, 0
    low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
    for drawn in range(_MOST_BINS_DRAWN if high > low else 0):
        bin_ = wide(data.origin[slot])
        if drawn % 2 and search.counts[LOGGED]:
            bin_ = search.sources[below(search.random, search.counts[LOGGED])]
        elif drawn:
            bin_ = some_bin(data, search, slot)
        if (
            low <= bin_ < high
            and fits_in(data.weights, slot, data.capacities, bin_)
            and is_eligible(data.eligibility, slot, bin_)
            and blocker(data.counts, state, slot, bin_) == NO_SLOT
            and spread_takes(data.spread, state, slot, bin_)
        ):
            overload = priced_overload(data, state, guide, search, bin_, slot, NO_SLOT)
            best, least, seen = (bin_ if overload < least else best), min(least, overload), seen + 1
            if least == 0 or seen == _BINS_COMPARED:
                break
    return best, least

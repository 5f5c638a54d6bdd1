"""The annealing loop: draw a move, have the dispatcher judge it, and apply it if it is accepted."""

import numpy as np

from mkcp_engine.constraints.bundles import head_of, unit_to_add
from mkcp_engine.constraints.disruption import may_toggle, unit_to_drop
from mkcp_engine.constraints.eligibility import is_narrow
from mkcp_engine.constraints.rows import within_limits
from mkcp_engine.core.compiled import below, hot_kernel, step, wide
from mkcp_engine.core.state import NO_ITEM, NO_SLOT, Move, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.dispatch import (
    evaluate,
    is_allowed,
    is_barred,
    loss_of_dropping,
    put_in,
    take_out,
)
from mkcp_engine.search.moves.bundle import drop_unit, exchange_units, note_logged
from mkcp_engine.search.moves.insert import propose_insert
from mkcp_engine.search.moves.proposal import NOTHING, Proposal
from mkcp_engine.search.moves.relocate import propose_relocate
from mkcp_engine.search.moves.remove import propose_remove
from mkcp_engine.search.moves.replace import (
    item_to_fill_room_of,
    member_of_full_row,
    propose_replace,
)
from mkcp_engine.search.moves.search_state import (
    BEST_SCORE,
    LOGGED,
    OVERLOADED,
    REFUSED,
    SCORE,
    Guide,
    Level,
    SearchState,
    accepts,
    next_member,
    note_change,
    some_bin,
)
from mkcp_engine.search.moves.swap import propose_swap

_MOST_SLOTS_TO_RECORD = 4096
_MOVES_BETWEEN_ADAPTATIONS = 16
_MOST_WEIGHT = 1e3
_STEPS_AFFORDED = 1


@hot_kernel
def anneal(
    data: ProblemData, state: State, guide: Guide, search: SearchState, level: Level, moves: int
) -> None:
    """Try so many moves. In a small problem, remember the best valid packing on the way."""
    pool, mix, random = guide.slot_trees.members, guide.mix, search.random
    for number in range(moves):
        if number % _MOVES_BETWEEN_ADAPTATIONS == 0 and len(search.weights):
            _adapt_weight(search, level)
        slot, leaving, entering = NO_SLOT, NO_ITEM, NO_ITEM
        is_transfer = (below(random, 100) < mix.transfer or level.keeps_selection) and len(pool) > 0
        urgency = mix.urgent_transfer if is_transfer else mix.urgent_exchange
        if search.counts[OVERLOADED] and below(random, 100) < urgency:
            slot = next_member(state, search.overloaded[below(random, search.counts[OVERLOADED])])
        if is_transfer:
            slot = pool[below(random, len(pool))] if slot == NO_SLOT else slot
            length, overload = _transfer(data, state, guide, search, slot)
        else:
            leaving, entering = _draw_items(data, state, guide, search, slot)
            if data.bundles.is_used and _is_for_bundles(
                data, state, guide, search, level, leaving, entering
            ):
                leaving = entering = NO_ITEM
            length, overload = _exchange(data, state, guide, search, leaving, entering)
        if length >= 0:
            move = Move(search.slots, search.targets, length, leaving, entering)
            _attempt(data, state, guide, search, level, move, overload)
        is_better = search.scores[SCORE] > search.scores[BEST_SCORE]
        if (
            is_better
            and not search.counts[OVERLOADED]
            and len(state.where) <= _MOST_SLOTS_TO_RECORD
        ):
            _record(state, search)


@step
def _transfer(
    data: ProblemData, state: State, guide: Guide, search: SearchState, slot: int
) -> Proposal:
    """A move within one constraint."""
    if state.where[slot] < 0:
        return NOTHING
    draw, second = below(search.random, 100), NO_SLOT
    if below(search.random, 100) < guide.mix.double_transfer and state.following[slot] != slot:
        second = state.following[slot]
    if draw < guide.mix.blind_transfer and draw % 2 == 0:
        return propose_relocate(data, state, guide, search, slot, second)
    return propose_swap(data, state, guide, search, slot, second, draw)


@step
def _draw_items(
    data: ProblemData, state: State, guide: Guide, search: SearchState, urgent: int
) -> tuple[int, int]:
    """An item to drop and an item to add. Either may be NO_ITEM."""
    core, mix, random = guide.core, guide.mix, search.random
    if urgent != NO_SLOT:
        item = int(data.item[urgent])
    elif below(random, 16):
        item = core[below(random, len(core))]
    else:
        item = below(random, len(state.selected))
    draw = below(random, 100)
    if not state.selected[item] and not within_limits(data.rows, state, item, NO_ITEM):
        return member_of_full_row(data, state, search, item), item
    if draw < mix.one_sided:
        return (item, NO_ITEM) if state.selected[item] else (NO_ITEM, item)
    other = core[below(random, len(core))]
    slot = data.first_slot[item]
    is_waiting = not state.selected[item] and data.eligibility.is_used
    if is_waiting and slot < data.first_slot[item + 1] and is_narrow(data.eligibility, slot):
        # Any other item is unlikely to hold room that this one may use.
        held = next_member(state, some_bin(data, search, slot))
        return (NO_ITEM if held == NO_SLOT else int(data.item[held])), item
    if not state.selected[item]:
        item, other = other, item
    if not state.selected[item]:
        return NO_ITEM, other
    if draw >= mix.one_sided + mix.blind_replace:
        other = item_to_fill_room_of(data, state, guide, search, item)
    return (NO_ITEM, NO_ITEM) if state.selected[other] else (item, other)


@step
def _is_for_bundles(
    data: ProblemData,
    state: State,
    guide: Guide,
    search: SearchState,
    level: Level,
    leaving: int,
    entering: int,
) -> bool:
    """Whether the exchange would open or close a bundle. If so, it is dealt with here."""
    bundles, out, new, work = data.bundles, wide(NO_ITEM), wide(NO_ITEM), 0
    if leaving != NO_ITEM:
        out = unit_to_drop(data.disruption, bundles, state, leaving)
        if out == NO_ITEM:
            return True
    if entering != NO_ITEM:
        new = unit_to_add(bundles, state, entering)
    for unit in (out, new):
        for entry in range(
            bundles.groups.first[unit], bundles.groups.first[unit + 1] * (unit >= 0)
        ):
            group = bundles.groups.entries[entry]
            work += 1 + bundles.members.first[group + 1] - bundles.members.first[group]
    # A bundle is drawn through any member, and costs a step for each. So most draws are skipped.
    is_own = out != NO_ITEM and new != NO_ITEM and head_of(bundles, new) == out
    if work and not is_own and below(search.random, work) < _STEPS_AFFORDED:
        exchange_units(data, state, guide, search, level, out, new)
    return work > 0


@step
def _exchange(
    data: ProblemData, state: State, guide: Guide, search: SearchState, leaving: int, entering: int
) -> Proposal:
    """A move that changes the selection."""
    if leaving == entering:
        return NOTHING
    if data.reassignment.has_start and not may_toggle(data.disruption, leaving, entering):
        return NOTHING  # before any bins are drawn for it
    if leaving == NO_ITEM:
        return propose_insert(data, state, guide, search, entering)
    if entering == NO_ITEM:
        return propose_remove(data, state, guide, search, leaving)
    return propose_replace(data, state, guide, search, leaving, entering)


@step
def _attempt(
    data: ProblemData,
    state: State,
    guide: Guide,
    search: SearchState,
    level: Level,
    move: Move,
    overload: float,
) -> None:
    if is_barred(data, move):
        return
    gain, disruptions = evaluate(data, state, move)
    room = -guide.room_costs[move.leaving] if move.leaving != NO_ITEM else 0.0
    room += guide.room_costs[move.entering] if move.entering != NO_ITEM else 0.0
    change = gain - level.room_charge * room - level.penalty * overload
    change -= level.disruption_charge * disruptions
    if not accepts(search, level, change) or not is_allowed(data, state, move):
        return
    if state.disrupted[0] + disruptions > data.disruption.budget:
        search.counts[REFUSED] += 1
        return
    is_transfer, sources = move.leaving == move.entering, search.sources
    take_out(data, state, move, sources)
    for at in range(0 if is_transfer else move.length):
        if sources[at] >= 0:
            note_change(state, guide, search, data.constraint[move.slots[at]], sources[at])
    put_in(data, state, move, disruptions)
    search.scores[SCORE] += gain
    if is_transfer:  # Its first step names both of its bins.
        note_change(state, guide, search, data.constraint[move.slots[0]], sources[0])
    for at in range(1 if is_transfer else move.length):
        if move.targets[at] >= 0:
            note_change(state, guide, search, data.constraint[move.slots[at]], move.targets[at])


@hot_kernel
def shed_overload(data: ProblemData, state: State, guide: Guide, search: SearchState) -> None:
    """Drop items until every bin holds. Only a slot that has left its origin is taken, and there
    always is one, so this disrupts nothing more unless a bundle must go with it."""
    while search.counts[OVERLOADED]:
        item = _cheapest_relief(data, state, guide, search.overloaded[0])
        unit = unit_to_drop(data.disruption, data.bundles, state, item)
        search.counts[LOGGED] = 0
        drop_unit(data, state, guide, search, unit if unit != NO_ITEM else _whole(data, item))
        note_logged(data, state, guide, search)


@step
def _whole(data: ProblemData, item: int) -> int:
    head = head_of(data.bundles, item)
    return item if head == NO_ITEM else head


@step
def _cheapest_relief(data: ProblemData, state: State, guide: Guide, bin_: int) -> int:
    best, least = NO_ITEM, np.inf
    slot = state.member[bin_]
    while True:
        item, relief = wide(data.item[slot]), 1e-30
        for resource in range(data.weights.shape[1]):
            eased = min(data.weights[slot, resource], max(0, -state.room[bin_, resource]))
            relief += eased * guide.prices[data.constraint[slot], resource]
        loss = min(1e300, loss_of_dropping(data, state, item) / relief)
        if not (data.disruption.settled[slot] and data.origin[slot] == bin_) and loss < least:
            best, least = item, loss
        slot = state.following[slot]
        if slot == state.member[bin_]:
            return best


@step
def _record(state: State, search: SearchState) -> None:
    search.scores[BEST_SCORE] = search.scores[SCORE]
    for slot in range(len(state.where)):
        search.best_where[slot] = state.where[slot]
    for item in range(len(state.selected)):
        search.best_selected[item] = state.selected[item]


@step
def _adapt_weight(search: SearchState, level: Level) -> None:
    """The penalty of a bin that stays overloaded rises, until the overload goes elsewhere."""
    bin_ = below(search.random, len(search.weights))
    if search.overloaded_at[bin_] >= 0:
        search.weights[bin_] = min(_MOST_WEIGHT, search.weights[bin_] * (1 + level.adaptation))
    else:
        search.weights[bin_] = max(1.0, search.weights[bin_] * (1 - level.adaptation / 10))

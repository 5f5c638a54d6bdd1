"""The inner loop of the annealing."""

import numpy as np

from mkcp_engine.model.compiled import hot_kernel, step
from mkcp_engine.model.draws import below
from mkcp_engine.model.layout import Space, Worth
from mkcp_engine.model.state import NO_ITEM, NO_SLOT, State, has_moved, lift, toggle
from mkcp_engine.model.terms import Terms
from mkcp_engine.search.exchanges import propose_exchange, try_exchange
from mkcp_engine.search.trades import try_trade
from mkcp_engine.search.walk import (
    BEST_SCORE,
    OVERLOADED,
    SCORE,
    Guide,
    Heat,
    Walk,
    next_member,
    note_change,
)

_MOST_SLOTS_TO_RECORD = 4096
_MOVES_BETWEEN_PRESSES = 16
_MOST_PRESSURE = 1e3


@hot_kernel
def sweep(
    space: Space,
    worth: Worth,
    terms: Terms,
    state: State,
    guide: Guide,
    walk: Walk,
    heat: Heat,
    moves: int,
) -> None:
    """Try so many moves. In a small problem, remember the best valid packing on the way."""
    pool = guide.slot_trees.members
    for move in range(moves):
        if move % _MOVES_BETWEEN_PRESSES == 0 and len(walk.pressure):
            _press(walk, heat)
        slot = NO_SLOT
        is_trade = (below(walk.dice, 100) < guide.mix.trade or heat.is_holding) and len(pool) > 0
        urgency = guide.mix.urgent_trade if is_trade else guide.mix.urgent_exchange
        if walk.counts[OVERLOADED] and below(walk.dice, 100) < urgency:
            slot = next_member(state, walk.overloaded[below(walk.dice, walk.counts[OVERLOADED])])
        if is_trade:
            slot = pool[below(walk.dice, len(pool))] if slot == NO_SLOT else slot
            if state.where[slot] >= 0:
                try_trade(space, terms, state, guide, walk, heat, slot)
        else:
            if slot != NO_SLOT:
                item = space.item[slot]
            elif below(walk.dice, 16):
                item = guide.core[below(walk.dice, len(guide.core))]
            else:
                item = below(walk.dice, len(state.selected))
            leaving, entering = propose_exchange(space, worth, state, guide, walk, item)
            if leaving != entering:
                try_exchange(space, worth, terms, state, guide, walk, heat, leaving, entering)
        is_better = walk.scores[SCORE] > walk.scores[BEST_SCORE] and not walk.counts[OVERLOADED]
        if is_better and len(state.where) <= _MOST_SLOTS_TO_RECORD:
            _record(state, walk)


@hot_kernel
def shed_overload(
    space: Space, worth: Worth, terms: Terms, state: State, guide: Guide, walk: Walk
) -> None:
    """Drop items until every bin holds. Only a slot that has left its origin is taken, and there
    always is one, so this disrupts nothing more."""
    while walk.counts[OVERLOADED]:
        item = _cheapest_relief(space, terms, state, guide, walk.overloaded[0])
        state.disrupted[0] += terms.protected[item]
        state.disrupted[0] -= has_moved(space, terms, state, item, NO_SLOT)
        toggle(worth, state, item)
        for slot in range(space.first_slot[item], space.first_slot[item + 1]):
            bin_ = state.where[slot]
            lift(space, state, slot)
            note_change(state, guide, walk, space.constraint[slot], bin_)


@step
def _cheapest_relief(space: Space, terms: Terms, state: State, guide: Guide, bin_: int) -> int:
    best, least = NO_ITEM, np.inf
    slot = state.member[bin_]
    while True:
        item, relief = space.item[slot], 1e-30
        for resource in range(space.weights.shape[1]):
            eased = min(space.weights[slot, resource], max(0, -state.room[bin_, resource]))
            relief += eased * guide.prices[space.constraint[slot], resource]
        loss = (state.gains[item] + terms.evict_costs[item]) / relief
        loss = 1e300 if terms.pinned[item] else loss
        if not (terms.settled[slot] and space.origin[slot] == bin_) and loss < least:
            best, least = item, loss
        slot = state.following[slot]
        if slot == state.member[bin_]:
            return best


@step
def _record(state: State, walk: Walk) -> None:
    walk.scores[BEST_SCORE] = walk.scores[SCORE]
    for slot in range(len(state.where)):
        walk.best_where[slot] = state.where[slot]
    for item in range(len(state.selected)):
        walk.best_selected[item] = state.selected[item]


@step
def _press(walk: Walk, heat: Heat) -> None:
    """A bin that stays overloaded is fined more and more, until the overload goes elsewhere."""
    bin_ = below(walk.dice, len(walk.pressure))
    if walk.overloaded_at[bin_] >= 0:
        walk.pressure[bin_] = min(_MOST_PRESSURE, walk.pressure[bin_] * (1 + heat.pressing))
    else:
        walk.pressure[bin_] = max(1.0, walk.pressure[bin_] * (1 - heat.pressing / 10))

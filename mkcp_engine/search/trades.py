"""Moves within one constraint: one or two slots leave a bin, and at most one comes back."""

from mkcp_engine.model.compiled import step
from mkcp_engine.model.draws import below
from mkcp_engine.model.layout import Space, fits_in
from mkcp_engine.model.state import NO_SLOT, State, has_moved, lift, may_enter, put
from mkcp_engine.model.terms import Terms
from mkcp_engine.search.neighbours import near
from mkcp_engine.search.walk import (
    REFUSED,
    SCORE,
    Guide,
    Heat,
    Walk,
    accepts,
    added_overload,
    next_member,
    note_change,
    some_bin,
)


@step
def try_trade(
    space: Space, terms: Terms, state: State, guide: Guide, walk: Walk, heat: Heat, slot: int
) -> None:
    """Most trades look for the partner that would fill the slot's bin exactly. The misfit then
    hops to the partner's bin, where it may cancel another."""
    source, constraint = state.where[slot], space.constraint[slot]
    width, kind = space.weights.shape[1], below(walk.dice, 100)
    second = NO_SLOT
    if below(walk.dice, 100) < guide.mix.double_trade and state.following[slot] != slot:
        second = state.following[slot]
    for resource in range(width):
        walk.shift[resource] = space.weights[slot, resource]
        if second != NO_SLOT:
            walk.shift[resource] += space.weights[second, resource]
    if kind < guide.mix.blind_trade:
        target = some_bin(space.first_bin, walk, constraint)
        if terms.has_start and space.origin[slot] >= 0 and space.origin[slot] != source:
            target = space.origin[slot]
        partner = next_member(state, target) if kind % 2 else NO_SLOT
    else:
        for resource in range(width):
            walk.wanted[resource] = walk.shift[resource] + state.room[source, resource]
        if width > 1 and kind < guide.mix.blind_trade + guide.mix.lighter_trade:
            for resource in range(width):
                walk.wanted[resource] -= max(0, state.room[source, resource])
        partner = near(guide.slot_trees, constraint, walk.wanted, walk.dice)
        target = state.where[partner] if partner != NO_SLOT else -1
    if target < 0 or target == source:
        return
    overload = 0.0
    for resource in range(width):
        shift = walk.shift[resource]
        if partner != NO_SLOT:
            shift -= space.weights[partner, resource]
        added = added_overload(state.room[target, resource], shift) * walk.pressure[target]
        added += added_overload(state.room[source, resource], -shift) * walk.pressure[source]
        overload += added * guide.prices[constraint, resource]
    cost, disrupted = 0.0, 0
    # Adding zero widens each number to one type, which Numba needs in order to loop over them.
    moves = ((slot, target + 0), (second + 0, target + 0), (partner + 0, source + 0))
    if terms.has_start:
        for moving, bin_ in moves:
            if moving != NO_SLOT:
                leaves = _leaves_origin(space, state, moving, bin_)
                if terms.fixed[moving]:
                    return
                is_choice = leaves != 0 and terms.settled[moving]
                if is_choice and not has_moved(space, terms, state, space.item[moving], moving):
                    disrupted += leaves
                cost += leaves * terms.move_costs[moving]
    if not accepts(walk, heat, -heat.fine * overload - cost - heat.fee * disrupted):
        return
    if not _may_go(space, state, slot, target, partner, NO_SLOT):
        return
    if second != NO_SLOT and not _may_go(space, state, second, target, partner, NO_SLOT):
        return
    if partner != NO_SLOT and not _may_go(space, state, partner, source, slot, second):
        return
    if state.disrupted[0] + disrupted > terms.budget:
        walk.counts[REFUSED] += 1
        return
    for moving, bin_ in moves:
        if moving != NO_SLOT:
            lift(space, state, moving)
            put(space, state, moving, bin_)
    state.disrupted[0] += disrupted
    walk.scores[SCORE] -= cost
    note_change(state, guide, walk, constraint, source)
    note_change(state, guide, walk, constraint, target)


@step
def _leaves_origin(space: Space, state: State, slot: int, bin_: int) -> int:
    """1 if going to `bin_` takes the slot from its origin, and −1 if it brings it back."""
    return int(state.where[slot] == space.origin[slot]) - int(bin_ == space.origin[slot])


@step
def _may_go(space: Space, state: State, slot: int, bin_: int, leaving: int, too: int) -> bool:
    fits = fits_in(space.weights, slot, space.capacities, bin_)
    return fits and may_enter(space, state, slot, bin_, leaving, too)

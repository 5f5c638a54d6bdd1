"""Fits slots into a given set of bins: they go in regardless, and the overload is then moved out.

This is guided local search. An overfull bin makes its best relocation or swap with a few others. If
none helps, its overload comes to weigh more, until passing it on does.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.disruption import added_disruptions
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import RandomState, below, hot_kernel, step, subroutine, wide
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, Move, State
from mkcp_engine.costs.reassignment import added_cost
from mkcp_engine.problem.data import ProblemData, lift, put
from mkcp_engine.problem.dispatch import is_allowed

OVERFULL, BUDGET = range(2)  # places in `counts`
_PARTNERS, _MOST_RESIDENTS = 32, 48
_WEIGHT_STEP = 0.05
_NOISE = 1e-12


@by_reference
class Search(NamedTuple):
    bins: Ints  # the open ones, by constraint and kind
    spans: Ints  # by bin: where those of its kind begin and end in `bins`, and of its constraint
    may_move: Bools  # by slot
    ranks: Floats  # by bin: a slot that may not have downtime only descends from an open origin
    scales: Floats  # by bin and resource: what makes amounts comparable
    weights: Floats  # by bin and resource
    overfull: Ints  # bins; some may have been relieved since
    is_listed: Bools  # by bin
    counts: Ints
    allowance: Floats  # one number: what further moves may cost
    slots: Ints  # of the move in hand
    targets: Ints
    random: RandomState


@hot_kernel
def shift_all(data: ProblemData, state: State, slots: Ints, where: Indices) -> None:
    """With no check, and no count of disruptions."""
    for slot in slots:
        if state.where[slot] >= 0:
            lift(data, state, slot)
    for slot in slots:
        if where[slot] >= 0:
            put(data, state, slot, where[slot])


@hot_kernel
def insert(data: ProblemData, state: State, search: Search, slots: Ints, near: Indices) -> int:
    """Each goes to the roomiest of some bins, mostly of the kind of its entry in `near`. Returns
    how many it placed before one that the rules keep out of every open bin."""
    for done, slot in enumerate(slots):
        best, most, spans = wide(NO_BIN), -np.inf, search.spans[near[slot]]
        for turn in range(3):  # The last looks at all.
            low, high = (spans[0], spans[1]) if turn == 0 else (spans[2], spans[3])
            count = high - low if turn == 2 else min(high - low, 2 * _PARTNERS)
            first = below(search.random, high - low)
            for tried in range(count if turn < 2 or best == NO_BIN else 0):
                bin_ = search.bins[low + (first + tried) % (high - low)]
                score = _roominess(data, state, search, slot, bin_)
                if score > most and _may(data, state, search, slot, bin_, wide(NO_SLOT)):
                    best, most = bin_, score
        if best == NO_BIN:
            return done
        _make(data, state, search, slot, best, wide(NO_SLOT))
    return len(slots)


@step
def _roominess(data: ProblemData, state: State, search: Search, slot: int, bin_: int) -> float:
    """The least share of a resource that would be left, or else minus the overload."""
    least, overload = 1.0, 0.0
    for resource in range(data.weights.shape[1]):
        weight = data.weights[slot, resource]
        if weight > 0:
            left = state.room[bin_, resource] - weight
            least = min(least, left / max(1, data.capacities[bin_, resource]))
            overload += min(weight, max(0, -left)) * search.scales[bin_, resource]
    return -overload if overload > 0 else least


@hot_kernel
def relieve(data: ProblemData, state: State, search: Search, effort: int) -> int:
    """Until no bin is overfull, or so many moves have been weighed. Returns the effort left."""
    while search.counts[OVERFULL] and effort > 0:
        at = below(search.random, search.counts[OVERFULL])
        bin_ = search.overfull[at]
        if _is_overfull(state, bin_):
            effort -= _relieve_bin(data, state, search, bin_)
        else:
            search.counts[OVERFULL] -= 1
            search.overfull[at] = search.overfull[search.counts[OVERFULL]]
            search.is_listed[bin_] = False
    return effort


@step
def _relieve_bin(data: ProblemData, state: State, search: Search, bin_: int) -> int:
    side = 2 * below(search.random, 2)
    low, high = search.spans[bin_, side], search.spans[bin_, side + 1]
    first, effort = below(search.random, high - low), _PARTNERS
    least, is_clean = -_NOISE, False
    best = wide(NO_SLOT), wide(NO_BIN), wide(NO_SLOT)
    for tried in range(min(high - low, _PARTNERS)):
        target, slot = search.bins[low + (first + tried) % (high - low)], wide(state.member[bin_])
        for _ in range(_MOST_RESIDENTS if target != bin_ else 0):
            other = wide(NO_SLOT)
            for _ in range(_MOST_RESIDENTS if _is_movable(data, state, search, slot) else 0):
                if other == NO_SLOT or _is_movable(data, state, search, other):
                    change, plain, added = _change(data, state, search, slot, target, other)
                    is_paid = _is_home(data, state, slot) or _is_home(data, state, other)
                    # A paid move must end overload, and not just pass it on.
                    is_due = change < least and not (is_paid and plain > -_NOISE)
                    if is_due and _may(data, state, search, slot, target, other):
                        least, is_clean, best = change, added <= 0, (slot, target, other)
                effort += 1
                is_first = other == NO_SLOT
                other = wide(state.member[target] if is_first else state.following[other])
                if other == NO_SLOT or (not is_first and other == state.member[target]):
                    break
            slot = wide(state.following[slot])
            if slot == state.member[bin_]:
                break
        state.member[bin_] = slot  # A long ring is seen from another end next time.
        if is_clean:
            break
    if best[0] != NO_SLOT:
        _make(data, state, search, best[0], best[1], best[2])
    for resource in range(state.room.shape[1] if best[0] == NO_SLOT else 0):
        search.weights[bin_, resource] += _WEIGHT_STEP * (state.room[bin_, resource] < 0)
    return effort


@step
def _change(
    data: ProblemData, state: State, search: Search, slot: int, target: int, other: int
) -> tuple[float, float, float]:
    """In the weighted overload, in the plain one, and in that of the target."""
    source, weighted, plain, added = state.where[slot], 0.0, 0.0, 0.0
    for resource in range(data.weights.shape[1]):
        shift = data.weights[slot, resource] - (data.weights[other, resource] if other >= 0 else 0)
        here, there = state.room[source, resource], state.room[target, resource]
        own = (max(0, -here - shift) - max(0, -here)) * search.scales[source, resource]
        far = (max(0, shift - there) - max(0, -there)) * search.scales[target, resource]
        weighted += own * search.weights[source, resource] + far * search.weights[target, resource]
        plain, added = plain + own + far, added + far
    return weighted, plain, added


@step
def _is_overfull(state: State, bin_: int) -> bool:
    is_overfull = False
    for resource in range(state.room.shape[1]):
        is_overfull |= state.room[bin_, resource] < 0
    return is_overfull


@step
def _is_home(data: ProblemData, state: State, slot: int) -> bool:
    return bool(slot >= 0 and state.where[slot] == data.origin[slot])


@step
def _is_movable(data: ProblemData, state: State, search: Search, slot: int) -> bool:
    return bool(
        search.may_move[slot] and (search.allowance[0] > 0 or not _is_home(data, state, slot))
    )


@step
def _move_of(state: State, search: Search, slot: int, target: int, other: int) -> Move:
    """`other` is a slot of the target that takes its place, or NO_SLOT."""
    search.slots[0], search.slots[1] = slot, other
    search.targets[0], search.targets[1] = target, state.where[slot]
    return Move(search.slots, search.targets, 1 + (other >= 0), wide(NO_ITEM), wide(NO_ITEM))


@subroutine
def _price(
    data: ProblemData, state: State, search: Search, slot: int, target: int, other: int
) -> tuple[int, float]:
    """In disruptions and in costs. A slot that is in no bin has been paid for."""
    if not data.reassignment.has_start or state.where[slot] < 0:
        return 0, 0.0
    move = _move_of(state, search, slot, target, other)
    disruptions, charge = added_disruptions(data.disruption, state, move)
    return disruptions, charge + added_cost(data.reassignment, state, move)


@subroutine
def _may(
    data: ProblemData, state: State, search: Search, slot: int, target: int, other: int
) -> bool:
    move, costs = _move_of(state, search, slot, target, other), data.reassignment
    for at in range(move.length):
        own = move.slots[at]
        origin, is_dear = data.origin[own], costs.downtime_costs[own] > 0 or costs.has_floor[own]
        if origin >= 0 and is_dear and search.ranks[move.targets[at]] > search.ranks[origin]:
            return False
    if not is_allowed(data, state, move):
        return False
    disruptions, cost = _price(data, state, search, slot, target, other)
    is_within = disruptions <= 0 or state.disrupted[0] + disruptions <= search.counts[BUDGET]
    return is_within and cost <= max(0.0, search.allowance[0])


@subroutine
def _make(
    data: ProblemData, state: State, search: Search, slot: int, target: int, other: int
) -> None:
    disruptions, cost = _price(data, state, search, slot, target, other)
    state.disrupted[0] += disruptions
    search.allowance[0] -= cost
    source = state.where[slot]
    if source >= 0:
        lift(data, state, slot)
    if other >= 0:
        lift(data, state, other)
        put(data, state, other, source)
    put(data, state, slot, target)
    if not search.is_listed[target] and _is_overfull(state, target):
        search.is_listed[target] = True
        search.overfull[search.counts[OVERFULL]] = target
        search.counts[OVERFULL] += 1

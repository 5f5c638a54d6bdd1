"""Keeps the fullest bins as empty as can be, by relocations and swaps of loose slots."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.compiled import RandomState, below, hot_kernel, new_random_state, step, wide
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, Move, State
from mkcp_engine.problem.data import ProblemData, lift, put
from mkcp_engine.problem.dispatch import is_allowed
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.repacking.repacker import BinGroups, loose_slots

_MOST_PASSES, _PARTNERS, _MOST_RESIDENTS = 24, 8, 16
_SLOTS_BETWEEN_CLOCK_READS = 4_096


def level(start: Packing, is_open: Bools, rng: np.random.Generator, deadline: Deadline) -> Packing:
    packing, loose = start.copy(), loose_slots(start)
    bins, spans = BinGroups(start.problem, rng).among(is_open)
    slots, random, buffer = np.flatnonzero(loose), new_random_state(rng), np.zeros(4, np.int64)
    arrays = start.problem.data, packing.state, loose, bins, spans, buffer, random
    for _ in range(_MOST_PASSES):
        moves = 0
        for first in range(0, len(slots), _SLOTS_BETWEEN_CLOCK_READS):
            moves += _level(*arrays, slots[first : first + _SLOTS_BETWEEN_CLOCK_READS])
            if deadline.passed:
                return packing
        if not moves and len(bins) <= _PARTNERS:
            break
    return packing


@hot_kernel
def _level(
    data: ProblemData,
    state: State,
    loose: Bools,
    bins: Ints,
    spans: Ints,
    buffer: Ints,
    random: RandomState,
    slots: Ints,
) -> int:
    moves = 0
    for slot in slots:
        source, side = wide(state.where[slot]), 2 * below(random, 2)
        side = 2 if spans[source, 3] - spans[source, 2] <= _PARTNERS else side
        low, high = spans[source, side], spans[source, side + 1]
        first, least, best = below(random, high - low), -1e-15, (wide(NO_BIN), wide(NO_SLOT))
        for tried in range(min(high - low, _PARTNERS)):
            target, other = bins[low + (first + tried) % (high - low)], wide(NO_SLOT)
            for _ in range(_MOST_RESIDENTS if source != target != data.origin[slot] else 0):
                is_free = other < 0 or (loose[other] and data.origin[other] != source)
                change = _change(data, state, slot, target, other) if is_free else np.inf
                if change < least and _may(data, state, buffer, slot, target, other):
                    least, best = change, (target, other)
                is_first = other == NO_SLOT
                other = wide(state.member[target] if is_first else state.following[other])
                if other == NO_SLOT or (not is_first and other == state.member[target]):
                    break
        if best[0] != NO_BIN:
            lift(data, state, slot)
            if best[1] != NO_SLOT:
                lift(data, state, best[1])
                put(data, state, best[1], source)
            put(data, state, slot, best[0])
            moves += 1
    return moves


@step
def _may(data: ProblemData, state: State, buffer: Ints, slot: int, target: int, other: int) -> bool:
    buffer[0], buffer[1], buffer[2], buffer[3] = slot, other, target, state.where[slot]
    move = Move(buffer[:2], buffer[2:], wide(1 + (other >= 0)), wide(NO_ITEM), wide(NO_ITEM))
    return is_allowed(data, state, move)


@step
def _change(data: ProblemData, state: State, slot: int, target: int, other: int) -> float:
    """Infinite if either bin would be overfull."""
    source, change = state.where[slot], 0.0
    for resource in range(data.weights.shape[1]):
        shift = data.weights[slot, resource] - (data.weights[other, resource] if other >= 0 else 0)
        here, there = state.room[source, resource], state.room[target, resource]
        if not -here <= shift <= there:
            return np.inf
        own, far = data.capacities[source, resource], data.capacities[target, resource]
        change += _strain(own, here + shift) - _strain(own, here)
        change += _strain(far, there - shift) - _strain(far, there)
    return change


@step
def _strain(capacity: int, room: int) -> float:
    """A high power of the share in use, so that the fullest bins count most."""
    share = (capacity - room) / max(1, capacity)
    return share**20 + 1e-6 * share * share

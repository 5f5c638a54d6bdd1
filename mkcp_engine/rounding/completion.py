"""Bin completion: fills one bin after another, as exactly as the slots that are left allow.

A bin takes some slots at random, and a k-d tree finds the one that best fills the rest. The best
of several tries is kept. First-Fit leaves a little of each bin, and much more with two resources.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.eligibility import is_eligible
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import RandomState, below, hot_kernel, step, subroutine, wide
from mkcp_engine.core.kd_trees import build_trees
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.data import ProblemData

_LEAF = 8
# For each slot, as a share of a bin: small ones are needed to the end. One resource needs less.
_TOLL = 7e-3
_FRESH_TRIES = 4  # The first ones begin with an empty bin, and then one in so many.
_TRIES, _DRAWS = 48, 4
_AMBITION = 1.01  # Each bin takes this much more than its share, so that the spare room gathers.
_GOOD_ENOUGH = 5e-5  # of a bin, times the cube of the number of resources
_MOST_UNDONE, _GIANTS = 4, 256


@by_reference
class _Stock(NamedTuple):
    """Slots are numbered by their place in the tree. Its nodes are numbered as in a heap."""

    slots: Ints
    weights: Floats  # scaled, like all amounts here
    least: Floats  # by node and resource
    most: Floats
    counts: Ints  # by node: its slots that are left
    left: Ints  # a list of those
    place: Ints  # by slot: in that list
    is_out: Bools  # by slot: it is packed, or in the bin in hand
    stack: Ints
    giants: Ints  # all slots, the largest first; those before `giants[-1]` are packed


@by_reference
class _Filling(NamedTuple):
    room: Floats
    need: Floats  # what is missing of the bin's share
    trial: Ints
    best: Ints
    random: RandomState


def complete_bins(
    data: ProblemData, room: Ints, bins: Ints, slots: Ints, random: RandomState
) -> Ints:
    """A bin for each slot, or NO_BIN. It heeds room and eligibility, and changes no packing."""
    is_used = data.weights[slots].any(axis=0)
    # Amounts are below 2⁵³, so scaling by powers of two keeps every fit exact.
    scales = 2.0 ** -np.round(np.log2(np.maximum(1, room[bins].mean(axis=0))))
    weights, rooms = ((each * scales)[:, is_used] for each in (data.weights[slots], room[bins]))
    count, width = weights.shape
    order = build_trees([(np.arange(count), weights, np.ones(width))]).members.astype(np.int64)
    nodes = 2 << (max(1, -(-count // _LEAF)) - 1).bit_length()
    stock = _Stock(
        slots[order],
        np.ascontiguousarray(weights[order]),
        *(np.full((nodes, width), np.inf), np.zeros((nodes, width)), np.zeros(nodes, np.int64)),
        *(np.arange(count), np.arange(count), np.zeros(count, np.bool_), np.zeros(384, np.int64)),
        np.append(np.argsort(-weights[order].max(axis=1), kind="stable"), 0),
    )
    trial, best = np.zeros((2, count + 1), np.int64)
    filling = _Filling(np.zeros(width), np.zeros(width), trial, best, random)
    found, targets = np.full(count, NO_BIN), np.empty(count, np.int64)
    totals = np.array([weights.sum(axis=0), rooms.sum(axis=0)])
    _complete(data, stock, filling, bins, np.ascontiguousarray(rooms), totals, found)
    targets[order] = found
    return targets


@hot_kernel
def _complete(
    data: ProblemData,
    stock: _Stock,
    filling: _Filling,
    bins: Ints,
    rooms: Floats,
    totals: Floats,
    found: Ints,
) -> None:
    width = rooms.shape[1]
    for slot in range(len(found)):
        _count(stock, slot, wide(1))
    for at in range(len(bins)):
        for resource in range(width):
            room, share = rooms[at, resource], totals[0, resource] / (totals[1, resource] + 1e-12)
            filling.room[resource], filling.need[resource] = (
                room,
                room * min(1.0, _AMBITION * share),
            )
            totals[1, resource] -= room
        for member in range(_fill(data, stock, filling, bins[at])):
            slot = filling.best[member]
            found[slot], stock.is_out[slot] = bins[at], True
            last = stock.left[stock.counts[1] - 1]
            stock.left[stock.place[slot]], stock.place[last] = last, stock.place[slot]
            _count(stock, slot, wide(-1))
            for resource in range(width):
                totals[0, resource] -= stock.weights[slot, resource]


@subroutine
def _count(stock: _Stock, slot: int, sign: int) -> None:
    """In each node above it. A node's box never shrinks."""
    node, low, high = 1, 0, len(stock.slots)
    while True:
        stock.counts[node] += sign
        for resource in range(stock.weights.shape[1] if sign > 0 else 0):
            weight = stock.weights[slot, resource]
            stock.least[node, resource] = min(stock.least[node, resource], weight)
            stock.most[node, resource] = max(stock.most[node, resource], weight)
        if high - low <= _LEAF:
            return
        middle = (low + high) >> 1
        node, low, high = (2 * node, low, middle) if slot < middle else (2 * node + 1, middle, high)


@step
def _fill(data: ProblemData, stock: _Stock, filling: _Filling, bin_: int) -> int:
    """Returns how many slots `best` has. Each try undoes the end of the best, and goes on anew."""
    length = best_length = 0
    toll, least, lack = _TOLL * (len(filling.need) - 0.9), np.inf, np.inf
    for attempt in range(_TRIES):
        if not stock.counts[1] or (attempt > 1 and not best_length):
            break
        if lack <= _GOOD_ENOUGH * len(filling.need) ** 3 and attempt > _FRESH_TRIES:
            break
        undone = 1 + below(filling.random, _MOST_UNDONE)
        choices = 1 if len(filling.need) == 1 else 2 << below(filling.random, 4)
        is_fresh = attempt <= _FRESH_TRIES or attempt % _FRESH_TRIES == 0
        while length < (0 if is_fresh else best_length - undone):
            filling.trial[length] = filling.best[length]
            _shift(stock, filling, filling.trial[length], 1.0)
            length += 1
        while True:
            loss = _lack(filling) + toll * (length + 1)
            slot = _best_fit(data, stock, filling, bin_, loss - least)
            if slot >= 0:
                least, best_length = loss - _filled(stock.weights, slot, filling), length + 1
                lack = least - toll * best_length
                for member in range(length):
                    filling.best[member] = filling.trial[member]
                filling.best[length] = slot
            if toll * (length + 2) >= least:
                break
            if length == 0 and attempt % 2:
                slot = _giant(data, stock, filling, bin_)
            if length or (
                attempt and (slot < 0 or attempt % 2 == 0)
            ):  # The first has the best fit.
                slot = _draw(data, stock, filling, bin_, choices)
            if slot < 0:
                break
            filling.trial[length] = slot
            _shift(stock, filling, slot, 1.0)
            length += 1
        while length:
            length -= 1
            _shift(stock, filling, filling.trial[length], -1.0)
    return best_length


@step
def _giant(data: ProblemData, stock: _Stock, filling: _Filling, bin_: int) -> int:
    """One of the largest slots, or −1. Few bins suit those, so they must not be left to the end."""
    giants, count = stock.giants, len(stock.slots)
    for _ in range(_DRAWS):
        at = min(count - 1, giants[-1] + below(filling.random, _GIANTS))
        if stock.is_out[giants[at]] and giants[-1] < count - 1:
            giants[at], giants[giants[-1]] = giants[giants[-1]], giants[at]
            giants[-1] += 1
        elif _is_open(data, stock, filling, giants[at], bin_):
            return int(giants[at])
    return -1


@step
def _shift(stock: _Stock, filling: _Filling, slot: int, sign: float) -> None:
    stock.is_out[slot] = sign > 0
    for resource in range(len(filling.room)):
        filling.room[resource] -= sign * stock.weights[slot, resource]
        filling.need[resource] -= sign * stock.weights[slot, resource]


@step
def _lack(filling: _Filling) -> float:
    total = 0.0
    for need in filling.need:
        total += max(0.0, need)
    return total


@step
def _filled(amounts: Floats, row: int, filling: _Filling) -> float:
    total = 0.0
    for resource in range(len(filling.need)):
        total += min(amounts[row, resource], max(0.0, filling.need[resource]))
    return total


@step
def _fits(amounts: Floats, row: int, filling: _Filling) -> bool:
    fits = True
    for resource in range(len(filling.room)):
        fits &= amounts[row, resource] <= filling.room[resource]
    return fits


@step
def _is_open(data: ProblemData, stock: _Stock, filling: _Filling, slot: int, bin_: int) -> bool:
    return (
        not stock.is_out[slot]
        and _fits(stock.weights, slot, filling)
        and is_eligible(data.eligibility, stock.slots[slot], bin_)
    )


@step
def _draw(data: ProblemData, stock: _Stock, filling: _Filling, bin_: int, choices: int) -> int:
    """Of some slots that fit, the one that is most in the proportions of the need. Or −1."""
    best, most, seen = -1, -np.inf, 0
    for _ in range(_DRAWS + 2 * choices):
        slot = stock.left[below(filling.random, stock.counts[1])]
        if _is_open(data, stock, filling, slot, bin_):
            along, length = 0.0, 1e-30
            for resource in range(len(filling.need)):
                along += stock.weights[slot, resource] * filling.need[resource]
                length += stock.weights[slot, resource] ** 2
            if along / np.sqrt(length) > most:
                best, most = slot, along / np.sqrt(length)
            seen += 1
            if seen == choices:
                break
    return best


@subroutine
def _best_fit(data: ProblemData, stock: _Stock, filling: _Filling, bin_: int, floor: float) -> int:
    """The slot that fills most of the need, if that is more than `floor`. Or −1."""
    best, stack, depth = -1, stock.stack, 3
    stack[0], stack[1], stack[2] = 1, 0, len(stock.slots)
    while depth:
        depth -= 3
        node, low, high = stack[depth], stack[depth + 1], stack[depth + 2]
        if not (stock.counts[node] and _fits(stock.least, node, filling)):
            continue
        if _filled(stock.most, node, filling) <= floor + 1e-12:
            continue
        if high - low > _LEAF:
            middle = (low + high) >> 1
            stack[depth], stack[depth + 2] = 2 * node, middle
            stack[depth + 3], stack[depth + 4], stack[depth + 5] = 2 * node + 1, middle, high
            depth += 6
            continue
        for slot in range(low, high):
            filled = _filled(stock.weights, slot, filling)
            if filled > floor + 1e-12 and _is_open(data, stock, filling, slot, bin_):
                best, floor = slot, filled
    return best

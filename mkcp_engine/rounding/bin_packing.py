"""Bin packing in each block (Step 5 of Algorithm 2), by the proof of the grouping lemma.

Bins take the types of the LP's configurations, heavy items take the seats that those types hold,
and light items follow by First-Fit.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints, offsets
from mkcp_engine.core.compiled import hot_kernel, new_random_state, step
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, State
from mkcp_engine.core.workers import ALONE, Workers
from mkcp_engine.problem.bin_index import BinIndex, balanced_fit, build_index, first_fit, refresh
from mkcp_engine.problem.data import ProblemData, can_take, lift, put
from mkcp_engine.problem.packing import Packing
from mkcp_engine.rounding.association import Association
from mkcp_engine.rounding.completion import complete_bins
from mkcp_engine.rounding.grouping import LIGHT

_COMPLETED, _BY_TYPES, _FIRST_FIT, _BALANCED = range(4)
_LEAST_BINS, _LEAST_SLOTS_A_BIN = 2, 3  # for bin completion
_WELL_PACKED = 0.006  # of the weight, left out
_SEATS_TRIED = 8
_LIKELY_FILL = 0.997


@by_reference
class Seats(NamedTuple):
    """Places for heavy items in a block's bins, largest first."""

    bins: Ints
    sizes: Ints
    groups: Ints  # the group that the LP had sitting there
    resource: int


def pack_blocks(
    packing: Packing,
    associations: list[Association],
    sampled: Bools,
    priorities: Floats,
    rng: np.random.Generator,
    workers: Workers = ALONE,
) -> None:
    """Give bins to the sampled items' slots, as far as their blocks hold them."""
    data, state = packing.problem.data, packing.state
    blocks = [each.block for each in associations]
    owner = np.full(len(data.capacities), len(blocks))
    for number, block in enumerate(blocks):
        owner[block.bins] = number
    index = build_index(data, state, np.argsort(owner, kind="stable"))
    first = offsets([len(block.bins) for block in blocks])
    reserved = np.zeros(len(data.capacities), np.int64)
    randoms = [new_random_state(rng) for _ in blocks]

    def prepare(number: int) -> tuple[Ints, Ints, Ints, Ints]:
        each = associations[number]
        chosen, bins = each.is_member & sampled[data.item[each.block.slots]], each.block.bins
        slots, targets = each.block.slots[chosen], np.zeros(0, np.int64)
        order, safe = _packing_order(packing, bins, slots, priorities)
        is_light = len(safe) >= _LEAST_SLOTS_A_BIN * len(bins) and data.weights[safe].any()
        if is_light and len(bins) >= _LEAST_BINS and not data.spread.is_used:
            targets = complete_bins(data, state.room, bins, safe, randoms[number])
        return slots, each.groups[chosen], order, targets

    for number, (slots, groups, order, targets) in enumerate(
        workers.map(prepare, range(len(blocks)))
    ):
        seats = draw_seats(associations[number], rng)
        stack = np.empty(len(seats.bins), np.int64)
        low, high = first[number : number + 2]
        _pack(data, state, index, low, high, slots, groups, order, targets, seats, reserved, stack)


def draw_seats(association: Association, rng: np.random.Generator) -> Seats:
    """Round the configurations to whole bins, and name the group of each seat."""
    block = association.block
    none = np.zeros(0, np.int64)
    if len(block.bins) == 1 or not len(block.slots):
        return Seats(none, none, none, block.resource)
    ends = np.cumsum([0.0, *(count for count, _ in block.configurations)])
    bounds = np.minimum(np.floor(ends + rng.uniform(0.01, 0.99)), len(block.bins)).astype(np.int64)
    rows = [
        (size, count, bounds[number], bounds[number + 1])
        for number, (count, sizes) in enumerate(block.configurations)
        for size in sizes
    ]
    table = np.array(sorted(rows, reverse=True)).reshape(-1, 4)
    masses, counts = table[:, 1], (table[:, 3] - table[:, 2]).astype(np.int64)
    row = np.repeat(np.arange(len(table)), counts)
    rank = np.arange(len(row)) - offsets(counts)[row]
    mass_before = (np.cumsum(masses) - masses)[row] + (rank + 0.5) / counts[row] * masses[row]
    sitter = np.searchsorted(np.cumsum(block.shares), mass_before)
    groups = np.append(association.groups, LIGHT)[sitter]
    bins = block.bins[table[row, 2].astype(np.int64) + rank]
    return Seats(bins, table[row, 0].astype(np.int64), groups, block.resource)


def _packing_order(
    packing: Packing, bins: Ints, slots: Ints, priorities: Floats
) -> tuple[Ints, Ints]:
    """Largest first. What may overflow goes last, and that is the least valuable. Also returns the
    others alone."""
    data = packing.problem.data
    room = np.maximum(1, packing.state.room[bins].sum(axis=0, dtype=np.float64))
    shares = data.weights[slots] / room
    by_value = np.argsort(-priorities[data.item[slots]], kind="stable")
    is_safe = np.cumsum(shares[by_value], axis=0).max(axis=1, initial=0) <= _LIKELY_FILL
    safe = by_value[is_safe]
    by_size = safe[np.argsort(-shares[safe].max(axis=1), kind="stable")]
    return np.concatenate([slots[by_size], slots[by_value[~is_safe]]]), slots[by_size]


@hot_kernel
def _pack(
    data: ProblemData,
    state: State,
    index: BinIndex,
    low: int,
    high: int,
    slots: Ints,
    groups: Ints,
    order: Ints,
    targets: Ints,
    seats: Seats,
    reserved: Ints,
    stack: Ints,
) -> None:
    """Pack by the `targets` of the first slots, if any, or by types. If that leaves items out, see
    whether another way leaves out less."""
    least_left, best_way, enough = np.inf, _BY_TYPES, 0.0
    for slot in order:
        enough += _WELL_PACKED * data.weights[slot, seats.resource]
    last_way = _FIRST_FIT if data.weights.shape[1] == 1 else _BALANCED
    for attempt in range(_COMPLETED if len(targets) else _BY_TYPES, last_way + 2):
        way = attempt if attempt <= last_way else best_way
        if way == _BY_TYPES:
            _take_seats(data, state, index, slots, groups, seats, reserved, stack)
        for at in range(len(targets) if way == _COMPLETED else 0):
            if targets[at] != NO_BIN and can_take(data, state, order[at], targets[at]):
                put(data, state, order[at], targets[at])
        for at in range(low, high if way == _COMPLETED else low):
            refresh(state, index, data.constraint[order[0]], index.order[at])
        left = 0.0
        for slot in order:
            if state.where[slot] == NO_BIN:
                if way == _BALANCED:
                    bin_ = balanced_fit(data, state, index, slot, low, high)
                else:
                    bin_ = first_fit(data, state, index, slot, low, high)
                if bin_ == NO_BIN:
                    left += data.weights[slot, seats.resource] + 1
                else:
                    put(data, state, slot, bin_)
                    refresh(state, index, data.constraint[slot], bin_)
        if left < least_left:
            least_left, best_way = left, way
        is_done = left <= (enough if way == _COMPLETED else 0.0)
        if is_done or high - low == 1 or (attempt >= last_way and way == best_way):
            return
        for slot in slots:
            bin_ = state.where[slot]
            if bin_ != NO_BIN:
                lift(data, state, slot)
                refresh(state, index, data.constraint[slot], bin_)


@step
def _take_seats(
    data: ProblemData,
    state: State,
    index: BinIndex,
    slots: Ints,
    groups: Ints,
    seats: Seats,
    reserved: Ints,
    stack: Ints,
) -> None:
    """Seat the slots, heaviest first. The lemma promises each the seats of heavier groups; any
    other seat that is large enough will do too. The smallest is taken."""
    for bin_ in seats.bins:
        reserved[bin_] = 0
    for seat in range(len(seats.bins)):
        reserved[seats.bins[seat]] += seats.sizes[seat]
    opened = depth = 0
    for position in range(len(slots)):
        slot = slots[position]
        weight = data.weights[slot, seats.resource]
        while opened < len(seats.bins) and (
            LIGHT < seats.groups[opened] < groups[position] or seats.sizes[opened] >= weight
        ):
            stack[depth] = opened
            opened, depth = opened + 1, depth + 1
        for level in range(depth - 1, max(-1, depth - 1 - _SEATS_TRIED), -1):
            bin_, size = seats.bins[stack[level]], seats.sizes[stack[level]]
            spare = state.room[bin_, seats.resource] - reserved[bin_] + size
            if weight <= spare and can_take(data, state, slot, bin_):
                put(data, state, slot, bin_)
                refresh(state, index, data.constraint[slot], bin_)
                reserved[bin_] -= size
                depth -= 1
                stack[level] = stack[depth]
                break

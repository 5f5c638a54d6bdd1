"""A few items and bins of a packing, taken on their own while all the others stay as they are."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from mkcp_engine.constraints.eligibility import is_eligible, is_narrow, reach_of
from mkcp_engine.core.arrays import Bools, Indices, Ints
from mkcp_engine.core.compiled import hot_kernel, kernel, step
from mkcp_engine.core.state import NO_BIN, Lists, State
from mkcp_engine.problem.data import ProblemData, can_take, fits_in, lift, put, toggle
from mkcp_engine.problem.downtime import NO_DOWNTIME, Downtime, find_downtime, may_cost
from mkcp_engine.problem.packing import Packing

Place: TypeAlias = tuple[int, ...] | None
"""An item's bins, slot by slot, or None if it is not selected."""
Layout: TypeAlias = list[Place]
"""A place for each item of a part."""

_MOST_PAIRS = 20_000_000  # of a slot and a bin, that are looked at to tell parts apart


class Part:
    """It describes the packing as it was when the part was made."""

    def __init__(self, packing: Packing, items: Ints, bins: Ints) -> None:
        """`bins` are sorted, and include those that the items are in."""
        problem, state, data = packing.problem, packing.state, packing.problem.data
        self.packing, self.items, self.bins = packing, items, bins
        self.slots = slots = problem.slots_of_items(items)
        counts = (data.first_slot[items + 1] - data.first_slot[items]).tolist()
        self.owners = np.repeat(np.arange(len(items)), counts)
        self._spans = [slice(e - n, e) for n, e in zip(counts, np.cumsum(counts), strict=True)]
        self.layout = self.layout_in(packing)
        self.room = np.empty((len(bins), data.weights.shape[1]), np.int64)
        """Without the part's items."""
        self.usable = np.zeros((len(slots), len(bins)), np.bool_)
        _survey(data, state, slots, state.where[slots], bins, self.room, self.usable)
        anchors = np.where(state.where[slots] >= 0, state.where[slots], data.origin[slots])
        self.usable &= ~problem.disruption.fixed[slots, None] | (bins == anchors[:, None])
        self.members, self.limits = _rows_over(packing, items)
        """A selection `x` is allowed if `x @ members <= limits`."""
        self.spare = (
            problem.disruption.budget - int(state.disrupted[0]) + self.disrupted(self.layout)
        )
        """The budget that the other items leave."""

    def span(self, at: int) -> slice:
        """Where the slots of the part's item number `at` are in `slots`."""
        return self._spans[at]

    def layout_in(self, packing: Packing) -> Layout:
        return self.layout_of(packing.state.selected[self.items], packing.state.where[self.slots])

    def layout_of(self, selected: Bools, where: Ints | Indices) -> Layout:
        bins = where.tolist()
        pairs = zip(selected.tolist(), self._spans, strict=True)
        return [tuple(bins[span]) if is_in else None for is_in, span in pairs]

    def disruptions(self, at: int, place: Place) -> int:
        problem = self.packing.problem
        if place is None:
            return int(problem.disruption.drops[self.items[at]])
        return any(problem.disruption.settled[slot] for slot in self._moved(at, place))

    def disrupted(self, layout: Layout) -> int:
        return sum(self.disruptions(at, place) for at, place in enumerate(layout))

    def cost(self, at: int, place: Place) -> float:
        """What it costs to take an item from its origin to this place."""
        data = self.packing.problem.data
        item = self.items[at]
        if place is None:
            return float(data.disruption.drop_charges[item] + data.reassignment.evict_costs[item])
        charge = float(data.disruption.charges[item]) * self.disruptions(at, place)
        return charge + math.fsum(data.reassignment.move_costs[s] for s in self._moved(at, place))

    def downtime(self, layout: Layout, before: Layout | None = None) -> Downtime:
        """Of the whole packing with this layout. Or else of a later solve, that begins `before`."""
        data = self.packing.problem.data
        if not may_cost(data, self.slots):
            return NO_DOWNTIME
        where = self.packing.state.where.copy()
        origin = data.origin if before is None else where.copy()
        if before is not None:
            origin[self.slots] = self.bins_in(before)
        where[self.slots] = self.bins_in(layout)
        return find_downtime(data, origin, where)

    def breach(self, layout: Layout) -> tuple[int, int] | None:
        """A key and a domain in which the layout breaks a spread."""
        spread = self.packing.problem.data.spread
        if not spread.is_used:
            return None
        where = self.packing.state.where.copy()
        where[self.slots] = self.bins_in(layout)
        return spread.breach(self.slots, where)

    def bins_in(self, layout: Layout) -> Ints:
        """By slot."""
        where = np.full(len(self.slots), NO_BIN, np.int64)
        for span, place in zip(self._spans, layout, strict=True):
            where[span] = NO_BIN if place is None else place
        return where

    def _moved(self, at: int, place: Sequence[int]) -> Iterator[int]:
        origin, slots = self.packing.problem.data.origin, self.slots[self._spans[at]].tolist()
        return (slot for slot, bin_ in zip(slots, place, strict=True) if bin_ != origin[slot])

    def apply(self, layout: Layout, packing: Packing) -> None:
        """To the part's own packing, or to one that differs from it only elsewhere."""
        problem, state = packing.problem, packing.state
        state.disrupted[0] += self.disrupted(layout) - self.disrupted(self.layout_in(packing))
        selected = np.array([place is not None for place in layout], np.bool_)
        toggled = self.items[selected != state.selected[self.items]]
        _rearrange(problem.data, state, self.slots, self.bins_in(layout), toggled)


def _rows_over(packing: Packing, items: Ints) -> tuple[Ints, Ints]:
    data, state, rules = packing.problem.data, packing.state, packing.problem.disruption
    parts = [data.rows.restricted(items, state)]
    if data.bundles.is_used:
        parts.append(data.bundles.restricted(items, state, rules.protected, rules.floors))
    if (guarded := rules.guarded[items] * -1).any():
        parts.append((guarded[:, None], guarded.sum(keepdims=True)))
    return np.hstack([rows for rows, _ in parts]), np.concatenate([each for _, each in parts])


def small_parts(
    packing: Packing, free: Bools, most_items: int, most_parts: int | None = None
) -> list[tuple[Ints, Ints]]:
    """The items and bins of each small set of `free` items that shares nothing with the others.

    Items that are not free must never change.
    """
    problem, data = packing.problem, packing.problem.data
    held = np.flatnonzero(~free[data.item] & (packing.state.where >= 0))
    room = data.capacities.copy()
    np.subtract.at(room, packing.state.where[held], data.weights[held])
    labels = _label_parts(data, free, room)
    of_item, of_bin = np.split(labels, [problem.item_count])
    sizes = np.bincount(of_item[free], minlength=len(labels))
    is_small = (sizes > 0) & (sizes <= most_items)
    is_small[np.flatnonzero(is_small)[len(labels) if most_parts is None else most_parts :]] = False
    items = np.flatnonzero(free & is_small[of_item])
    bins = np.flatnonzero(is_small[of_bin])
    items, bins = (
        own[np.argsort(of[own], kind="stable")] for own, of in ((items, of_item), (bins, of_bin))
    )
    cuts = np.flatnonzero(is_small)[1:]
    return list(
        zip(
            np.split(items, np.searchsorted(of_item[items], cuts)),
            np.split(bins, np.searchsorted(of_bin[bins], cuts)),
            strict=True,
        )
    )[: int(is_small.sum())]


@kernel
def _label_parts(data: ProblemData, free: Bools, room: Ints) -> Ints:
    """Union-find over items and then bins. A constraint too large to look into is one part."""
    count = len(free)
    parent = np.arange(count + len(room))
    demand = np.zeros(len(data.first_bin) - 1, np.int64)
    for slot in range(len(data.item)):
        is_wide = not is_narrow(data.eligibility, slot)
        demand[data.constraint[slot]] += free[data.item[slot]] and is_wide
    pairs = demand * np.diff(data.first_bin)
    is_whole = pairs > _MOST_PAIRS // max(1, int((pairs > 0).sum()))
    for constraint in np.flatnonzero(is_whole):
        low = data.first_bin[constraint]
        parent[count + low : count + data.first_bin[constraint + 1]] = count + low
    for slot in range(len(data.item)):
        item, constraint = data.item[slot] + 0, data.constraint[slot]
        low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
        if free[item] and is_narrow(data.eligibility, slot):
            first, last = reach_of(data.eligibility, slot)
            for entry in range(first, last + 1):
                bin_ = (
                    data.eligibility.reach.entries[entry] if entry < last else data.origin[slot]
                ) + 0
                if (
                    bin_ >= 0
                    and fits_in(data.weights, slot, room, bin_)
                    and is_eligible(data.eligibility, slot, bin_)
                ):
                    _join(parent, item, count + bin_)
        elif free[item] and is_whole[constraint]:
            _join(parent, item, count + low)
        elif free[item]:
            for bin_ in range(low, high):
                if fits_in(data.weights, slot, room, bin_) and is_eligible(
                    data.eligibility, slot, bin_
                ):
                    _join(parent, item, count + bin_)
    _join_lists(parent, data.rows.members, free, False)
    _join_lists(parent, data.bundles.members, free, False)
    for item in range(count):
        if free[item] and data.bundles.head[item] >= 0 and free[data.bundles.head[item]]:
            _join(parent, item, data.bundles.head[item] + 0)
    for key in range(len(data.spread.caps)):
        first = -1
        for entry in range(data.spread.members.first[key], data.spread.members.first[key + 1]):
            item = data.item[data.spread.members.entries[entry]] + 0
            first = item if first < 0 and free[item] else first
            if free[item]:
                _join(parent, first, item)
    _join_lists(parent, data.selection.covered_by, free, False)
    _join_lists(parent, data.selection.rivals, free, True)
    for node in range(len(parent)):
        parent[node] = _root(parent, node)
    return parent


@step
def _join_lists(parent: Ints, lists: Lists, free: Bools, is_by_item: bool) -> None:
    for owner in range(len(lists.first) - 1):
        first = owner if is_by_item and free[owner] else -1
        for entry in range(lists.first[owner], lists.first[owner + 1]):
            item = lists.entries[entry] + 0
            if free[item] and first >= 0:
                _join(parent, first, item)
            elif free[item] and not is_by_item:
                first = item


@step
def _join(parent: Ints, one: int, other: int) -> None:
    parent[_root(parent, one)] = _root(parent, other)


@step
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@hot_kernel
def _survey(
    data: ProblemData,
    state: State,
    slots: Ints,
    where: Indices,
    bins: Ints,
    room: Ints,
    usable: Bools,
) -> None:
    for slot in slots:
        if state.where[slot] >= 0:
            lift(data, state, slot)
    for column, bin_ in enumerate(bins):
        for resource in range(room.shape[1]):
            room[column, resource] = state.room[bin_, resource]
        for row, slot in enumerate(slots):
            constraint = data.constraint[slot]
            usable[row, column] = data.first_bin[constraint] <= bin_ < data.first_bin[
                constraint + 1
            ] and can_take(data, state, slot, bin_)
    for row, slot in enumerate(slots):
        if where[row] >= 0:
            put(data, state, slot, where[row])


@hot_kernel
def _rearrange(data: ProblemData, state: State, slots: Ints, where: Ints, toggled: Ints) -> None:
    for row, slot in enumerate(slots):
        if state.where[slot] >= 0:
            lift(data, state, slot)
        if where[row] >= 0:
            put(data, state, slot, where[row])
    for item in toggled:
        toggle(data, state, item)

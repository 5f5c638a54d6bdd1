"""Annealing in neighbourhoods that do not meet, on all threads.

Each is some bins, with the slots in them and a share of the waiting items, as a problem of its own.
That fits a processor's cache, and any two of its slots are likely to suit the same bins. An item
with slots in several is an item in each, and is dropped from all if one drops it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mkcp_engine.api.objectives import Modular
from mkcp_engine.api.side_constraints import GroupLimits
from mkcp_engine.api.slots import Constraint, SlotInstance
from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.core.workers import Workers
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.search.annealing.cooling import Schedule, cool
from mkcp_engine.search.construction import fill

_SLOTS, _NARROW_SLOTS = 4_000, 1_000  # in the bins of one neighbourhood
_LEAST_COUNT = 2
_LEAST_BINS = 8  # in each neighbourhood, of a constraint that is dealt out to all
_WAITING_SHARE = 0.6  # of the selected items: so many of the best others take part
_NOWHERE = -1


class _Members(NamedTuple):
    bins: Ints
    slots: Ints


class Neighbourhoods:
    def __init__(self, start: Packing, dual: DualBound) -> None:
        problem, data = start.problem, start.problem.data
        self._dual, self.count = dual, 0
        is_open = problem.is_plain and problem.is_compiled and not problem.instance.has_rules
        if not is_open or problem.reassignment.has_start or data.rows.required.any():
            return
        is_local = problem.instance.has_many_kinds or problem.constraint_count > _LEAST_BINS
        size = _NARROW_SLOTS if is_local else _SLOTS
        self.count = min(int((start.state.where >= 0).sum()) // size, len(data.capacities) // 2)
        self._ranks = _ranks(problem) if self.count >= _LEAST_COUNT else np.zeros(0, np.int64)
        if self.count < _LEAST_COUNT or self._deal(start, np.random.default_rng(0))[2] < 0.5:
            self.count = 0

    def anneal(
        self,
        start: Packing,
        schedule: Schedule,
        moves: int,
        rng: np.random.Generator,
        deadline: Deadline,
        workers: Workers,
    ) -> Packing:
        """One cooling in each, with so many moves in all."""
        problem, data = start.problem, start.problem.data
        by_bin, by_slot, _ = self._deal(start, rng)
        members = list(map(_Members, *(_grouped(each, self.count) for each in (by_bin, by_slot))))
        where, rngs = start.state.where.copy(), rng.spawn(self.count)

        def anneal_one(number: int) -> None:
            turns = -(-(self.count - number) // workers.count)
            until, (bins, slots) = deadline.share(1 / turns), members[number]
            if len(slots) and not deadline.passed:
                packing, dual, order = _cut_out(start, self._dual, members[number])
                found = cool(packing, dual, schedule, moves // self.count, rngs[number], until)
                if found.packing.value > packing.value:
                    where[order] = np.append(bins, NO_BIN)[found.packing.state.where]

        workers.map(anneal_one, range(self.count))
        has_slots = np.diff(data.first_slot) > 0
        selected = np.where(has_slots, problem.sum_by_item(where < 0) == 0, start.state.selected)
        packing = Packing.of(problem, selected, np.where(selected[data.item], where, NO_BIN))
        fill(packing, problem.room_costs(self._dual.slot_costs), deadline.at_least(0.05))
        return packing

    def _deal(self, packing: Packing, rng: np.random.Generator) -> tuple[Ints, Ints, float]:
        """The neighbourhood of each bin and slot, and the share of waiting items that found one."""
        problem, data, state = packing.problem, packing.problem.data, packing.state
        rules, count, owner = data.eligibility, self.count, problem.bin_constraint
        sizes, noise = np.diff(data.first_bin), rng.random(len(owner))
        is_large = sizes >= _LEAST_BINS * count
        # Bins of one kind stay together, as do small constraints that share items.
        kinds = rng.permutation(rules.bin_kind.max() + 1)[rules.bin_kind]
        order = np.lexsort((noise, kinds * problem.instance.has_many_kinds, self._ranks[owner]))
        places = np.empty(len(owner))
        large, small = order[is_large[owner[order]]], order[~is_large[owner[order]]]
        places[large] = np.arange(len(large))
        firsts = np.full(len(sizes), np.inf)
        np.minimum.at(firsts, owner[large], places[large])
        places[large] = (places[large] - firsts[owner[large]]) / sizes[owner[large]]
        places[small] = np.arange(len(small)) / max(1, len(small))
        by_bin = (places * count + rng.random()).astype(np.int64) % count

        waiting = np.flatnonzero(self._dual.fits & ~state.selected & (np.diff(data.first_slot) > 0))
        merits = (problem.first_gains / problem.room_costs(self._dual.slot_costs))[waiting]
        waiting = waiting[np.argsort(-merits, kind="stable")]
        waiting = waiting[: int(_WAITING_SHARE * state.selected.sum())]
        slots = data.first_slot[waiting]
        first, last = (rules.reach.first[rules.slot_kind[slots] + n] for n in (0, 1))
        draws, constraints = rng.random(len(slots)), data.constraint[slots]
        bins = data.first_bin[constraints] + (draws * sizes[constraints]).astype(np.int64)
        entries = first + (draws * (last - first)).astype(np.int64)
        bins[last > first] = rules.reach.entries[entries[last > first]]
        by_item = np.full(problem.item_count, _NOWHERE)
        by_item[waiting] = by_bin[bins]
        slots = problem.slots_of_items(waiting)
        pairs = data.constraint[slots].astype(np.int64) * count + by_item[data.item[slots]]
        by_item[data.item[slots[~np.isin(pairs, owner * count + by_bin)]]] = _NOWHERE
        by_slot = np.where(state.where >= 0, by_bin[state.where], by_item[data.item])
        return by_bin, by_slot, float((by_item >= 0).sum() / max(1, len(waiting)))


def _ranks(problem: Problem) -> Ints:
    """By constraint: an order in which those that share items are near each other."""
    data, count = problem.data, problem.constraint_count
    links = np.flatnonzero(data.item[1:] == data.item[:-1])
    ends = data.constraint[links], data.constraint[links + 1]
    graph = csr_array((np.ones(len(links)), ends), (count, count))
    order = reverse_cuthill_mckee(csr_array(graph + graph.T), True)
    return np.argsort(order)


def _grouped(owners: Ints, count: int) -> Iterator[Ints]:
    order = np.argsort(owners, kind="stable")
    edges = np.searchsorted(owners[order], np.arange(count + 1))
    return (order[low:high] for low, high in pairwise(edges.tolist()))


def _cut_out(whole: Packing, dual: DualBound, members: _Members) -> tuple[Packing, DualBound, Ints]:
    """With the whole's number for each of its slots."""
    problem, data, (bins, slots) = whole.problem, whole.problem.data, members
    items, own_items = np.unique(data.item[slots], return_inverse=True)
    numbers, parts = np.unique(problem.bin_constraint[bins]), []
    by_constraint = (
        _grouped(np.searchsorted(numbers, each), len(numbers))
        for each in (problem.bin_constraint[bins], data.constraint[slots])
    )
    for number, bin_rows, rows in zip(numbers.tolist(), *by_constraint, strict=True):
        parts.append(_constraint(problem, number, bins[bin_rows], slots[rows], own_items[rows]))
    objective = Modular(problem.first_gains[items]).internal.over(len(items))
    side = GroupLimits([], []).internal(len(items))
    part = Problem.of(SlotInstance(len(items), objective, side, tuple(parts), None))
    where = whole.state.where[slots]
    packing = Packing.of(
        part,
        whole.state.selected[items],
        np.where(where >= 0, np.searchsorted(bins, where), NO_BIN),
    )
    costs, prices = dual.slot_costs[slots], dual.prices[numbers][:, : part.data.weights.shape[1]]
    surplus: Floats = dual.surplus[items] + problem.first_gains[items] * (
        np.bincount(own_items) < data.first_slot[items + 1] - data.first_slot[items]
    )
    prices = prices * (costs.sum() / (part.cost_of_slots(prices).sum() or np.inf) or 1.0)
    rents = dual.rents[items] if isinstance(dual.rents, np.ndarray) else 0.0
    return packing, DualBound(prices, costs, surplus, dual.fits[items], np.inf, rents), slots


def _constraint(problem: Problem, number: int, bins: Ints, slots: Ints, items: Ints) -> Constraint:
    data, own = problem.data, problem.instance.constraints[number]
    rows, columns = np.searchsorted(problem.slots_of[number], slots), bins - data.first_bin[number]
    kinds, bin_kinds, allowed = own.slot_kinds[rows], own.bin_kinds[columns], own.allowed
    if allowed.shape != (1, 1):
        heights, kinds = np.unique(kinds, return_inverse=True)
        widths, bin_kinds = np.unique(bin_kinds, return_inverse=True)
        allowed = allowed[heights][:, widths]
    by_slot = ("copies", "weights", "origins", "may_stay", "keys")
    return replace(
        own,
        **{name: getattr(own, name)[rows] for name in by_slot},
        items=items,
        capacities=own.capacities[columns],
        slot_kinds=kinds,
        bin_kinds=bin_kinds,
        allowed=allowed,
        closed=own.closed[columns],
        costs=None,
    )

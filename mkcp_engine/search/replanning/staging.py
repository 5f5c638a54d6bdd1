"""The way to a layout that is more disruptions away than one solve may cause."""

import math
from collections.abc import Callable
from itertools import combinations, islice, zip_longest
from typing import NamedTuple

import numpy as np

from mkcp_engine.search.exact.parts import Layout, Part, Place

_MOST_SETS_TRIED = 200

IsDisrupted = Callable[[int, Place], int]


class Route(NamedTuple):
    first: Layout
    """What this solve can do of it."""
    surcharge: float
    """What the way costs beyond going there at once: moving twice, stopping for a while.
    It is negative if the way spares downtime."""


def find_route(part: Part, base: Layout, target: Layout) -> Route | None:
    """From `base`, a valid layout, to `target`. Each stage is valid and within the budget."""
    problem = part.packing.problem
    start, budget = problem.instance.start, problem.later_budget
    if start is None or budget == 0:
        return None
    stager = _Stager(part, target)
    # What one later solve can do whole is left to it, so that no room stands idle meanwhile.
    is_near = sum(map(_differs_from(base), range(len(base)), target)) <= budget
    allowance = part.disrupted(base) if is_near and part.spare < budget else part.spare
    first = layout = stager.stage(base, part.disruptions, allowance, part.spare >= budget)
    if not stager.is_valid(first):
        return None
    costs = [
        part.cost(at, place) - part.cost(at, target[at])
        for at, place in enumerate(first)
        if part.items[at] not in start.patient
    ]
    downtime = part.downtime(first).cost - part.downtime(target).cost
    for _ in range(2 * len(target) + 1):
        if layout == target:
            return Route(first, max(0.0, math.fsum(costs)) + downtime)
        before = layout
        if not stager.may_go_on(before):
            break
        layout = stager.stage(before, _differs_from(before), budget, True)
        downtime += part.downtime(layout, before).cost
        charges = problem.disruption.charges[part.items]
        charges = charges * _growth_of_mean(part, before) if charges.any() else charges
        for item, charge, old, new in zip(part.items, charges, before, layout, strict=True):
            if old is not None and new is None:
                costs += charge, start.evict_costs[item]
            elif old is not None and new is not None and old != new:
                costs += charge, start.move_costs[item] * sum(map(int.__ne__, old, new))
    return None


def _growth_of_mean(part: Part, layout: Layout) -> float:
    """The charge follows the mean value of the items that run."""
    problem, selected = part.packing.problem, part.packing.state.selected.copy()
    selected[part.items] = [place is not None for place in layout]
    values = problem.data.selection.profits
    now = float(values[problem.reassignment.running].mean())
    return float(values[selected].mean()) / now if now > 0 and selected.any() else 1.0


def _differs_from(layout: Layout) -> IsDisrupted:
    """A head has no bins, and counts for nothing."""
    return lambda at, place: layout[at] not in (None, (), place)


class _Stager:
    def __init__(self, part: Part, target: Layout) -> None:
        problem = part.packing.problem
        self._part, self._target, self._problem = part, target, problem
        self._is_running = problem.reassignment.running[part.items].tolist()
        self._weights = problem.data.weights[part.slots]
        self._is_first = True
        # Moves hurt least. Then come evictions, the cheapest first.
        losses = part.packing.state.gains[part.items] + problem.reassignment.evict_costs[part.items]
        self._order = np.lexsort((losses, np.array([place is None for place in target]))).tolist()
        self._heads = problem.data.bundles.head[part.items].tolist()

    def may_go_on(self, layout: Layout) -> bool:
        """Once a stage is carried out, pins hold where they are and old origins are gone."""
        self._is_first, start = False, self._problem.instance.start
        assert start is not None
        part, rules = self._part, self._problem.data.eligibility
        for at, (old, new) in enumerate(zip(layout, self._target, strict=True)):
            if old != new and old and start.pinned[part.items[at]]:
                return False
            for slot, source, target in zip_longest(
                part.slots[part.span(at)], old or (), new or ()
            ):
                if target not in (None, source) and not rules.may_enter(slot, np.array(target)):
                    return False
        return True

    def stage(
        self, before: Layout, is_disrupted: IsDisrupted, allowance: int, must_advance: bool
    ) -> Layout:
        target = self._target
        if sum(is_disrupted(at, place) for at, place in enumerate(target)) <= allowance:
            return target
        # Starting an item that is in the way would only add to the disruptions to come.
        layout = [
            None if self._is_first and not is_running and old != new else old
            for is_running, old, new in zip(self._is_running, before, target, strict=True)
        ]
        layout = layout if self.is_valid(layout) else list(before)
        spare = allowance - sum(is_disrupted(at, place) for at, place in enumerate(layout))
        unspent, has_changed = spare, True
        while has_changed:
            has_changed = False
            for at in self._order:
                if layout[at] != target[at]:
                    movers = self._with_mates(layout, at)
                    price = sum(
                        is_disrupted(n, target[n]) - is_disrupted(n, layout[n]) for n in movers
                    )
                    if price <= spare and self._fits(layout, movers):
                        for mover in movers:
                            layout[mover] = target[mover]
                        spare, has_changed = spare - price, True
                        if target[at] is None:  # It may have made room for a move.
                            break
        # Undoing a disruption is no advance: the next solve would start from the same place.
        if must_advance and spare >= max(1, unspent):
            self._break_cycle(layout, spare)
        return layout

    def _with_mates(self, layout: Layout, at: int) -> tuple[int, ...]:
        """A head comes or goes with all that changes in its bundle."""
        if self._heads[at] != self._part.items[at]:
            return (at,)
        mates = (n for n, head in enumerate(self._heads) if head == self._heads[at])
        return tuple(n for n in mates if layout[n] != self._target[n])

    def is_valid(self, layout: Layout) -> bool:
        """By the rows, the bundles and the spreads."""
        selected, part = np.array([place is not None for place in layout]), self._part
        return not ((selected @ part.members > part.limits).any() or part.breach(layout))

    def _break_cycle(self, layout: Layout, spare: int) -> None:
        """Moves wait for each other: make a few together, or stop one item for a while."""
        pinned = self._problem.disruption.pinned[self._part.items]
        movers = [at for at in self._order if layout[at] not in (None, self._target[at])]
        sizes = range(2, min(spare, len(movers)) + 1)
        for together in islice(
            (c for n in sizes for c in combinations(movers, n)), _MOST_SETS_TRIED
        ):
            if self._fits(layout, together):
                for at in together:
                    layout[at] = self._target[at]
                return
        for at in (at for at in movers if not pinned[at]):
            if self.is_valid([*layout[:at], None, *layout[at + 1 :]]):
                layout[at] = None
                return

    def _fits(self, layout: Layout, movers: tuple[int, ...]) -> bool:
        part, places = self._part, list(layout)
        entered = set[int]()
        for at in movers:
            places[at] = self._target[at]
            entered.update(places[at] or ())
        if not self.is_valid(places):
            return False
        selected = np.array([place is not None for place in places])
        rows = np.flatnonzero(selected[part.owners])
        where = np.array([bin_ for place in places for bin_ in place or ()])
        for bin_ in entered:
            held = rows[where == bin_]
            may_share = self._problem.data.counts.may_share(part.slots[held])
            room = part.room[np.searchsorted(part.bins, bin_)]
            if not may_share or (self._weights[held].sum(axis=0) > room).any():
                return False
        return True

"""What more budget would gain, the first steps toward it, and what each item falls short by."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mkcp_engine.api.solution import Rejections
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.exact.branching import best_choice
from mkcp_engine.search.exact.parts import Layout, Part
from mkcp_engine.search.exact.subsets import Choice, Subsets
from mkcp_engine.search.replanning.improvement import (
    PARTS_REGARDLESS,
    candidates,
    free_items,
    improve,
    insert_all,
)
from mkcp_engine.search.replanning.insertion import InsertionGains
from mkcp_engine.search.replanning.staging import find_route
from mkcp_engine.search.replanning.untangling import untangle

_SELECTIONS_ROUTED = 8
_INSERTIONS_ROUTED = 4


class Finish(NamedTuple):
    packing: Packing
    rejections: Rejections
    is_held_back: bool


class _StagedChange(NamedTuple):
    """A change that takes several solves."""

    gain: float
    part: Part
    first: Layout
    target: Layout


def unknown_rejections(item_count: int) -> Rejections:
    return Rejections(np.full(item_count, np.nan), *np.zeros((2, item_count), np.bool_))


def finish(
    best: Packing,
    mended: Packing,
    fits: Bools,
    room_costs: Floats,
    takes_steps: bool,
    deadline: Deadline,
) -> Finish:
    """Improve on `best`, and look past the budget. `mended` is the valid start."""
    packing = best.copy()
    parts, items, tried = improve(packing, fits, room_costs, deadline)
    untangle(packing, free_items(packing), parts, deadline)
    ahead = _Lookahead(packing, mended, takes_steps)
    for number, subsets in enumerate(parts):
        if number >= PARTS_REGARDLESS and deadline.passed:
            break
        ahead.examine_part(subsets)
    among = fits & free_items(packing)
    for subsets in parts:
        among[subsets.part.items] = False
    ahead.examine_insertions(items, tried, among, room_costs, deadline)
    return ahead.conclude()


def analyse_rejections(
    packing: Packing, among: Bools, room_costs: Floats, deadline: Deadline
) -> Rejections:
    """For a packing that must stay as it is."""
    rejections, items = unknown_rejections(len(among)), candidates(packing, among, room_costs)
    tried = insert_all(packing.copy(), items, packing.problem.disruption.budget, deadline, False)
    _note(rejections, items, tried, packing.problem.later_budget > 0)
    rejections.shortfalls[packing.problem.disruption.pinned] = np.inf
    return rejections


def _note(rejections: Rejections, items: Ints, tried: InsertionGains, has_steps: bool) -> None:
    is_near = tried.gains_in_budget >= tried.gains
    gains = tried.gains if has_steps else tried.gains_in_budget
    is_barred = np.isnan(gains) & ~np.isnan(tried.gains)
    rejections.shortfalls[items] = np.where(is_barred, np.inf, np.maximum(0.0, -gains))
    rejections.takes_steps[items] = has_steps & ~is_near


class _Lookahead:
    def __init__(self, packing: Packing, mended: Packing, takes_steps: bool) -> None:
        self._packing, self._mended = packing, mended
        self._has_steps = takes_steps and packing.problem.later_budget > 0
        self._rejections = unknown_rejections(packing.problem.item_count)
        self._changes: list[_StagedChange] = []
        self._is_held_back = False

    def examine_part(self, subsets: Subsets) -> None:
        part, rejections = subsets.part, self._rejections
        spare, bundles = self._spare(part), self._packing.problem.data.bundles
        if spare != part.spare:  # Other parts have spent some of the budget since.
            subsets = Subsets(part := Part(self._packing, part.items, part.bins))
        unlimited, change = best_choice(subsets, in_budget=False), None
        if unlimited and unlimited.gain > 0:
            self._is_held_back = True
            rejections.deferred[part.items] = [place is not None for place in unlimited.layout]
            if change := self._best_staged(subsets, None, 0.0):
                self._changes.append(change)
                rejections.deferred[part.items] |= [place is not None for place in change.target]
        for at, place in enumerate(part.layout):
            is_out = place is None or (change and change.first[at] is None)
            if is_out and bundles.group[part.items[at]] < 0:
                near = best_choice(subsets, at)
                gain, layout = (near.gain, near.layout) if near else (-math.inf, part.layout)
                if far := self._best_staged(subsets, at, gain):
                    gain, layout = far.gain, far.target
                    rejections.takes_steps[part.items[at]] = True
                own = (bundles.head[part.items] == part.items[at]) & (
                    bundles.group[part.items] >= 0
                )
                placed = sum(layout[member] is not None for member in np.flatnonzero(own))
                shortfall = max(0.0, (change.gain if change else 0) - gain)
                rejections.shortfalls[part.items[at]] = shortfall * (
                    own.sum() / placed if placed else 1
                )

    def _spare(self, part: Part) -> int:
        used = int(self._packing.state.disrupted[0]) - part.disrupted(part.layout)
        return self._packing.problem.disruption.budget - used

    def _best_staged(
        self, subsets: Subsets, holding: int | None, floor: float
    ) -> _StagedChange | None:
        best, part = None, subsets.part
        for choice in _targets(subsets, holding) if self._has_steps else ():
            if choice.gain + choice.slack <= floor:
                break
            for base in (part.layout_in(self._mended), part.layout):
                change = _staged(part, base, choice)
                if change and change.gain > floor:
                    best, floor = change, change.gain
                if floor >= choice.gain + choice.slack:
                    break
        return best

    def examine_insertions(
        self,
        items: Ints,
        tried: InsertionGains,
        among: Bools,
        room_costs: Floats,
        deadline: Deadline,
    ) -> None:
        packing, rejections = self._packing, self._rejections
        budget, unlimited = packing.problem.disruption.budget, packing.problem.item_count
        _note(rejections, items, tried, self._has_steps)
        is_wanted = (tried.gains > 0) & ~(tried.gains_in_budget > 0)
        wanted = items[is_wanted][np.argsort(-tried.gains[is_wanted], kind="stable")]
        wanted = wanted[~packing.state.selected[wanted]]
        for at in range(min(len(wanted), _INSERTIONS_ROUTED * self._has_steps)):
            target = packing.copy()
            gain = float(insert_all(target, wanted[at : at + 1], unlimited, deadline).gains[0])
            if gain > 0:
                part = _difference(packing, target)
                change = _staged(part, part.layout, Choice(part.layout_in(target), gain))
                if change and change.gain > 0:
                    self._changes.append(change)
                    wanted = np.roll(wanted, -at)
                    break
        if len(wanted):
            target = packing.copy()
            insert_all(target, wanted, unlimited, deadline)
            if target.state.disrupted[0] > budget:
                self._is_held_back = True
                rejections.deferred[wanted] = target.state.selected[wanted]
                # The others must outbid those too.
                others = candidates(target, among, room_costs)
                gains = insert_all(target, others, unlimited, deadline, commit=False).gains
                others, gains = others[gains <= 0], gains[gains <= 0]
                rejections.shortfalls[others] = np.fmax(rejections.shortfalls[others], -gains)

    def conclude(self) -> Finish:
        """The best change may always keep its room free. The others need budget to begin."""
        packing, is_staged, clearing = self._packing, False, set[int]()
        for rank, change in enumerate(sorted(self._changes, key=lambda each: -each.gain)):
            part, used = change.part, change.part.disrupted(change.first)
            if used <= self._spare(part) and (rank == 0 or used > part.disrupted(part.layout)):
                part.apply(change.first, packing)
                is_staged = is_staged or change.first != part.layout
                now, then = part.bins_in(change.first), part.bins_in(change.target)
                clearing.update(then[(then >= 0) & (then != now)].tolist())
        deferred = self._rejections.deferred & ~packing.state.selected
        rejections = replace(
            self._rejections, deferred=deferred, is_staged=is_staged, clearing=(*sorted(clearing),)
        )
        rejections.shortfalls[packing.problem.disruption.pinned] = np.inf  # Pins stopped them.
        return Finish(packing, rejections, self._is_held_back)


def _targets(subsets: Subsets, holding: int | None) -> Iterator[Choice]:
    """The best selections. If the programme misjudged one, the best layout of all comes too."""
    has_branched = False
    for choice in islice(subsets.ranking(holding), _SELECTIONS_ROUTED):
        if not choice.breach:
            yield choice
        if (choice.slack > 0 or choice.breach) and not has_branched:
            has_branched = True
            if best := best_choice(subsets, holding, in_budget=False):
                yield best._replace(slack=choice.gain + choice.slack - best.gain)


def _staged(part: Part, base: Layout, choice: Choice) -> _StagedChange | None:
    route = find_route(part, base, choice.layout)
    return route and _StagedChange(choice.gain - route.surcharge, part, route.first, choice.layout)


def _difference(packing: Packing, other: Packing) -> Part:
    problem, ours, theirs = packing.problem, packing.state, other.state
    differs = (ours.selected != theirs.selected) | (
        problem.sum_by_item(ours.where != theirs.where) > 0
    )
    slots = problem.slots_of_items(items := np.flatnonzero(differs))
    bins = np.union1d(ours.where[slots], theirs.where[slots]).astype(np.int64)
    return Part(packing, items, bins[bins >= 0])

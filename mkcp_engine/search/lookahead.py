"""What more budget would gain, the first steps toward it, and what each item falls short by."""

import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Ints
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.solution import Outlook
from mkcp_engine.search.improvement import (
    PARTS_REGARDLESS,
    candidates,
    free_items,
    improve,
    insert_all,
)
from mkcp_engine.search.insertion import Quotes
from mkcp_engine.search.parts import Layout, Part
from mkcp_engine.search.staging import find_route
from mkcp_engine.search.subsets import Choice, Subsets

_SELECTIONS_ROUTED = 8
_INSERTIONS_ROUTED = 4


class Finish(NamedTuple):
    packing: Packing
    outlook: Outlook
    is_held_back: bool


class _Project(NamedTuple):
    """A change that takes several solves."""

    gain: float
    part: Part
    first: Layout
    target: Layout


def unknown_outlook(item_count: int) -> Outlook:
    return Outlook(np.full(item_count, np.nan), *np.zeros((2, item_count), np.bool_))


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
    parts, items, quotes = improve(packing, fits, room_costs, deadline)
    ahead = _Lookahead(packing, mended, takes_steps)
    for number, subsets in enumerate(parts):
        if number >= PARTS_REGARDLESS and deadline.passed:
            break
        ahead.examine_part(subsets)
    among = fits & free_items(packing)
    for subsets in parts:
        among[subsets.part.items] = False
    ahead.examine_insertions(items, quotes, among, room_costs, deadline)
    return ahead.conclude()


def quote_only(packing: Packing, among: Bools, room_costs: Floats, deadline: Deadline) -> Outlook:
    """For a packing that must stay as it is."""
    outlook, items = unknown_outlook(len(among)), candidates(packing, among, room_costs)
    budget = packing.problem.terms.budget
    _note(outlook, items, insert_all(packing.copy(), items, budget, deadline, False), budget > 0)
    outlook.shortfalls[packing.problem.terms.pinned] = np.inf
    return outlook


def _note(outlook: Outlook, items: Ints, quotes: Quotes, has_steps: bool) -> None:
    is_near = quotes.gains_in_budget >= quotes.gains
    gains = quotes.gains if has_steps else quotes.gains_in_budget
    is_barred = np.isnan(gains) & ~np.isnan(quotes.gains)
    outlook.shortfalls[items] = np.where(is_barred, np.inf, np.maximum(0.0, -gains))
    outlook.takes_steps[items] = has_steps & ~is_near


class _Lookahead:
    def __init__(self, packing: Packing, mended: Packing, takes_steps: bool) -> None:
        self._packing, self._mended = packing, mended
        self._has_steps = takes_steps and packing.problem.terms.budget > 0
        self._outlook = unknown_outlook(packing.problem.item_count)
        self._projects: list[_Project] = []
        self._is_held_back = False

    def examine_part(self, subsets: Subsets) -> None:
        part, outlook = subsets.part, self._outlook
        spare = self._spare(part)
        if spare != part.spare:  # Other parts have spent some of the budget since.
            subsets = Subsets(part := Part(self._packing, part.items, part.bins))
        unlimited = next(subsets.ranking())
        project = None
        if unlimited.gain > 0:
            self._is_held_back = True
            outlook.deferred[part.items] = [place is not None for place in unlimited.layout]
            if project := self._best_project(subsets, None, 0.0):
                self._projects.append(project)
                outlook.deferred[part.items] |= [place is not None for place in project.target]
        for at, place in enumerate(part.layout):
            if place is None or (project and project.first[at] is None):
                near = subsets.best_in_budget(at)
                gain = near.gain if near else -math.inf
                if far := self._best_project(subsets, at, gain):
                    gain, outlook.takes_steps[part.items[at]] = far.gain, True
                outlook.shortfalls[part.items[at]] = max(
                    0.0, (project.gain if project else 0) - gain
                )

    def _spare(self, part: Part) -> int:
        used = int(self._packing.state.disrupted[0]) - part.disrupted(part.layout)
        return self._packing.problem.terms.budget - used

    def _best_project(self, subsets: Subsets, holding: int | None, floor: float) -> _Project | None:
        best, part = None, subsets.part
        for choice in islice(subsets.ranking(holding), _SELECTIONS_ROUTED * self._has_steps):
            if choice.gain <= floor:
                break
            for base in (part.layout_in(self._mended), part.layout):
                project = _project(part, base, choice)
                if project and project.gain > floor:
                    best, floor = project, project.gain
                if floor >= choice.gain:
                    break
        return best

    def examine_insertions(
        self, items: Ints, quotes: Quotes, among: Bools, room_costs: Floats, deadline: Deadline
    ) -> None:
        packing, outlook = self._packing, self._outlook
        budget, unlimited = packing.problem.terms.budget, packing.problem.item_count
        _note(outlook, items, quotes, self._has_steps)
        is_wanted = (quotes.gains > 0) & ~(quotes.gains_in_budget > 0)
        wanted = items[is_wanted][np.argsort(-quotes.gains[is_wanted], kind="stable")]
        wanted = wanted[~packing.state.selected[wanted]]
        for at in range(min(len(wanted), _INSERTIONS_ROUTED * self._has_steps)):
            target = packing.copy()
            gain = float(insert_all(target, wanted[at : at + 1], unlimited, deadline).gains[0])
            if gain > 0:
                part = _difference(packing, target)
                project = _project(part, part.layout, Choice(part.layout_in(target), gain))
                if project and project.gain > 0:
                    self._projects.append(project)
                    wanted = np.roll(wanted, -at)
                    break
        if len(wanted):
            target = packing.copy()
            insert_all(target, wanted, unlimited, deadline)
            if target.state.disrupted[0] > budget:
                self._is_held_back = True
                outlook.deferred[wanted] = target.state.selected[wanted]
                # The others must outbid those too.
                others = candidates(target, among, room_costs)
                gains = insert_all(target, others, unlimited, deadline, commit=False).gains
                others, gains = others[gains <= 0], gains[gains <= 0]
                outlook.shortfalls[others] = np.fmax(outlook.shortfalls[others], -gains)

    def conclude(self) -> Finish:
        """The best project may always keep its room free. The others need budget to begin."""
        packing, is_staged = self._packing, False
        for rank, project in enumerate(sorted(self._projects, key=lambda each: -each.gain)):
            part, used = project.part, project.part.disrupted(project.first)
            if used <= self._spare(part) and (rank == 0 or used > part.disrupted(part.layout)):
                part.apply(project.first, packing)
                is_staged = is_staged or project.first != part.layout
        deferred = self._outlook.deferred & ~packing.state.selected
        outlook = replace(self._outlook, deferred=deferred, is_staged=is_staged)
        outlook.shortfalls[packing.problem.terms.pinned] = np.inf  # Other pins stopped them.
        return Finish(packing, outlook, self._is_held_back)


def _project(part: Part, base: Layout, choice: Choice) -> _Project | None:
    route = find_route(part, base, choice.layout)
    return route and _Project(choice.gain - route.surcharge, part, route.first, choice.layout)


def _difference(packing: Packing, other: Packing) -> Part:
    problem, ours, theirs = packing.problem, packing.state, other.state
    differs = (ours.selected != theirs.selected) | (
        problem.sum_by_item(ours.where != theirs.where) > 0
    )
    slots = problem.slots_of_items(items := np.flatnonzero(differs))
    bins = np.union1d(ours.where[slots], theirs.where[slots]).astype(np.int64)
    return Part(packing, items, bins[bins >= 0])

"""The cheapest way found to insert one item: others move to free room, or are evicted.

Its cost says whether the item pays, and otherwise by how much it falls short. All sums are over
the few items that change, so the smallest item counts however large the others are.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.bundles import KEPT, PLACED, head_of, unit_to_add
from mkcp_engine.constraints.disruption import is_moved
from mkcp_engine.constraints.rows import is_barred_item, lack_in_row
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import hot_kernel, step, subroutine, wide
from mkcp_engine.core.state import NO_ITEM, State
from mkcp_engine.problem.bin_index import BinIndex
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.dispatch import eviction_cost
from mkcp_engine.problem.downtime import with_floors
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import index_by_room
from mkcp_engine.search.replanning.journal import (
    GAIN,
    IS_BARRED,
    LENGTH,
    LIMIT,
    OWN_HEAD,
    TURNOVER,
    WINDOW,
    Work,
    disrupt,
    evict,
    new_work,
    switch,
    tally_all,
    tally_changed,
    undo,
)
from mkcp_engine.search.replanning.making_room import place, victims_loss

_NOISE = 1e-12  # Of the terms of a sum.


class InsertionGains(NamedTuple):
    """For each item that was tried. A gain is −∞ if pins rule it out, and NaN if none was found."""

    gains: Floats  # with no budget
    gains_in_budget: Floats


class Inserter:
    """Changes its packing, which nothing else may change meanwhile."""

    def __init__(self, packing: Packing) -> None:
        problem, state = packing.problem, packing.state
        data = with_floors(problem.data, state.where)
        self._work = work = new_work(data)
        self._arrays = data, state, index_by_room(packing), work
        tally_all(data, state, work)

    def try_items(self, items: Ints, budget: int, window: int, commit: bool) -> InsertionGains:
        """With `commit`, each item that gains within the budget, or is pinned, is inserted.

        For each slot, `window` bins are compared, or more if none of those would do.
        """
        self._work.counts[WINDOW] = window
        found = InsertionGains(np.full(len(items), np.nan), np.full(len(items), np.nan))
        _try_all(*self._arrays, items, budget, commit, found)
        return found


@hot_kernel
def _try_all(
    data: ProblemData,
    state: State,
    index: BinIndex,
    work: Work,
    items: Ints,
    budget: int,
    commit: bool,
    found: InsertionGains,
) -> None:
    failed = -1  # A group whose waiting member has just failed: the next would fare the same.
    for at in range(len(items)):
        item, disrupted = items[at], state.disrupted[0]
        group = -1 if data.reassignment.running[item] else data.bundles.group[item]
        is_due = unit_to_add(data.bundles, state, item) == item and not 0 <= group == failed
        for attempt in range(2 if is_due and not state.selected[item] else 0):
            work.counts[LENGTH] = work.counts[IS_BARRED] = 0
            work.counts[LIMIT] = max(budget, disrupted) if attempt else len(state.selected)
            work.sums[GAIN] = work.sums[TURNOVER] = 0.0
            gain = np.nan
            if _insert(data, state, index, work, item):
                is_noise = abs(work.sums[GAIN]) <= _NOISE * work.sums[TURNOVER]
                gain = 0.0 if is_noise else work.sums[GAIN]
                gain /= _share_selected(data, state, item) if gain < 0 else 1.0
            elif work.counts[IS_BARRED]:
                gain = -np.inf
            if attempt == 0 or gain > found.gains[at]:
                found.gains[at] = gain
            is_allowed = state.disrupted[0] <= max(budget, disrupted)
            if state.selected[item] and is_allowed:
                found.gains_in_budget[at] = gain
                if commit and (gain > 0 or data.disruption.pinned[item]):
                    tally_changed(data, state, work)
                    break
            undo(data, state, index, work, wide(0))
            state.disrupted[0] = disrupted
            if not np.isfinite(gain) or is_allowed:
                break
        failed = -1 if state.selected[item] else group


@subroutine
def _insert(data: ProblemData, state: State, index: BinIndex, work: Work, item: int) -> bool:
    """A head takes the members that it needs, and the others as far as each gains."""
    bundles, rules = data.bundles, data.disruption
    work.counts[OWN_HEAD] = head_of(bundles, item)
    if not _insert_one(data, state, index, work, item):
        return False
    for turn in range(3):  # those that can stay, those that are needed, the rest
        for entry in range(bundles.groups.first[item], bundles.groups.first[item + 1]):
            group = bundles.groups.entries[entry]
            for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
                member = wide(bundles.members.entries[at])
                is_needed = turn < 2 and state.placed[group, PLACED] < bundles.least[group]
                is_due = rules.protected[member] if turn == 0 else is_needed or turn == 2
                if is_due and not state.selected[member]:
                    is_in = _try_member(data, state, index, work, member, is_needed)
                    if not (is_in or data.reassignment.running[member]):
                        break
            is_short = state.placed[group, PLACED] < bundles.least[group]
            if turn and (is_short or state.placed[group, KEPT] < rules.floors[group]):
                switch(data, state, work, item)
                return False
    return True


@step
def _try_member(
    data: ProblemData, state: State, index: BinIndex, work: Work, item: int, is_needed: bool
) -> bool:
    length, disrupted = work.counts[LENGTH], state.disrupted[0]
    gain, turnover = work.sums[GAIN], work.sums[TURNOVER]
    is_in = _insert_one(data, state, index, work, item)
    is_affordable = state.disrupted[0] <= max(disrupted, work.counts[LIMIT])
    if is_in and (is_needed or (is_affordable and work.sums[GAIN] > gain)):
        return True
    undo(data, state, index, work, length)
    work.sums[GAIN], work.sums[TURNOVER], state.disrupted[0] = gain, turnover, disrupted
    return False


@subroutine
def _insert_one(data: ProblemData, state: State, index: BinIndex, work: Work, item: int) -> bool:
    rules = data.disruption
    if is_barred_item(data.rows, item):
        return False
    disrupt(state, work, -rules.drops[item], -rules.drop_charges[item])
    for entry in range(data.rows.groups.first[item], data.rows.groups.first[item + 1]):
        while lack_in_row(data.rows, state, entry) > 0:
            lack = lack_in_row(data.rows, state, entry)
            mate = _cheapest_member(data, state, work, data.rows.groups.entries[entry], lack)
            if mate == NO_ITEM:
                return False
            evict(data, state, index, work, wide(mate))
    switch(data, state, work, item)
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        if not place(data, state, index, work, slot):
            switch(data, state, work, item)
            return False
    return True


@step
def _cheapest_member(data: ProblemData, state: State, work: Work, row: int, lack: int) -> int:
    """For the share of the lack that it makes up."""
    best, least, work.counts[IS_BARRED] = NO_ITEM, np.inf, 1
    rules, members = data.disruption, data.rows.members
    has_budget = state.disrupted[0] < work.counts[LIMIT]
    for entry in range(members.first[row], members.first[row + 1]):
        item, relief = wide(members.entries[entry]), min(1.0, members.weights[entry] / lack)
        if not state.selected[item] or rules.pinned[item]:
            continue
        is_head = head_of(data.bundles, item) == item
        if is_head or eviction_cost(data, state, item) / relief < least:
            cost = victims_loss(data, state, work, item) / relief
            work.counts[IS_BARRED] &= cost == np.inf
            is_free = not rules.protected[item] or is_moved(rules, state, item)
            if (has_budget or is_free) and cost < least:
                best, least = item, cost
    return best


@step
def _share_selected(data: ProblemData, state: State, item: int) -> float:
    """Of the members that it heads, or 1."""
    bundles, placed, count = data.bundles, 0, 0
    for entry in range(bundles.groups.first[item], bundles.groups.first[item + 1]):
        group = bundles.groups.entries[entry]
        placed += state.placed[group, PLACED]
        count += bundles.members.first[group + 1] - bundles.members.first[group]
    return placed / count if placed else 1.0

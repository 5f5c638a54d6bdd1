"""Gains within the budget that are too small, beside the whole, for the other searches to see."""

import math
from itertools import zip_longest

import numpy as np

from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import by_density, fill
from mkcp_engine.search.exact.branching import best_choice
from mkcp_engine.search.exact.parts import Part, small_parts
from mkcp_engine.search.exact.subsets import MOST_ITEMS, Subsets
from mkcp_engine.search.replanning.insertion import Inserter, InsertionGains

_ITEMS_A_BATCH = 64  # between two reads of the clock
_MOST_BINS_SCANNED = 5_000_000  # by all the insertions of one pass
_LEAST_WINDOW = 256
_MOST_WAITING = 2_000
_FEW = 256
_MOST_PASSES = 6
_FILL_SECONDS = 0.02
PARTS_REGARDLESS = 4  # of the time, as is the first batch of insertions
_MOST_PARTS = 2_000
_MOST_NEIGHBOURHOODS = 16
_ITEMS_A_NEIGHBOURHOOD = 10
_BINS_COMPARED = 24


def free_items(packing: Packing) -> Bools:
    """Those that a search may change."""
    problem, data = packing.problem, packing.problem.data
    has_loose_slot = problem.sum_by_item(~data.disruption.fixed) > 0
    is_free = ~data.disruption.pinned | has_loose_slot & packing.state.selected
    return np.asarray(is_free & ~data.rows.barred)


def solve_parts(packing: Packing, free: Bools, deadline: Deadline) -> list[Subsets]:
    """Give each small part its best layout within the budget. Returns those that were solved."""
    solved: list[Subsets] = []
    for items, bins in small_parts(packing, free, MOST_ITEMS, _MOST_PARTS):
        if len(solved) >= PARTS_REGARDLESS and deadline.passed:
            break
        if subsets := _solve_part(packing, items, bins):
            solved.append(subsets)
    return solved


def _solve_part(packing: Packing, items: Ints, bins: Ints) -> Subsets | None:
    """A second round sees the gains that rounding hid beside those of the first."""
    for _ in range(3):
        subsets = Subsets(Part(packing, items, bins))
        if not subsets.is_affordable:
            return None
        best = best_choice(subsets)
        if best is None or best.gain <= 0:
            return subsets
        subsets.part.apply(best.layout, packing)
    return Subsets(Part(packing, items, bins))


def is_all_small(packing: Packing) -> bool:
    """Whether `solve_parts` is sure to find the optimum, however little time it has."""
    free = free_items(packing)
    if free.sum() > PARTS_REGARDLESS * MOST_ITEMS or not packing.problem.is_compiled:
        return False
    parts = [Subsets(Part(packing, *each)) for each in small_parts(packing, free, MOST_ITEMS)]
    data = packing.problem.data
    exposed = [
        (data.disruption.settled & ~data.disruption.fixed)[each.part.slots] for each in parts
    ]
    # Parts do not bargain for the budget.
    is_shared = (
        sum(map(np.any, exposed)) > 1
        and 0 < data.disruption.budget < data.reassignment.running.sum()
    )
    return (
        len(parts) <= PARTS_REGARDLESS
        and sum(len(each.part.items) for each in parts) == free.sum()
        and all(
            each.is_affordable and each.is_exact_in_budget and each.sees_spreads for each in parts
        )
        and not is_shared
    )


def exact_bound(start: Packing) -> float:
    """The optimum whatever the start, if all parts are small. Otherwise infinite."""
    problem, required = start.problem, start.problem.data.rows.required
    where = np.where(required[problem.data.item], start.state.where, NO_BIN)
    empty = Packing.of(problem.without_start(), required, where)
    if not is_all_small(empty):
        return math.inf
    solve_parts(empty, free_items(empty), Deadline())
    # A gain within the noise of its sum is passed over, and the margin is ten times that.
    return empty.value + ROUNDING_MARGIN * float(np.abs(problem.first_gains).sum())


def candidates(packing: Packing, among: Bools, room_costs: Floats) -> Ints:
    """Every running item that is left out, and then the waiting ones that are nearest to paying."""
    is_out, is_running = among & ~packing.state.selected, packing.problem.reassignment.running
    bundles = packing.problem.data.bundles
    is_out &= (bundles.group < 0) | packing.state.selected[bundles.head]
    waiting = by_density(packing, is_out & ~is_running, room_costs)
    groups = bundles.group[waiting]  # The members of one are tried as one.
    waiting = waiting[np.cumsum((groups < 0) | (groups != np.roll(groups, 1))) <= _MOST_WAITING]
    return np.concatenate([by_density(packing, is_out & is_running, room_costs), waiting])


def insert_all(
    packing: Packing, items: Ints, budget: int, deadline: Deadline, commit: bool = True
) -> InsertionGains:
    """Items that time does not reach are not tried."""
    tried = InsertionGains(np.full(len(items), np.nan), np.full(len(items), np.nan))
    if len(items):
        inserter = Inserter(packing)
        is_running = packing.problem.reassignment.running[items]
        # However many items wait, a few running ones each get a look at every bin.
        for own in (np.flatnonzero(is_running), np.flatnonzero(~is_running)):
            window = max(_LEAST_WINDOW, _MOST_BINS_SCANNED // max(1, len(own)))
            for first in range(0, len(own), _ITEMS_A_BATCH):
                if first and deadline.passed:
                    break
                batch = own[first : first + _ITEMS_A_BATCH]
                found = inserter.try_items(items[batch], budget, window, commit)
                tried.gains[batch], tried.gains_in_budget[batch] = found
    return tried


def rescue(packing: Packing, items: Ints, deadline: Deadline) -> bool:
    """For stopped items that no insertion saves, rearrange the roomiest bins exactly."""
    has_changed = False
    for item in items[:_MOST_NEIGHBOURHOODS].tolist():
        if deadline.passed:
            break
        if not packing.state.selected[item] and (found := _neighbourhood(packing, item)):
            subsets = Subsets(Part(packing, *found))
            best = best_choice(subsets) if subsets.is_affordable else None
            if best is not None and best.gain > 0:
                subsets.part.apply(best.layout, packing)
                has_changed = True
    return has_changed


def _neighbourhood(packing: Packing, item: int) -> tuple[Ints, Ints] | None:
    """The item, a few bins where it could go or that have room, and the items in those."""
    problem, state, data = packing.problem, packing.state, packing.problem.data
    rankings, own_items = [], [item]
    for group in data.bundles.groups.get(item):
        own_items += data.bundles.members.get(group)
    if len(own_items) >= _ITEMS_A_NEIGHBOURHOOD:
        return None
    for slot in problem.slots_of_items(np.array(own_items)).tolist():
        weights, every = data.weights[slot], problem.bins_of(int(data.constraint[slot]))
        for own in (problem.bins_open_to(slot, data.capacities), every):
            room = (state.room[own][:, weights > 0] / weights[weights > 0]).min(axis=1, initial=1)
            rankings.append(own[np.argsort(-room, kind="stable")[:_BINS_COMPARED]].tolist())
    items, bins = set(own_items), set[int]()
    for bin_ in (each for rank in zip_longest(*rankings) for each in rank if each is not None):
        slots = np.flatnonzero(state.where == bin_)
        joined = items.union(data.item[slots[~problem.disruption.fixed[slots]]].tolist())
        if len(joined) <= _ITEMS_A_NEIGHBOURHOOD:
            items, bins = joined, bins | {bin_}
        if len(items) == _ITEMS_A_NEIGHBOURHOOD:
            break
    members = np.array(sorted(items), np.int64)
    held = state.where[problem.slots_of_items(members)]
    all_bins = np.array(sorted(bins.union(held[held >= 0].tolist())), np.int64)
    return (members, all_bins) if len(items) > 1 else None


def improve(
    packing: Packing, among: Bools, room_costs: Floats, deadline: Deadline
) -> tuple[list[Subsets], Ints, InsertionGains]:
    """Only items `among` these come in. Returns the small parts, and the other items that were
    tried, with what each would gain."""
    free = free_items(packing) & (among | packing.state.selected)
    parts = solve_parts(packing, free, deadline.share(0.5))
    for each in parts:
        free[each.part.items] = False
    budget, running = packing.problem.disruption.budget, packing.problem.reassignment.running
    for _ in range(_MOST_PASSES):
        before, items = packing.state.selected.copy(), candidates(packing, free, room_costs)
        tried = insert_all(packing, items, budget, deadline)
        stopped = items[running[items] & ~np.isneginf(tried.gains)]
        has_changed = len(stopped) <= _FEW and rescue(packing, stopped, deadline.share(0.5))
        evicted = before & ~packing.state.selected
        # What a pass over a large start leaves undone, the next solve would do, and not rest.
        is_last = len(items) > _FEW and not packing.is_mostly_running
        if is_last or deadline.passed:  # Only those that were evicted get another turn.
            insert_all(
                packing, candidates(packing, evicted & running, room_costs), budget, deadline
            )
            break
        if not (has_changed or (before != packing.state.selected).any()):
            break
    if packing.problem.reassignment.has_start:  # Evictions leave holes in other constraints too.
        fill(packing, room_costs, deadline.at_least(_FILL_SECONDS), free)
    return parts, items, tried

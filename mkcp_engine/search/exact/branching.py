"""The best layout of a small part under the costs that its dynamic programme cannot see."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from mkcp_engine.search.exact.subsets import Branch, Choice, Subsets


def best_choice(root: Subsets, holding: int | None = None, in_budget: bool = True) -> Choice | None:
    """Branch and bound, the most hopeful branch first. `holding` is an item that must be in."""

    def solve(subsets: Subsets) -> Choice | None:
        if in_budget:
            return subsets.best_in_budget(holding)
        return next(subsets.ranking(holding), None)

    if (first := solve(root)) is None:
        return None
    order, seen, best = count(), set[Branch](), None if first.breach else first
    pending = [(-first.gain - first.slack, next(order), root, first)]
    while pending and (best is None or -pending[0][0] > best.gain):
        _, _, subsets, choice = heapq.heappop(pending)
        for branch in _branches(subsets, choice):
            if len(seen) >= root.branches_affordable:
                return best
            if branch not in seen:
                seen.add(branch)
                if found := solve(child := Subsets(root.part, branch)):
                    if not found.breach and (best is None or found.gain > best.gain):
                        best = found
                    heapq.heappush(pending, (-found.gain - found.slack, next(order), child, found))
    return best


def _branches(subsets: Subsets, choice: Choice) -> Iterator[Branch]:
    """Together they hold every layout that could gain more than this one."""
    part, (barred, charged) = subsets.part, subsets.branch
    data, undercharges = part.packing.problem.data, subsets.undercharges(choice.layout)
    where, origin = part.bins_in(choice.layout), data.origin[part.slots]
    if choice.breach:  # One of the slots in the domain leaves it, or goes back to its origin.
        key, domain = choice.breach
        inside = part.bins[
            data.constraint[data.spread.members.get(key)[0]]
            == part.packing.problem.bin_constraint[part.bins]
        ]
        inside = inside[data.spread.domains_of(key, inside) == domain]
        is_member = np.isin(part.slots, data.spread.members.get(key))
        for row in np.flatnonzero(is_member & np.isin(where, inside)).tolist():
            bins = inside if where[row] == origin[row] else inside[inside != origin[row]]
            yield Branch(barred | {(row, bin_) for bin_ in bins.tolist()}, charged)
        return
    if undercharges.max() > 0:  # The item pays in full, or else it stays.
        at = int(undercharges.argmax())
        rows = np.flatnonzero((part.owners == at) & data.disruption.settled[part.slots]).tolist()
        moves = {(row, bin_) for row in rows for bin_ in part.bins.tolist() if bin_ != origin[row]}
        yield Branch(barred, charged | {at})
        yield Branch(barred | moves, charged)
        return
    # A deadlock lasts unless one of its moves is not made, or a stayer leaves one of its bins.
    for slots in part.downtime(choice.layout).deadlocks:
        is_stayer = (where == origin) & np.isin(origin, data.origin[slots])
        for row in np.flatnonzero(np.isin(part.slots, slots) | is_stayer).tolist():
            yield Branch(barred | {(row, int(where[row]))}, charged)

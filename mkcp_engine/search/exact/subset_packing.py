"""The least cost of packing each subset of a few slots into the bins of one constraint.

Bins are added one by one. Those of one domain of a spread are joined first, so that the subsets
which that domain may not hold can be ruled out.
"""

from collections import Counter
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.domain_counts import DomainCounts, clash
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel, kernel, step
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.search.exact.parts import Part


@cache
def bits(count: int) -> Ints:
    """By subset and element."""
    return np.arange(1 << count)[:, None] >> np.arange(count) & 1


class Packed(NamedTuple):
    least: Floats  # by subset
    shares: Ints  # by domain and subset: what the last of these domains holds
    contents: list[Ints]  # by domain: the same for its bins


class SubsetPacker:
    def __init__(self, part: Part, rows: Ints) -> None:
        """`rows` are positions in the part's slots."""
        self._part, self.rows, self._slots = part, rows, part.slots[rows]
        self.columns = columns = np.flatnonzero(part.usable[rows].any(axis=0))
        spread, self._domains = part.packing.problem.data.spread, [columns]
        self._keys = spread.keys_of(self._slots) if spread.is_used else []
        labelings = Counter(int(spread.labeling[k]) for k in self._keys if not spread.is_by_bin[k])
        self._labeling = labelings.most_common(1)[0][0] if labelings else None
        if self._labeling is not None and len(columns):
            domains = spread.domains[self._labeling + part.bins[columns]]
            self._domains = [columns[domains == each] for each in np.unique(domains)]
        self.steps = (len(columns) + len(self._domains) - 1) * 3.0 ** len(rows)
        self._has_others = len(labelings) > 1

    @property
    def sees_spreads(self) -> bool:
        """If not, a layout may break one: by another labeling, or beside slots over a cap."""
        data = self._part.packing.problem.data
        return not self._has_others and all(
            max(data.spread.tally(key, data.origin)[0].values(), default=0) <= data.spread.caps[key]
            for key in self._keys
        )

    def pack(self, costs: Floats) -> Packed:
        """`costs` are by row and by the part's bins."""
        data, size = self._part.packing.problem.data, 1 << len(self.rows)
        least, shares, contents = np.zeros(0), np.zeros((len(self._domains), size), np.int64), []
        for number, (columns, barred) in enumerate(zip(self._domains, self._barred, strict=True)):
            arrays = data.weights, data.counts, self._slots, costs, self._part.room
            own, held = _pack_bins(*arrays, columns, barred[:-1])
            own[barred[-1]] = np.inf
            contents.append(held)
            if number:
                _join(least.copy(), own, least, shares[number])
            else:
                least, shares[0] = own, np.arange(size)
        return Packed(least, shares, contents)

    def trace(self, packed: Packed, subset: int, where: Ints) -> None:
        """Writes the bins of a subset into `where`, which is by the part's slots."""
        for number in reversed(range(len(self._domains))):
            share, bins = int(packed.shares[number, subset]), self._part.bins[self._domains[number]]
            _trace(packed.contents[number], share, self.rows, bins, where)
            subset -= share

    @cached_property
    def _barred(self) -> list[Bools]:
        """By domain: for each of its bins, and then for all together, the subsets over a cap."""
        part, data, table = self._part, self._part.packing.problem.data, bits(len(self.rows))
        found = [np.zeros((len(each) + 1, len(table)), np.bool_) for each in self._domains]
        if not self._keys:
            return found
        others, origin, spread = (
            part.packing.state.where.copy(),
            data.origin[self._slots],
            data.spread,
        )
        others[part.slots] = NO_BIN
        for key in self._keys:
            is_member = np.isin(self._slots, spread.members.get(key))
            pairs = zip(self._slots.tolist(), is_member, strict=True)
            shadows = np.array([spread.shadow_of(s, key) if own else -1 for s, own in pairs])
            counts, entered = spread.tally(key, others)
            for columns, barred in zip(self._domains, found, strict=True):
                bins = part.bins[columns]
                places = [[bin_] for bin_ in bins.tolist()]
                places += [bins.tolist()] * bool(
                    spread.labeling[key] == self._labeling and len(bins) > 0
                )
                for row, own in enumerate(places):
                    if (domain := int(spread.domains[spread.labeling[key] + own[0]])) >= 0:
                        stays = np.isin(origin, own) & (domain not in entered)
                        held = counts[domain] + table @ (is_member & (shadows != domain))
                        barred[row] |= (held > spread.caps[key]) & (
                            table @ (is_member & ~stays) > 0
                        )
        return found


@kernel
def _pack_bins(
    weights: Ints,
    counts: DomainCounts,
    slots: Ints,
    costs: Floats,
    room: Ints,
    columns: Ints,
    barred: Bools,
) -> tuple[Floats, Ints]:
    size, width = 1 << len(slots), weights.shape[1]
    loads, lowest = np.zeros((size, width), np.int64), np.zeros(size, np.int64)
    least, own = np.full(size, np.inf), np.zeros(size)
    contents, is_clash = np.zeros((len(columns), size), np.int64), np.zeros(size, np.bool_)
    least[0] = 0.0
    for subset in range(1, size):
        row = lowest[subset] = 0 if subset & 1 else lowest[subset >> 1] + 1
        for resource in range(width):
            loads[subset, resource] = (
                loads[subset & (subset - 1), resource] + weights[slots[row], resource]
            )
        for other in range(row + 1, len(slots) if counts.is_used else 0):
            is_clash[subset] |= subset >> other & 1 and clash(counts, slots[row], slots[other])
    for at, column in enumerate(columns):
        for subset in range(1, size):
            own[subset] = own[subset & (subset - 1)] + costs[lowest[subset], column]
            for resource in range(width):
                if is_clash[subset] or loads[subset, resource] > room[column, resource]:
                    own[subset] = np.inf
        for subset in range(1, size):
            own[subset] = np.inf if barred[at, subset] else own[subset]
        _add_holder(least.copy(), own, least, contents[at])
    return least, contents


@hot_kernel
def _join(before: Floats, own: Floats, least: Floats, held: Ints) -> None:
    _add_holder(before, own, least, held)


@step
def _add_holder(before: Floats, own: Floats, least: Floats, held: Ints) -> None:
    """One more bin or domain, whose cost for each subset is `own`."""
    for subset in range(1, len(own)):
        rest = others = len(own) - 1 - subset
        while own[subset] < np.inf:
            if before[rest] + own[subset] < least[rest | subset]:
                least[rest | subset], held[rest | subset] = before[rest] + own[subset], subset
            if rest == 0:
                break
            rest = (rest - 1) & others


@hot_kernel
def _trace(contents: Ints, subset: int, rows: Ints, bins: Ints, where: Ints) -> None:
    for at in range(len(bins) - 1, -1, -1):
        held = contents[at, subset]
        for bit, row in enumerate(rows):
            if held >> bit & 1:
                where[row] = bins[at]
        subset -= held

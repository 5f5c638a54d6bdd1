"""Which bins each slot may use. Slots and bins come in kinds, numbered through all constraints.

A kind of slot that may use only a few bins is *narrow*. It has a list of them, which searches go
through. Each other kind has a row of flags.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints, offsets, runs
from mkcp_engine.core.compiled import step
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import Lists

# A narrow kind has at most so many bins, and so large a share of its constraint's.
_NARROW = ((128, 1 / 2), (1024, 1 / 8))


@by_reference
class Eligibility(NamedTuple):
    origin: Indices  # by slot
    may_stay: Bools  # by slot: at its origin
    slot_kind: Indices
    is_narrow: Bools  # by slot
    kind_row: Ints  # by slot, unless narrow: plus a bin's kind, its place in `flags`
    bin_kind: Indices
    closed: Bools  # by bin
    flags: Bools
    kinds: Lists  # by kind of slot: the kinds of bin that it may enter
    reach: Lists  # by narrow kind of slot: their bins
    is_used: bool

    @classmethod
    def of(cls, instance: SlotInstance, origin: Indices) -> "Eligibility":
        parts, none = instance.constraints, np.zeros(0, np.int64)
        heights, widths = (
            np.array([each.allowed.shape for each in parts], np.int64).reshape(-1, 2).T
        )
        first_row, first_column = offsets(heights), offsets(widths)
        bin_counts = np.array([len(each.closed) for each in parts], np.int64)
        owner = np.repeat(np.arange(len(parts)), heights)  # by kind of slot
        counts = np.concatenate([none, *(np.diff(each.allowed.indptr) for each in parts)])
        rows = np.repeat(np.arange(len(counts)), counts)
        columns = np.concatenate([none, *(each.allowed.indices for each in parts)])
        columns += first_column[owner[rows]]
        bin_kind = np.concatenate([none, *(each.bin_kinds for each in parts)])
        bin_kind += np.repeat(first_column[:-1], bin_counts)
        slot_kind = instance.by_slot(
            [each.slot_kinds + first for each, first in zip(parts, first_row, strict=False)],
            np.int32,
        )

        bins = Lists.by_owner(bin_kind, np.arange(len(bin_kind)), int(first_column[-1]))
        sizes = np.diff(bins.first)[columns]
        most = np.max([np.minimum(count, share * bin_counts) for count, share in _NARROW], axis=0)
        is_narrow = np.bincount(rows, sizes, len(counts)) <= most[owner]
        listed = is_narrow[rows]
        reached = bins.entries[runs(bins.first[columns[listed]], sizes[listed])].astype(np.int64)
        first_flag = offsets(widths[owner] * ~is_narrow)
        kind_row = first_flag[:-1] - first_column[owner]
        flags = np.zeros(first_flag[-1], np.bool_)
        flags[(kind_row[rows] + columns)[~listed]] = True

        closed = np.concatenate([np.zeros(0, np.bool_), *(each.closed for each in parts)])
        may_stay = instance.by_slot([each.may_stay for each in parts], np.bool_)
        is_free = (counts == widths[owner]).all() and may_stay[origin >= 0].all()
        return cls(
            origin=origin,
            may_stay=may_stay,
            slot_kind=slot_kind,
            is_narrow=is_narrow[slot_kind],
            kind_row=kind_row[slot_kind],
            bin_kind=bin_kind.astype(np.int32),
            closed=closed,
            flags=flags,
            kinds=Lists.by_owner(rows, columns, len(counts)),
            reach=Lists.by_owner(np.repeat(rows[listed], sizes[listed]), reached, len(counts)),
            is_used=bool(not is_free or closed.any()),
        )

    def _admitting(self, kind: int, bins: Ints) -> Bools:
        own = self.kinds.entries[self.kinds.first[kind] : self.kinds.first[kind + 1]]
        return np.isin(self.bin_kind[bins], own)

    def may_enter(self, slot: int, bins: Ints) -> Bools:
        if self.is_narrow[slot]:
            return self._admitting(self.slot_kind[slot], bins) & ~self.closed[bins]
        return np.asarray(
            self.flags[self.kind_row[slot] + self.bin_kind[bins]] & ~self.closed[bins]
        )

    def may_use(self, slot: int, bins: Ints) -> Bools:
        """The pairs that get a variable in CP-SAT."""
        return np.where(bins == self.origin[slot], self.may_stay[slot], self.may_enter(slot, bins))

    # The LP leaves `closed` to the bins' capacities.

    def kinds_reached(self, bins: Ints) -> Ints:
        """By kind of slot: how many of these bins' kinds it may enter."""
        is_among = np.zeros(len(self.kinds.entries) and self.kinds.entries.max() + 1, np.bool_)
        is_among[self.bin_kind[bins][self.bin_kind[bins] < len(is_among)]] = True
        return np.diff(offsets(is_among[self.kinds.entries])[self.kinds.first])

    def reaches(self, slots: Ints, bins: Ints) -> Bools:
        """Whether each slot may use any of the bins."""
        if not self.is_used:
            return np.full(len(slots), len(bins) > 0)
        reaches: Bools = self.kinds_reached(bins)[self.slot_kind[slots]] > 0
        stayers = np.flatnonzero(~reaches & self._can_stay(slots))
        reaches[stayers] = np.isin(self.origin[slots[stayers]], bins)
        return reaches

    def largest(self, capacities: Ints) -> Ints:
        """For each slot, the most of each resource in a bin that it may use, or −1."""
        kinds, width = self.kinds, capacities.shape[1]
        count = max(self.bin_kind.max(initial=0), kinds.entries.max(initial=0)) + 1
        by_bin_kind, by_kind = (
            np.full((count, width), -1),
            np.full((len(kinds.first) - 1, width), -1),
        )
        np.maximum.at(by_bin_kind, self.bin_kind, capacities)
        if len(filled := np.flatnonzero(np.diff(kinds.first))):
            by_kind[filled] = np.maximum.reduceat(by_bin_kind[kinds.entries], kinds.first[filled])
        largest: Ints = by_kind[self.slot_kind]
        stayers = np.flatnonzero((self.origin >= 0) & self.may_stay)
        largest[stayers] = np.maximum(largest[stayers], capacities[self.origin[stayers]])
        return largest

    def barriers(self, slots: Ints, bins: Ints, most: int) -> tuple[Floats, list[Bools]]:
        """For the commonest kinds of slot that some bin bars: their share of all, and their rows.

        The first share is that of all such slots.
        """
        if not self.is_used:
            return np.zeros(1), []
        counts = np.bincount(self.slot_kind[slots], None, len(self.kinds.first) - 1)
        counts[self.kinds_reached(bins) == len(np.unique(self.bin_kind[bins]))] = 0
        kinds = np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))]
        shares = np.append(counts.sum(), counts[kinds]) / len(slots)
        return shares, [self._admitting(kind, bins) for kind in kinds.tolist()]

    def _can_stay(self, slots: Ints) -> Bools:
        return np.asarray((self.origin[slots] >= 0) & self.may_stay[slots])


@step
def is_narrow(rules: Eligibility, slot: int) -> bool:
    return bool(rules.is_used and rules.is_narrow[slot])


@step
def reach_of(rules: Eligibility, slot: int) -> tuple[int, int]:
    """Where a narrow slot's bins are in `reach.entries`. Its origin may not be among them."""
    kind = rules.slot_kind[slot]
    return rules.reach.first[kind], rules.reach.first[kind + 1]


@step
def is_eligible(rules: Eligibility, slot: int, bin_: int) -> bool:
    if not rules.is_used:
        return True
    if bin_ == rules.origin[slot]:
        return bool(rules.may_stay[slot])
    if not rules.is_narrow[slot]:
        return bool(
            rules.flags[rules.kind_row[slot] + rules.bin_kind[bin_]] and not rules.closed[bin_]
        )
    low, high = reach_of(rules, slot)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if rules.reach.entries[middle] <= bin_ else (low, middle)
    return bool(low < high and rules.reach.entries[low] == bin_ and not rules.closed[bin_])

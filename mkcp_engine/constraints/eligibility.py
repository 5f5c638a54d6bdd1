"""Which bins each slot may use. Slots and bins come in kinds, with a table for each constraint."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints, offsets
from mkcp_engine.core.compiled import step
from mkcp_engine.core.references import by_reference


@by_reference
class Eligibility(NamedTuple):
    origin: Indices  # by slot
    may_stay: Bools  # by slot: at its origin
    slot_kind: Indices
    kind_row: Ints  # by slot: where its row of `allowed` begins
    bin_kind: Indices
    closed: Bools  # by bin
    allowed: Bools  # all tables, end to end
    tables: Ints  # by constraint: where its table begins, its height and its width
    is_used: bool

    @classmethod
    def of(cls, instance: SlotInstance, origin: Indices) -> "Eligibility":
        parts = instance.constraints
        firsts = offsets([each.allowed.size for each in parts])[:-1].tolist()
        tables = [(first, *each.allowed.shape) for first, each in zip(firsts, parts, strict=True)]
        rows = [
            at + each.slot_kinds * width for (at, _, width), each in zip(tables, parts, strict=True)
        ]
        allowed = np.concatenate([*(each.allowed.ravel() for each in parts), [True]])
        closed = np.concatenate([np.zeros(0, np.bool_), *(each.closed for each in parts)])
        may_stay = instance.by_slot([each.may_stay for each in parts], np.bool_)
        return cls(
            origin=origin,
            may_stay=may_stay,
            slot_kind=instance.by_slot([each.slot_kinds for each in parts], np.int32),
            kind_row=instance.by_slot(rows, np.int64),
            bin_kind=np.concatenate([[], *(each.bin_kinds for each in parts)]).astype(np.int32),
            closed=closed,
            allowed=allowed,
            tables=np.array(tables, np.int64).reshape(-1, 3),
            is_used=bool(not allowed.all() or closed.any() or not may_stay[origin >= 0].all()),
        )

    def may_enter(self, slot: int, bins: Ints) -> Bools:
        return np.asarray(
            self.allowed[self.kind_row[slot] + self.bin_kind[bins]] & ~self.closed[bins]
        )

    def may_use(self, slot: int, bins: Ints) -> Bools:
        """The pairs that get a variable in CP-SAT."""
        return np.where(bins == self.origin[slot], self.may_stay[slot], self.may_enter(slot, bins))

    # The LP leaves `closed` to the bins' capacities.

    def reaches(self, constraint: int, slots: Ints, bins: Ints) -> Bools:
        """Whether each slot may use any of the bins."""
        by_kind = self._table(constraint)[:, np.unique(self.bin_kind[bins])].sum(axis=1) > 0
        reaches: Bools = by_kind[self.slot_kind[slots]]
        stayers = np.flatnonzero(~reaches & self._can_stay(slots))
        reaches[stayers] = np.isin(self.origin[slots[stayers]], bins)
        return reaches

    def largest(self, constraint: int, slots: Ints, bins: Ints, capacities: Ints) -> Ints:
        """For each slot, the most of each resource in a bin that it may use, or −1."""
        table, width = self._table(constraint), capacities.shape[1]
        by_bin_kind = np.full((table.shape[1], width), -1)
        np.maximum.at(by_bin_kind, self.bin_kind[bins], capacities[bins])
        by_kind = np.array([by_bin_kind[row].max(axis=0, initial=-1) for row in table])
        largest: Ints = by_kind.reshape(-1, width)[self.slot_kind[slots]]
        stayers = np.flatnonzero(self._can_stay(slots))
        largest[stayers] = np.maximum(largest[stayers], capacities[self.origin[slots[stayers]]])
        return largest

    def barriers(self, constraint: int, slots: Ints, bins: Ints, most: int) -> tuple[Floats, Bools]:
        """For the commonest kinds of slot that some bin bars: their share of all, and their rows.

        The first share is that of all such slots.
        """
        table = self._table(constraint)
        counts = np.bincount(self.slot_kind[slots], None, len(table))
        counts[table[:, np.unique(self.bin_kind[bins])].all(axis=1)] = 0
        kinds = np.argsort(-counts)[:most]
        shares = np.append(counts.sum(), counts[kinds]) / len(slots)
        return shares, table[kinds][:, self.bin_kind[bins]]

    def _can_stay(self, slots: Ints) -> Bools:
        return np.asarray((self.origin[slots] >= 0) & self.may_stay[slots])

    def _table(self, constraint: int) -> Bools:
        first, height, width = self.tables[constraint]
        return self.allowed[first : first + height * width].reshape(height, width)


@step
def is_eligible(rules: Eligibility, slot: int, bin_: int) -> bool:
    if not rules.is_used:
        return True
    if bin_ == rules.origin[slot]:
        return bool(rules.may_stay[slot])
    return bool(
        rules.allowed[rules.kind_row[slot] + rules.bin_kind[bin_]] and not rules.closed[bin_]
    )

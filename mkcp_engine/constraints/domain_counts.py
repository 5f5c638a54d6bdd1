"""How many slots with one key a domain may hold. Each bin is a domain, and holds one.

Unlike a spread, it holds for slots that stay too, and while they move. The fluid relaxation has
rows for the keys that are `crowded`.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import Constraint, SlotInstance
from mkcp_engine.core.arrays import Bools, Indices, Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_SLOT, Move, State


@by_reference
class DomainCounts(NamedTuple):
    key: Ints  # by slot, or −1
    is_used: bool

    @classmethod
    def of(cls, instance: SlotInstance) -> "DomainCounts":
        key = instance.by_slot([each.keys for each in instance.constraints], np.int64)
        return cls(key, bool((key >= 0).any()))

    def has_room(self, slot: int, bins: Ints, where: Indices) -> Bools:
        """Whether each bin would take the slot, with the other slots `where`."""
        if self.key[slot] < 0:
            return np.ones(len(bins), np.bool_)
        return ~np.isin(bins, where[self.key == self.key[slot]])

    @staticmethod
    def crowded(constraint: Constraint) -> Ints:
        """The keys with enough slots to run short of bins, the largest first."""
        if not len(keyed := np.flatnonzero(constraint.keys >= 0)):
            return keyed
        kinds = np.bincount(constraint.bin_kinds, minlength=constraint.allowed.shape[1])
        reach = (constraint.allowed @ kinds)[constraint.slot_kinds[keyed]]
        keys, which, counts = np.unique(constraint.keys[keyed], False, True, True)
        found = np.unique(which[counts[which] > np.maximum(1, reach / 2)])
        return np.asarray(keys[found[np.argsort(-counts[found], kind="stable")]])

    def counting_bins(self, where: Indices) -> Indices:
        """The bins that hold a counted slot, and so differ from others of their size."""
        return where[(self.key >= 0) & (where >= 0)]

    def may_share(self, slots: Ints) -> bool:
        keys = [key for key in self.key[slots].tolist() if key >= 0]
        return len(set(keys)) == len(keys)

    def formulate(self, formulation: Formulation) -> None:
        sharing = defaultdict(list)
        for (slot, bin_), variable in formulation.placed.items():
            if self.key[slot] >= 0:
                sharing[bin_, self.key[slot]].append(variable)
        for variables in sharing.values():
            formulation.model.add_at_most_one(variables)


@step
def clash(counts: DomainCounts, one: int, other: int) -> bool:
    """Whether two slots may not share a bin."""
    return bool(counts.key[one] >= 0 and counts.key[one] == counts.key[other])


@step
def blocker(counts: DomainCounts, state: State, slot: int, bin_: int) -> int:
    """The slot that must leave the bin before this one enters, or NO_SLOT."""
    if not counts.is_used or counts.key[slot] < 0 or state.member[bin_] == NO_SLOT:
        return NO_SLOT
    other = int(state.member[bin_])
    while not clash(counts, slot, other):
        other = state.following[other]
        if other == state.member[bin_]:
            return NO_SLOT
    return other


@step
def counts_allow(counts: DomainCounts, state: State, move: Move) -> bool:
    for at in range(move.length if counts.is_used else 0):
        slot, bin_ = move.slots[at], move.targets[at]
        if bin_ >= 0 and counts.key[slot] >= 0:
            other = blocker(counts, state, slot, bin_)
            is_clear = other == NO_SLOT
            for beside in range(move.length):
                is_clear |= move.slots[beside] == other
                is_joining = beside < at and move.targets[beside] == bin_
                if is_joining and clash(counts, slot, move.slots[beside]):
                    return False
            if not is_clear:
                return False
    return True

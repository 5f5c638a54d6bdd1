"""Bundles: with its head, at least so many members of each group are selected, and else none.

An app with replicas is a bundle. Each copy is a member, and each region a group.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_ITEM, Lists, State
from mkcp_engine.sets.systems import Rows

PLACED, KEPT = range(2)  # columns of `State.placed`


@by_reference
class Bundles(NamedTuple):
    head: Indices  # by item: that of its bundle, which may be the item, or NO_ITEM
    group: Indices  # by item, or −1
    members: Lists  # by group
    groups: Lists  # by item: those that it heads
    heads: Indices  # by group
    least: Ints  # by group
    is_used: bool

    @classmethod
    def of(cls, instance: SlotInstance) -> "Bundles":
        count, none, given = instance.item_count, np.zeros(0, np.int64), instance.bundling
        head, group = np.full((2, count), NO_ITEM, np.int32)
        heads, least = (given.heads, given.least) if given else (none, none)
        items = np.flatnonzero(given.group >= 0) if given else none
        if given:
            group[:], head[heads], head[items] = given.group, heads, heads[given.group[items]]
        members = Lists.by_owner(group[items], items, len(heads))
        groups = Lists.by_owner(heads, np.arange(len(heads)), count)
        return cls(head, group, members, groups, heads.astype(np.int32), least, bool(len(heads)))

    @property
    def is_head(self) -> Bools:
        return np.asarray((self.head >= 0) & (self.group < 0))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.members.first)

    def by_group(self, by_item: Floats | Bools) -> Floats:
        items = self.members.entries
        sums = np.bincount(self.group[items], by_item[items], len(self.heads))
        return sums.astype(np.float64, copy=False)

    def by_head(self, by_group: Floats | Bools | Ints) -> Floats:
        """Sums, by item."""
        return np.bincount(self.heads, by_group, len(self.head)).astype(np.float64, copy=False)

    def with_mates(self, items: Bools) -> Bools:
        """And every item that shares a bundle with one."""
        if not self.is_used:
            return items
        is_met = np.zeros(len(items) + 1, np.bool_)
        is_met[self.head[items & (self.head >= 0)]] = True
        return np.asarray(items | is_met[self.head])

    def lacking(self, selected: Bools, counted: Bools, least: Ints) -> Bools:
        """By item: it is a selected head with too few `counted` members selected in some group."""
        return selected & (self.by_head(self.by_group(selected & counted) < least) > 0)

    def completed(self, selected: Bools) -> Bools:
        """Without the bundles that lack their head, or members."""
        if not self.is_used:
            return selected
        broken = self.lacking(selected, selected, self.least) | (self.is_head & ~selected)
        return selected & ~self.with_mates(broken)

    def rows(self) -> Rows:
        """For the LP. Members are alike, so a row for each one would be no tighter."""
        count, items = len(self.heads), self.members.entries
        own, groups = np.arange(count), self.group[items]
        places = (
            np.concatenate([groups, own, count + groups, count + own]),
            np.concatenate([items, self.heads] * 2),
        )
        ones = np.ones(len(items))
        entries = np.concatenate([ones, -self.sizes, -ones, self.least])
        matrix = coo_array((entries, places), shape=(2 * count, len(self.head))).tocsr()
        return Rows(matrix, np.zeros(2 * count, np.int64))

    def restricted(
        self, items: Ints, state: State, protected: Bools, floors: Ints
    ) -> tuple[Ints, Ints]:
        """As rows over a few items, floors included, with the limits that the others leave."""
        groups = {each for item in items.tolist() for each in self.groups.get(item)}
        own = np.array(sorted(groups.union(self.group[items].tolist()) - {-1}), np.int64)
        inside, heads = self.group[items, None] == own, items[:, None] == self.heads[own]

        def rows(head: Bools, placed: Ints | Indices, kept: Ints | Indices) -> Ints:
            parts = placed - head * self.sizes[own], head * self.least[own] - placed
            return np.concatenate([*parts, head * floors[own] - kept], axis=-1)

        matrix = rows(heads, inside * 1, inside * protected[items, None] * 1)
        now = rows(state.selected[self.heads[own]], *state.placed[own].T)
        return matrix, state.selected[items] @ matrix - now

    def formulate(self, formulation: Formulation) -> None:
        model, selected = formulation.model, formulation.selected
        for group, head in enumerate(self.heads.tolist()):
            members = [selected[item] for item in self.members.get(group)]
            model.add(sum(members) >= int(self.least[group]) * selected[head])
            for member in members:
                model.add_implication(member, selected[head])


@step
def count_in_group(bundles: Bundles, state: State, item: int, sign: int, is_kept: bool) -> None:
    if bundles.group[item] >= 0:
        state.placed[bundles.group[item], PLACED] += sign
        state.placed[bundles.group[item], KEPT] += sign * is_kept


@step
def head_of(bundles: Bundles, item: int) -> int:
    return int(bundles.head[item]) if bundles.is_used else NO_ITEM


@step
def unit_to_add(bundles: Bundles, state: State, item: int) -> int:
    """The item, or its head if that must come first."""
    head = head_of(bundles, item)
    return item if head == NO_ITEM or state.selected[head] else head

"""Rows over the items: the selected members of a row weigh at most its limit.

In the side constraint's rows each weighs 1, and the LP adds the cuts of its polytope. Quotas have
any weights. While one priority is solved, the items of others may be barred or required.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_ITEM, Lists, State
from mkcp_engine.sets.systems import Rows


def all_rows(instance: SlotInstance) -> Rows:
    """The side constraint's come first."""
    rows = instance.side.rows
    return Rows.joined([rows, instance.quotas]) if instance.quotas else rows


@by_reference
class ItemRows(NamedTuple):
    groups: Lists  # by item: its rows
    members: Lists  # by row: its items
    limits: Ints  # by row
    barred: Bools  # by item
    required: Bools  # by item; the searches see these as pinned
    is_used: bool
    has_locks: bool

    @classmethod
    def of(cls, instance: SlotInstance) -> "ItemRows":
        (members, limits), none = all_rows(instance), np.zeros(instance.item_count, np.bool_)
        lists = Lists.of(csr_array(members.T)), Lists.of(members)
        return cls(*lists, limits, none, none, bool(members.nnz), False)

    def locked(self, barred: Bools, required: Bools) -> "ItemRows":
        return self._replace(barred=barred, required=required, has_locks=True)

    def weights_of(self, item: int) -> dict[int, int]:
        """By row."""
        weights = self.groups.weights[self.groups.first[item] : self.groups.first[item + 1]]
        return dict(zip(self.groups.get(item), map(int, weights), strict=True))

    def restricted(self, items: Ints, state: State) -> tuple[Ints, Ints]:
        """The rows of a few items as a matrix, by item, and the limits that the others leave."""
        groups = [self.weights_of(item) for item in items.tolist()]
        rows = sorted(set[int]().union(*groups))
        matrix = np.array([[own.get(row, 0) for row in rows] for own in groups], np.int64)
        limits = self.limits[rows] - state.used[rows] + state.selected[items] @ matrix
        if not self.has_locks:
            return matrix, limits
        locks = self.barred[items].astype(np.int64) - self.required[items]
        return np.column_stack([matrix, locks]), np.append(limits, -self.required[items].sum())

    def formulate(self, formulation: Formulation) -> None:
        for row, limit in enumerate(self.limits.tolist()):
            members = [formulation.selected[item] for item in self.members.get(row)]
            weights = self.members.weights[self.members.first[row] : self.members.first[row + 1]]
            formulation.add_knapsack(members, list(map(int, weights)), limit)
        for item in np.flatnonzero(self.barred | self.required).tolist():
            formulation.model.add(formulation.selected[item] == int(self.required[item]))


@step
def lack_in_row(rows: ItemRows, state: State, entry: int) -> int:
    """By how much its row is too full for an entry of `groups`."""
    row = rows.groups.entries[entry]
    return int(state.used[row] + int(rows.groups.weights[entry]) - rows.limits[row])


@step
def is_barred_item(rows: ItemRows, item: int) -> bool:
    return bool(rows.has_locks and rows.barred[item])


@step
def within_limits(rows: ItemRows, state: State, item: int, leaving: int) -> bool:
    """Whether the rows allow selecting `item`, once `leaving` (or NO_ITEM) is dropped."""
    groups = rows.groups
    for entry in range(groups.first[item], groups.first[item + 1]):
        lack = lack_in_row(rows, state, entry)
        if lack > 0 and leaving != NO_ITEM:
            for other in range(groups.first[leaving], groups.first[leaving + 1]):
                if groups.entries[other] == groups.entries[entry]:
                    lack -= int(groups.weights[other])
        if lack > 0:
            return False
    return not is_barred_item(rows, item)


@step
def count_in_rows(rows: ItemRows, state: State, item: int, sign: int) -> None:
    if rows.is_used:
        for entry in range(rows.groups.first[item], rows.groups.first[item + 1]):
            state.used[rows.groups.entries[entry]] += sign * int(rows.groups.weights[entry])

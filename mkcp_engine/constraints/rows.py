"""Rows over the items: at most so many of a row's members are selected.

The LP takes the same rows from the side constraint, and adds the cuts of its polytope.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mkcp_engine.core.arrays import Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.state import NO_ITEM, Lists, State
from mkcp_engine.sets.systems import IndependenceSystem


class ItemRows(NamedTuple):
    groups: Lists  # by item: its rows
    members: Lists  # by row: its items
    limits: Ints  # by row
    is_used: bool

    @classmethod
    def of(cls, side: IndependenceSystem) -> "ItemRows":
        members, limits = side.rows
        return cls(Lists.of(csr_array(members.T)), Lists.of(members), limits, bool(members.nnz))

    def restricted(self, items: Ints, state: State) -> tuple[Ints, Ints]:
        """The rows of a few items as a matrix, by item, and the limits that the others leave."""
        groups = [self.groups.get(item) for item in items.tolist()]
        rows = sorted(set[int]().union(*groups))
        matrix = np.array([[row in own for row in rows] for own in groups], np.int64)
        return matrix, self.limits[rows] - state.used[rows] + state.selected[items] @ matrix

    def formulate(self, formulation: Formulation) -> None:
        for row, limit in enumerate(self.limits.tolist()):
            members = (formulation.selected[item] for item in self.members.get(row))
            formulation.model.add(sum(members) <= limit)


@step
def is_full(rows: ItemRows, state: State, row: int) -> bool:
    return bool(state.used[row] >= rows.limits[row])


@step
def within_limits(rows: ItemRows, state: State, item: int, leaving: int) -> bool:
    """Whether the rows allow selecting `item`, once `leaving` (or NO_ITEM) is dropped."""
    groups = rows.groups
    for entry in range(groups.first[item], groups.first[item + 1]):
        row = groups.entries[entry]
        used = state.used[row]
        if used >= rows.limits[row] and leaving != NO_ITEM:
            for other in range(groups.first[leaving], groups.first[leaving + 1]):
                used -= groups.entries[other] == row
        if used >= rows.limits[row]:
            return False
    return True


@step
def count_in_rows(rows: ItemRows, state: State, item: int, sign: int) -> None:
    if rows.is_used:
        for entry in range(rows.groups.first[item], rows.groups.first[item + 1]):
            state.used[rows.groups.entries[entry]] += sign

"""The mutable arrays of a packing, and a change to them."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints, Sparse, offsets
from mkcp_engine.core.references import by_reference

NO_BIN = -1
"""The item is in no bin of this constraint."""
LOST_BIN = -2
"""In a start: the item was in a bin that no longer exists."""
NO_SLOT = -1
NO_ITEM = -1


@by_reference
class State(NamedTuple):
    where: Indices  # by slot
    room: Ints  # by bin and resource; negative only inside a search
    member: Indices  # by bin: one slot of its ring, or NO_SLOT
    following: Indices  # by slot: the ring of its bin
    preceding: Indices
    selected: Bools
    gains: Floats  # by item: f(S + i) − f(S − i)
    cover_count: Indices  # by element
    cover_sum: Ints  # by element: the sum of its covering items, which names a sole one
    used: Ints  # by row of the side constraint
    disrupted: Ints  # one number
    placed: Indices  # by group of a bundle: its selected members, and the protected ones of those
    tallies: Indices  # of the spreads


class Move(NamedTuple):
    """The first `length` of `slots` go to their `targets`, which may be NO_BIN.

    Either they are all the slots of `leaving` and of `entering`, or neither of those is an item.
    """

    slots: Ints
    targets: Ints
    length: int
    leaving: int
    entering: int


class Lists(NamedTuple):
    """List k is `entries[first[k] : first[k + 1]]`, in rising order, with a weight for each."""

    first: Ints
    entries: Indices
    weights: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Lists":
        matrix = matrix.sorted_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)

    @classmethod
    def by_owner(cls, owners: Ints | Indices, entries: Ints, count: int) -> "Lists":
        """Pairs with no owner are left out."""
        order = np.lexsort((entries, owners))[int((owners < 0).sum()) :]
        first = offsets(np.bincount(owners[order], minlength=count))
        return cls(first, entries[order].astype(np.int32), np.zeros(0))

    def get(self, owner: int) -> list[int]:
        return [int(entry) for entry in self.entries[self.first[owner] : self.first[owner + 1]]]

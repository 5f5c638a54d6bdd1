"""An instance as flat arrays, for compiled code.

A *slot* is one item's need for a bin in one constraint. Bins are numbered through all constraints.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints, Sparse, offsets
from mkcp_engine.model.compiled import step
from mkcp_engine.model.instance import NO_BIN, Instance
from mkcp_engine.model.objectives import Formula


class Lists(NamedTuple):
    """List k is `entries[first[k] : first[k + 1]]`, in rising order, with a weight for each."""

    first: Ints
    entries: Indices
    weights: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Lists":
        matrix = matrix.sorted_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)

    def get(self, owner: int) -> list[int]:
        return [int(entry) for entry in self.entries[self.first[owner] : self.first[owner + 1]]]


class Space(NamedTuple):
    """Slots, bins, and which may go where."""

    first_slot: Ints  # by item, and one past the end
    item: Indices  # by slot
    constraint: Indices  # by slot
    weights: Ints  # by slot and resource
    first_bin: Ints  # by constraint, and one past the end
    capacities: Ints  # by bin and resource
    origin: Indices  # by slot: its bin at the start, NO_BIN or LOST_BIN
    kind_row: Ints  # by slot: where its row of `allowed` begins
    bin_kind: Indices
    allowed: Bools
    closed: Bools  # by bin
    apart: Ints  # by slot
    has_rules: bool


class Worth(NamedTuple):
    """The built-in objective and the side constraint's rows."""

    profits: Floats
    covers: Lists  # by item: elements
    covered_by: Lists  # by element: items
    values: Floats  # by element
    rivals: Lists  # by item: other items, weighted by the loss
    groups: Lists  # by item: rows
    members: Lists  # by row: items
    limits: Ints  # by row
    is_plain: bool  # modular, with no rows


def build_space(instance: Instance) -> Space:
    constraints = instance.knapsacks
    needed = np.array([each.needed for each in constraints], np.bool_)
    needed = needed.reshape(len(constraints), instance.item_count)
    item, constraint = np.nonzero(needed.T)
    first_bin = offsets([len(each.capacities) for each in constraints])
    width = max([1, *(each.weights.shape[1] for each in constraints)])
    tables = [each.eligibility.allowed.ravel() for each in constraints]
    first_row = offsets([len(table) for table in tables])
    space = Space(
        first_slot=offsets(needed.sum(axis=0)),
        item=item.astype(np.int32),
        constraint=constraint.astype(np.int32),
        weights=np.zeros((len(item), width), np.int64),
        first_bin=first_bin,
        capacities=np.zeros((first_bin[-1], width), np.int64),
        origin=np.full(len(item), NO_BIN, np.int32),
        kind_row=np.zeros(len(item), np.int64),
        bin_kind=np.zeros(first_bin[-1], np.int32),
        allowed=np.concatenate([*tables, [True]]),
        closed=np.zeros(first_bin[-1], np.bool_),
        apart=instance.apart[item],
        has_rules=False,
    )
    for index, each in enumerate(constraints):
        slots, bins = np.flatnonzero(constraint == index), slice(*first_bin[index : index + 2])
        rules, resources = each.eligibility, each.weights.shape[1]
        space.weights[slots, :resources] = each.weights[each.needed]
        space.capacities[bins, :resources] = each.capacities
        rows = rules.item_kinds[each.needed] * rules.allowed.shape[1]
        space.kind_row[slots] = first_row[index] + rows
        space.bin_kind[bins] = rules.bin_kinds
        space.closed[bins] = each.closed
        if instance.start is not None:
            origin = instance.start.bins[index, each.needed]
            space.origin[slots] = np.where(origin >= 0, origin + first_bin[index], origin)
    has_rules = not space.allowed.all() or space.closed.any() or (space.apart >= 0).any()
    return space._replace(has_rules=bool(has_rules))


def build_worth(instance: Instance) -> Worth:
    """An oracle cannot be compiled: the values of single items stand in for it."""
    formula = instance.objective
    if not isinstance(formula, Formula):
        formula = Formula(formula._gains(np.zeros(instance.item_count, np.bool_)))
    rows = instance._side._rows
    return Worth(
        profits=formula._profits,
        covers=Lists.of(formula._covers),
        covered_by=Lists.of(csr_array(formula._covers.T)),
        values=formula._values,
        rivals=Lists.of(formula._rivalry),
        groups=Lists.of(csr_array(rows.members.T)),
        members=Lists.of(rows.members),
        limits=rows.limits,
        is_plain=not (formula._covers.nnz or formula._rivalry.nnz or rows.members.nnz),
    )


@step
def is_eligible(space: Space, slot: int, bin_: int) -> bool:
    if space.closed[bin_] and space.origin[slot] != bin_:
        return False
    return bool(space.allowed[space.kind_row[slot] + space.bin_kind[bin_]])


@step
def fits_in(weights: Ints, slot: int, room: Ints, bin_: int) -> bool:
    fits = True
    for resource in range(weights.shape[1]):
        fits &= weights[slot, resource] <= room[bin_, resource]
    return fits

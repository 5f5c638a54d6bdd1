"""The paper's additional constraint: which sets of items may be selected together."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Self

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from mkcp_engine.model.arrays import (
    Bools,
    Ints,
    Sparse,
    incidence,
    integers,
    require_shape,
    widened,
)
from mkcp_engine.model.builders import Builder, GroupBuilder
from mkcp_engine.model.errors import InvalidInputError


class Structure(StrEnum):
    """The rows of the paper's Table 1, and what lies outside it."""

    NONE = "no side constraint"
    MATROID = "matroid"
    TWO_MATROIDS = "two matroids"
    MATCHING = "matching"
    OTHER = "overlapping groups"


class Rows(NamedTuple):
    """Inequalities over the items: `members @ x <= limits`, with 0/1 coefficients."""

    members: Sparse
    limits: Ints

    @classmethod
    def of(cls, sets: Iterable[Iterable[int]], limits: ArrayLike, item_count: int) -> "Rows":
        return cls(incidence("sets", sets, item_count), integers("limits", limits))

    @classmethod
    def joined(cls, parts: "list[Rows]") -> "Rows":
        members = csr_array(vstack([part.members for part in parts], format="csr"))
        return cls(members, np.concatenate([part.limits for part in parts]))


class SideConstraint(ABC):
    """A family of sets that is closed under removal. Its methods are private to the engine."""

    _item_count: int

    def _over(self, item_count: int) -> Self:
        """This constraint on exactly `item_count` items, or an error if it is about others."""
        sized = copy(self)
        sized._item_count = item_count
        return sized

    @property
    @abstractmethod
    def _structure(self) -> Structure: ...

    @abstractmethod
    def _allows(self, selected: Bools) -> bool: ...

    @abstractmethod
    def _builder(self) -> Builder:
        """An empty set to build on."""

    @property
    def _rows(self) -> Rows:
        """The part of the constraint that is a short list of inequalities."""
        return Rows.of([], [], self._item_count)

    @property
    def _implicit(self) -> "tuple[SideConstraint, ...]":
        """The rest of it: matroids with too many inequalities to list."""
        return (self,)

    @property
    def _involved(self) -> Bools:
        """The items that the constraint may have anything against."""
        listed = np.bincount(self._rows.members.indices, minlength=self._item_count) > 0
        return listed | bool(self._implicit)

    def _greedy(self, order: Ints) -> Bools:
        """The set made by taking each item of `order` that is allowed beside those before it."""
        taken, is_involved = np.zeros(self._item_count, np.bool_), self._involved[order]
        taken[order[~is_involved]] = True
        taken[self._builder().take(order[is_involved].tolist())] = True
        return taken


class GroupLimits(SideConstraint):
    """At most `limits[g]` of the items in `groups[g]` are selected.

    Groups may overlap in any way. The engine recognises a matroid, two matroids or a matching.
    """

    def __init__(self, groups: Iterable[Iterable[int]], limits: ArrayLike) -> None:
        self._members = incidence("groups", groups)
        self._limits = integers("limits", limits)
        require_shape("limits", self._limits, (self._members.shape[0],))

    def _over(self, item_count: int) -> Self:
        if (named := self._members.shape[1]) > item_count:
            raise InvalidInputError(f"a group names item {named - 1}, but there are {item_count}")
        return super()._over(item_count)

    @cached_property
    def _rows(self) -> Rows:
        """The groups that can bind, smallest first."""
        sizes = np.diff(self._members.indptr)
        binding = np.flatnonzero(self._limits < sizes)
        binding = binding[np.argsort(sizes[binding], kind="stable")]
        return Rows(widened(self._members[binding], self._item_count), self._limits[binding])

    @property
    def _implicit(self) -> tuple[SideConstraint, ...]:
        return ()

    @cached_property
    def _structure(self) -> Structure:
        members, limits = self._rows
        if not len(limits):
            return Structure.NONE
        # A limit of zero only deletes items, which changes no structure.
        usable = np.flatnonzero(members.T @ (limits == 0).astype(np.float64) == 0)
        members, limits = members[np.flatnonzero(limits)][:, usable], limits[limits > 0]
        crossings = crossing_groups(members)
        if not len(crossings):
            return Structure.MATROID
        if nx.is_bipartite(nx.Graph(crossings.tolist())):
            return Structure.TWO_MATROIDS
        is_matching = (limits == 1).all() and np.bincount(members.indices).max() <= 2
        return Structure.MATCHING if is_matching else Structure.OTHER

    def _allows(self, selected: Bools) -> bool:
        members = widened(self._members, len(selected))
        return bool((members @ selected.astype(np.float64) <= self._limits).all())

    def _builder(self) -> Builder:
        return GroupBuilder(self._groups_of, self._rows.limits.tolist())

    @cached_property
    def _groups_of(self) -> dict[int, list[int]]:
        groups_of, entries = defaultdict(list), self._rows.members.tocoo()
        for group, item in zip(entries.row.tolist(), entries.col.tolist(), strict=True):
            groups_of[item].append(group)
        return dict(groups_of)


def crossing_groups(members: Sparse) -> Ints:
    """The pairs of groups that meet, though neither holds the other."""
    sizes, shared = np.diff(members.indptr), (members @ members.T).tocoo()
    crosses = shared.data < np.minimum(sizes[shared.row], sizes[shared.col])
    return np.column_stack([shared.row, shared.col])[crosses].astype(np.int64)

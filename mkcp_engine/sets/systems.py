"""Independence systems: which sets of items may be selected together."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from mkcp_engine.core.arrays import Bools, Ints, Sparse, incidence, integers
from mkcp_engine.core.errors import InvalidInputError
from mkcp_engine.sets.builders import (
    Builder,
    ForestBuilder,
    GroupBuilder,
    JointBuilder,
    OracleBuilder,
)


class Structure(StrEnum):
    """The rows of the paper's Table 1, and what lies outside it."""

    NONE = "no side constraint"
    MATROID = "matroid"
    TWO_MATROIDS = "two matroids"
    MATCHING = "matching"
    OTHER = "overlapping groups"


class Rows(NamedTuple):
    """Inequalities over the items: `members @ x <= limits`. Only quotas have weights above 1."""

    members: Sparse
    limits: Ints

    @classmethod
    def of(cls, sets: Iterable[Iterable[int]], limits: ArrayLike, item_count: int) -> "Rows":
        return cls(incidence("sets", sets, item_count), integers("limits", limits))

    @classmethod
    def joined(cls, parts: "list[Rows]") -> "Rows":
        members = csr_array(vstack([part.members for part in parts], format="csr"))
        return cls(members, np.concatenate([part.limits for part in parts]))


class IndependenceSystem(ABC):
    """A family of sets that is closed under removal."""

    item_count: int

    @property
    @abstractmethod
    def structure(self) -> Structure: ...

    @abstractmethod
    def allows(self, selected: Bools) -> bool: ...

    @abstractmethod
    def builder(self) -> Builder:
        """An empty set to build on."""

    @property
    def rows(self) -> Rows:
        """The part of the constraint that is a short list of inequalities."""
        return Rows.of([], [], self.item_count)

    @property
    def implicit(self) -> "tuple[IndependenceSystem, ...]":
        """The rest of it: matroids with too many inequalities to list."""
        return (self,)

    @property
    def involved(self) -> Bools:
        """The items that the constraint may have anything against."""
        listed = np.bincount(self.rows.members.indices, minlength=self.item_count) > 0
        return listed | bool(self.implicit)

    def greedy(self, order: Ints) -> Bools:
        """The set made by taking each item of `order` that is allowed beside those before it."""
        taken, is_involved = np.zeros(self.item_count, np.bool_), self.involved[order]
        taken[order[~is_involved]] = True
        taken[self.builder().take(order[is_involved].tolist())] = True
        return taken


class GroupSystem(IndependenceSystem):
    """At most `limits[g]` of the items in row g of `members`."""

    def __init__(self, members: Sparse, limits: Ints) -> None:
        self._members, self._limits, self.item_count = members, limits, members.shape[1]

    @cached_property
    def rows(self) -> Rows:
        """The groups that can bind, smallest first."""
        sizes = np.diff(self._members.indptr)
        binding = np.flatnonzero(self._limits < sizes)
        binding = binding[np.argsort(sizes[binding], kind="stable")]
        return Rows(self._members[binding], self._limits[binding])

    @property
    def implicit(self) -> tuple[IndependenceSystem, ...]:
        return ()

    @cached_property
    def structure(self) -> Structure:
        members, limits = self.rows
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

    def allows(self, selected: Bools) -> bool:
        return bool((self._members @ selected.astype(np.float64) <= self._limits).all())

    def builder(self) -> Builder:
        return GroupBuilder(self._groups_of, self.rows.limits.tolist())

    @cached_property
    def _groups_of(self) -> dict[int, list[int]]:
        groups_of, entries = defaultdict(list), self.rows.members.tocoo()
        for group, item in zip(entries.row.tolist(), entries.col.tolist(), strict=True):
            groups_of[item].append(group)
        return dict(groups_of)


class GraphicSystem(IndependenceSystem):
    """The forests of a graph whose edges are the items."""

    def __init__(self, edges: Ints) -> None:
        self.edges: Ints = np.unique(edges, return_inverse=True)[1].reshape(edges.shape)
        self.item_count, self._vertex_count = len(edges), int(self.edges.max(initial=0)) + 1

    @property
    def structure(self) -> Structure:
        return Structure.MATROID

    def allows(self, selected: Bools) -> bool:
        shape, count = (self._vertex_count, self._vertex_count), int(selected.sum())
        graph = coo_array((np.ones(count), tuple(self.edges[selected].T)), shape=shape)
        return count == self._vertex_count - connected_components(graph, directed=False)[0]

    def builder(self) -> Builder:
        return ForestBuilder(self.edges.tolist())


class OracleSystem(IndependenceSystem):
    """A user's own matroid."""

    def __init__(self, is_independent: Callable[[frozenset[int]], bool], item_count: int) -> None:
        self._oracle, self.item_count = is_independent, item_count

    @property
    def structure(self) -> Structure:
        return Structure.MATROID

    def allows(self, selected: Bools) -> bool:
        return self._ask(frozenset(np.flatnonzero(selected).tolist()))

    def builder(self) -> Builder:
        return OracleBuilder(self._ask)

    def _ask(self, items: frozenset[int]) -> bool:
        answer: object = self._oracle(items)
        if not isinstance(answer, bool | np.bool_):
            raise InvalidInputError(f"the independence oracle returned {answer!r}, not a bool")
        return bool(answer)


class IntersectionSystem(IndependenceSystem):
    """The sets that two matroids both allow."""

    def __init__(self, first: IndependenceSystem, second: IndependenceSystem) -> None:
        self._parts, self.item_count = (first, second), first.item_count

    @property
    def structure(self) -> Structure:
        return Structure.TWO_MATROIDS

    def allows(self, selected: Bools) -> bool:
        return all(part.allows(selected) for part in self._parts)

    def builder(self) -> Builder:
        return JointBuilder([part.builder() for part in self._parts])

    @cached_property
    def rows(self) -> Rows:
        return Rows.joined([part.rows for part in self._parts])

    @property
    def implicit(self) -> tuple[IndependenceSystem, ...]:
        return self._parts[0].implicit + self._parts[1].implicit


def crossing_groups(members: Sparse) -> Ints:
    """The pairs of groups that meet, though neither holds the other."""
    sizes, shared = np.diff(members.indptr), (members @ members.T).tocoo()
    crosses = shared.data < np.minimum(sizes[shared.row], sizes[shared.col])
    return np.column_stack([shared.row, shared.col])[crosses].astype(np.int64)

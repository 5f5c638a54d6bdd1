"""The side constraints of the paper's table: matroids, two of them, and matchings."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mkcp_engine.model.arrays import Bools, Ints, integers, pairs_of, require_shape
from mkcp_engine.model.builders import Builder, ForestBuilder, JointBuilder, OracleBuilder
from mkcp_engine.model.errors import InvalidInputError
from mkcp_engine.model.side_constraints import (
    GroupLimits,
    Rows,
    SideConstraint,
    Structure,
    crossing_groups,
)


class LaminarMatroid(GroupLimits):
    """Limits on groups of which any two are disjoint, or one holds the other."""

    def __init__(self, groups: Iterable[Iterable[int]], limits: ArrayLike) -> None:
        super().__init__(groups, limits)
        for one, other in crossing_groups(self._members)[:1]:
            raise InvalidInputError(f"groups {one} and {other} meet, but neither holds the other")


class PartitionMatroid(GroupLimits):
    """Item i is in part `parts[i]` (−1 for none), and `limits[p]` of part p may be selected."""

    def __init__(self, parts: ArrayLike, limits: ArrayLike) -> None:
        most = integers("limits", limits).ravel()
        self._parts = integers("parts", parts, -1, len(most) - 1)
        members = _indices_by_key(self._parts.reshape(-1, 1))
        super().__init__([members[part] for part in range(len(most))], most)

    def _over(self, item_count: int) -> Self:
        require_shape("parts", self._parts, (item_count,))
        return super()._over(item_count)


class UniformMatroid(GroupLimits):
    """At most `rank` items are selected."""

    def __init__(self, rank: int) -> None:
        super().__init__([[]], [integers("rank", rank)])

    def _over(self, item_count: int) -> Self:
        sized = super()._over(item_count)
        GroupLimits.__init__(sized, [range(item_count)], self._limits)
        return sized


class Matching(GroupLimits):
    """Item i is the edge `edges[i]` of a graph, and no two selected edges share a vertex."""

    def __init__(self, edges: ArrayLike) -> None:
        self._edges = pairs_of("edges", edges)
        for loop in np.flatnonzero(self._edges[:, 0] == self._edges[:, 1])[:1]:
            raise InvalidInputError(f"edges[{loop}] joins vertex {self._edges[loop, 0]} to itself")
        stars = _indices_by_key(self._edges).values()
        super().__init__(stars, [1] * len(stars))

    def _over(self, item_count: int) -> Self:
        require_shape("edges", self._edges, (item_count, 2))
        return super()._over(item_count)


class GraphicMatroid(SideConstraint):
    """Item i is the edge `edges[i]` of a graph, and the selected edges close no cycle."""

    def __init__(self, edges: ArrayLike) -> None:
        named = pairs_of("edges", edges)
        self._edges: Ints = np.unique(named, return_inverse=True)[1].reshape(named.shape)
        self._vertex_count = int(self._edges.max(initial=0)) + 1

    def _over(self, item_count: int) -> Self:
        require_shape("edges", self._edges, (item_count, 2))
        return super()._over(item_count)

    @property
    def _structure(self) -> Structure:
        return Structure.MATROID

    def _allows(self, selected: Bools) -> bool:
        trees = int(self._components(np.flatnonzero(selected)).max()) + 1
        return int(selected.sum()) == self._vertex_count - trees

    def _builder(self) -> Builder:
        return ForestBuilder(self._edges.tolist())

    def _components(self, items: Ints) -> Ints:
        """For each vertex, the number of its component in the graph of these edges."""
        shape = (self._vertex_count, self._vertex_count)
        graph = coo_array((np.ones(len(items)), tuple(self._edges[items].T)), shape=shape)
        return connected_components(graph, directed=False)[1].astype(np.int64)


class OracleMatroid(SideConstraint):
    """A matroid of your own: `is_independent` is given a frozenset of item numbers."""

    def __init__(self, is_independent: Callable[[frozenset[int]], bool]) -> None:
        self._oracle = is_independent
        if not callable(is_independent) or not self._ask(frozenset()):
            raise InvalidInputError("is_independent must be a function that allows the empty set")

    @property
    def _structure(self) -> Structure:
        return Structure.MATROID

    def _allows(self, selected: Bools) -> bool:
        return self._ask(frozenset(np.flatnonzero(selected).tolist()))

    def _builder(self) -> Builder:
        return OracleBuilder(self._ask)

    def _ask(self, items: frozenset[int]) -> bool:
        answer: object = self._oracle(items)
        if not isinstance(answer, bool | np.bool_):
            raise InvalidInputError(f"the independence oracle returned {answer!r}, not a bool")
        return bool(answer)


class MatroidIntersection(SideConstraint):
    """The selected items are independent in both matroids."""

    def __init__(self, first: SideConstraint, second: SideConstraint) -> None:
        self._parts = (first, second)

    def _over(self, item_count: int) -> Self:
        sized = super()._over(item_count)
        sized._parts = (self._parts[0]._over(item_count), self._parts[1]._over(item_count))
        for name, part in zip(("first", "second"), sized._parts, strict=True):
            if part._structure not in (Structure.NONE, Structure.MATROID):
                raise InvalidInputError(f"{name} must be a matroid, but is {part._structure}")
        return sized

    @property
    def _structure(self) -> Structure:
        return Structure.TWO_MATROIDS

    def _allows(self, selected: Bools) -> bool:
        return all(part._allows(selected) for part in self._parts)

    def _builder(self) -> Builder:
        return JointBuilder([part._builder() for part in self._parts])

    @cached_property
    def _rows(self) -> Rows:
        return Rows.joined([part._rows for part in self._parts])

    @property
    def _implicit(self) -> tuple[SideConstraint, ...]:
        return self._parts[0]._implicit + self._parts[1]._implicit


def _indices_by_key(keys: Ints) -> dict[int, list[int]]:
    indices = defaultdict(list)
    for index, row in enumerate(keys.tolist()):
        for key in row:
            indices[key].append(index)
    return indices

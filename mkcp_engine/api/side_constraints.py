"""The side constraints of the paper's table. Each class checks its input, and wraps a system."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from mkcp_engine.core.arrays import Ints, incidence, integers, pairs_of, require_shape, widened
from mkcp_engine.core.errors import InvalidInputError
from mkcp_engine.sets.systems import (
    GraphicSystem,
    GroupSystem,
    IndependenceSystem,
    IntersectionSystem,
    OracleSystem,
    Structure,
    crossing_groups,
)


class SideConstraint:
    """Which sets of items may be selected together. Every subset of such a set may be, too."""

    def internal(self, item_count: int) -> IndependenceSystem:
        """The engine's own view of it, or an error if it is about other items. Not public."""
        raise NotImplementedError


class GroupLimits(SideConstraint):
    """At most `limits[g]` of the items in `groups[g]` are selected.

    Groups may overlap in any way. The engine recognises a matroid, two matroids or a matching.
    """

    def __init__(self, groups: Iterable[Iterable[int]], limits: ArrayLike) -> None:
        self._members = incidence("groups", groups)
        self._limits = integers("limits", limits)
        require_shape("limits", self._limits, (self._members.shape[0],))

    def internal(self, item_count: int) -> IndependenceSystem:
        if (named := self._members.shape[1]) > item_count:
            raise InvalidInputError(f"a group names item {named - 1}, but there are {item_count}")
        return GroupSystem(widened(self._members, item_count), self._limits)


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

    def internal(self, item_count: int) -> IndependenceSystem:
        require_shape("parts", self._parts, (item_count,))
        return super().internal(item_count)


class UniformMatroid(GroupLimits):
    """At most `rank` items are selected."""

    def __init__(self, rank: int) -> None:
        super().__init__([[]], [integers("rank", rank)])

    def internal(self, item_count: int) -> IndependenceSystem:
        return GroupSystem(incidence("groups", [range(item_count)], item_count), self._limits)


class Matching(GroupLimits):
    """Item i is the edge `edges[i]` of a graph, and no two selected edges share a vertex."""

    def __init__(self, edges: ArrayLike) -> None:
        self._edges = pairs_of("edges", edges)
        for loop in np.flatnonzero(self._edges[:, 0] == self._edges[:, 1])[:1]:
            raise InvalidInputError(f"edges[{loop}] joins vertex {self._edges[loop, 0]} to itself")
        stars = _indices_by_key(self._edges).values()
        super().__init__(stars, [1] * len(stars))

    def internal(self, item_count: int) -> IndependenceSystem:
        require_shape("edges", self._edges, (item_count, 2))
        return super().internal(item_count)


class GraphicMatroid(SideConstraint):
    """Item i is the edge `edges[i]` of a graph, and the selected edges close no cycle."""

    def __init__(self, edges: ArrayLike) -> None:
        self._edges = pairs_of("edges", edges)

    def internal(self, item_count: int) -> IndependenceSystem:
        require_shape("edges", self._edges, (item_count, 2))
        return GraphicSystem(self._edges)


class OracleMatroid(SideConstraint):
    """A matroid of your own: `is_independent` is given a frozenset of item numbers."""

    def __init__(self, is_independent: Callable[[frozenset[int]], bool]) -> None:
        self._oracle = is_independent
        if not callable(is_independent) or not self.internal(0).allows(np.zeros(0, np.bool_)):
            raise InvalidInputError("is_independent must be a function that allows the empty set")

    def internal(self, item_count: int) -> IndependenceSystem:
        return OracleSystem(self._oracle, item_count)


class MatroidIntersection(SideConstraint):
    """The selected items are independent in both matroids."""

    def __init__(self, first: SideConstraint, second: SideConstraint) -> None:
        self._parts = {"first": first, "second": second}

    def internal(self, item_count: int) -> IndependenceSystem:
        systems = {name: part.internal(item_count) for name, part in self._parts.items()}
        for name, system in systems.items():
            if system.structure not in (Structure.NONE, Structure.MATROID):
                raise InvalidInputError(f"{name} must be a matroid, but is {system.structure}")
        return IntersectionSystem(*systems.values())


def _indices_by_key(keys: Ints) -> dict[int, list[int]]:
    indices = defaultdict(list)
    for index, row in enumerate(keys.tolist()):
        for key in row:
            indices[key].append(index)
    return indices

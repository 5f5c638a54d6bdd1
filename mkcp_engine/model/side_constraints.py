"""The paper's additional constraint: which sets of items may be selected together."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mkcp_engine.model.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    incidence,
    integers,
    require_shape,
    widened,
)
from mkcp_engine.model.errors import InvalidInputError


class Rows(NamedTuple):
    """Inequalities over the items: `members @ x <= limits`, with 0/1 coefficients."""

    members: Sparse
    limits: Ints


class SideConstraint(ABC):
    """A family of sets that is closed under removal. Its methods are private to the engine."""

    @abstractmethod
    def _over(self, item_count: int) -> "SideConstraint":
        """This constraint on exactly `item_count` items, or an error if it is about others."""

    @abstractmethod
    def _allows(self, selected: Bools) -> bool: ...

    @abstractmethod
    def _rows(self) -> Rows:
        """Inequalities that every allowed set satisfies."""

    @property
    def _is_rows(self) -> bool:
        """Whether every set that satisfies `_rows` is allowed."""
        return True

    def _violated_rows(self, point: Floats) -> Rows | None:
        """More such inequalities, which `point` breaks, if `_rows` are not the whole polytope."""
        return None

    def _sample(self, chances: Floats, rng: np.random.Generator) -> Bools:
        """A random allowed set, from a point of the polytope."""
        drawn = np.flatnonzero(rng.random(len(chances)) < chances)
        return self._greedy(drawn[np.argsort(-chances[drawn], kind="stable")], len(chances))

    @abstractmethod
    def _greedy(self, order: Ints, item_count: int) -> Bools:
        """The set made by taking each item of `order` that is allowed beside those before it."""


class GroupLimits(SideConstraint):
    """At most `limits[g]` of the items in `groups[g]` are selected. Groups may overlap."""

    def __init__(self, groups: Iterable[Iterable[int]], limits: ArrayLike) -> None:
        self._members = incidence("groups", groups)
        self._limits = integers("limits", limits)
        require_shape("limits", self._limits, (self._members.shape[0],))

    def _over(self, item_count: int) -> "GroupLimits":
        named = self._members.shape[1]
        if named > item_count:
            raise InvalidInputError(f"a group names item {named - 1}, but there are {item_count}")
        sized = copy(self)
        sized._members = widened(self._members, item_count)
        return sized

    def _allows(self, selected: Bools) -> bool:
        return bool((self._members @ selected.astype(np.float64) <= self._limits).all())

    def _rows(self) -> Rows:
        return Rows(self._members, self._limits)

    def _greedy(self, order: Ints, item_count: int) -> Bools:
        groups, left = self._members.tocsc(), self._limits.copy()
        taken = np.zeros(item_count, np.bool_)
        is_free = np.diff(groups.indptr)[order] == 0
        taken[order[is_free]] = True
        for item in order[~is_free]:
            own = groups.indices[groups.indptr[item] : groups.indptr[item + 1]]
            taken[item] = left[own].all()
            left[own] -= taken[item]
        return taken

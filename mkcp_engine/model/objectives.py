"""What a set of items is worth."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack

from mkcp_engine.model.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    incidence,
    pairs_of,
    reals,
    require_shape,
)
from mkcp_engine.model.errors import InvalidInputError


class Shape(StrEnum):
    """The columns of the paper's Table 1."""

    MODULAR = "modular"
    MONOTONE = "monotone"
    NON_MONOTONE = "non-monotone"


class Objective(ABC):
    """A submodular set function. Its methods are private to the engine."""

    _item_count: int | None = None

    @property
    @abstractmethod
    def _shape(self) -> Shape: ...

    @abstractmethod
    def _over(self, item_count: int) -> "Objective":
        """This function on exactly `item_count` items, or an error if it is about others."""

    @abstractmethod
    def _value(self, selected: Bools) -> float: ...

    @abstractmethod
    def _gains(self, selected: Bools) -> Floats:
        """For each item i, f(S + i) − f(S − i)."""

    def _gains_of(self, selected: Bools, items: Ints) -> Floats:
        return self._gains(selected)[items]

    @abstractmethod
    def _extension(self, point: Floats) -> float:
        """The multilinear extension F: the mean value of a set drawn by `point`."""

    @abstractmethod
    def _gradient(self, point: Floats, rng: np.random.Generator) -> Floats:
        """The gradient of F, or an unbiased estimate of it."""


class Formula(Objective):
    """Profits, plus covered elements, less overlaps: the sum of any built-in objectives."""

    def __init__(
        self,
        profits: Floats | None = None,
        covers: Sparse | None = None,
        values: Floats | None = None,
        pairs: Ints | None = None,
        losses: Floats | None = None,
    ) -> None:
        stated = profits if profits is not None else covers
        self._item_count = None if stated is None else int(stated.shape[0])
        size = self._item_count or 0
        self._profits = np.zeros(size) if profits is None else profits
        self._covers: Sparse = csr_array((size, 0)) if covers is None else covers
        self._values = np.zeros(0) if values is None else values
        self._pairs = np.zeros((0, 2), np.int64) if pairs is None else pairs
        self._losses = np.zeros(0) if losses is None else losses

    def __add__(self, other: "Formula") -> "Formula":
        if not isinstance(other, Formula):
            return NotImplemented
        pairs = np.concatenate([self._pairs, other._pairs])
        losses = np.concatenate([self._losses, other._losses])
        size = other._item_count if self._item_count is None else self._item_count
        if size is None:
            return Formula(pairs=pairs, losses=losses)
        left, right = self._over(size), other._over(size)
        covers = csr_array(hstack([left._covers, right._covers], format="csr"))
        values = np.concatenate([left._values, right._values])
        return Formula(left._profits + right._profits, covers, values, pairs, losses)

    @cached_property
    def _shape(self) -> Shape:
        if self._losses.any():
            return Shape.NON_MONOTONE
        if not self._values[self._covers.indices].any():
            return Shape.MODULAR
        return Shape.NON_MONOTONE if (self._profits < 0).any() else Shape.MONOTONE

    def _over(self, item_count: int) -> "Formula":
        if self._item_count not in (None, item_count):
            raise InvalidInputError(
                f"the objective is about {self._item_count} items, but there are {item_count}"
            )
        if (last := self._pairs.max(initial=-1)) >= item_count:
            raise InvalidInputError(f"an overlap names item {last}, but there are {item_count}")
        if self._item_count is not None:
            return self
        covers = csr_array((item_count, 0))
        return Formula(np.zeros(item_count), covers, self._values, self._pairs, self._losses)

    def _value(self, selected: Bools) -> float:
        covered = self._covered_by @ selected.astype(np.float64) > 0
        both = selected[self._pairs].all(axis=1)
        terms = (self._profits[selected], self._values[covered], -self._losses[both])
        return math.fsum(np.concatenate(terms).tolist())

    def _gains(self, selected: Bools) -> Floats:
        chosen = selected.astype(np.float64)
        counts = self._covered_by @ chosen
        alone = self._covers @ (self._values * (counts == 1))
        fresh = self._covers @ (self._values * (counts == 0))
        gains: Floats = self._profits + np.where(selected, alone, fresh) - self._rivalry @ chosen
        return gains

    def _extension(self, point: Floats) -> float:
        covered = -np.expm1(np.asarray(self._covered_by @ _log_absence(point)))
        both = point[self._pairs].prod(axis=1)
        return float(self._profits @ point + self._values @ covered - self._losses @ both)

    def _gradient(self, point: Floats, rng: np.random.Generator) -> Floats:
        absence = _log_absence(point)
        uncovered = self._values * np.exp(np.asarray(self._covered_by @ absence))
        sole_cover = (self._covers @ uncovered) * np.exp(-absence)
        gradient: Floats = self._profits + sole_cover - self._rivalry @ point
        return gradient

    @cached_property
    def _covered_by(self) -> Sparse:
        return csr_array(self._covers.T)

    @cached_property
    def _rivalry(self) -> Sparse:
        """The symmetric matrix of losses."""
        size = len(self._profits)
        half = csr_array((self._losses, tuple(self._pairs.T)), shape=(size, size))
        return csr_array(half + half.T)


class Modular(Formula):
    """Each selected item earns its own profit."""

    def __init__(self, profits: ArrayLike) -> None:
        super().__init__(profits=reals("profits", profits, signed=True))


class Coverage(Formula):
    """Element e earns `values[e]` once if any selected item i has e in `covers[i]`."""

    def __init__(self, covers: Iterable[Iterable[int]], values: ArrayLike) -> None:
        worth = reals("values", values)
        super().__init__(covers=incidence("covers", covers, len(worth)), values=worth)


class Overlaps(Formula):
    """`losses[k]` is subtracted when both items of `pairs[k]` are selected."""

    def __init__(self, pairs: ArrayLike, losses: ArrayLike) -> None:
        ends, lost = pairs_of("pairs", pairs), reals("losses", losses)
        require_shape("losses", lost, (len(ends),))
        for loop in np.flatnonzero(ends[:, 0] == ends[:, 1])[:1]:
            raise InvalidInputError(f"pairs[{loop}] overlaps item {ends[loop, 0]} with itself")
        super().__init__(pairs=ends, losses=lost)


def _log_absence(point: Floats) -> Floats:
    """The log of each item's chance of being absent, kept finite so that it can be divided out."""
    return np.log1p(-np.minimum(point, 1 - 1e-12))

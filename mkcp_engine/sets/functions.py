"""Set functions: what a set of items is worth."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from enum import StrEnum
from functools import cached_property
from numbers import Real

import numpy as np
from scipy.sparse import csr_array, hstack

from mkcp_engine.core.arrays import LARGEST_VALUE, Bools, Floats, Ints, Sparse
from mkcp_engine.core.errors import InvalidInputError

_SAMPLES = 16  # of an oracle, to estimate F


class Shape(StrEnum):
    """The columns of the paper's Table 1."""

    MODULAR = "modular"
    MONOTONE = "monotone"
    NON_MONOTONE = "non-monotone"


class SetFunction(ABC):
    """A submodular set function."""

    item_count: int | None = None

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @abstractmethod
    def over(self, item_count: int) -> "SetFunction":
        """This function on exactly `item_count` items, or an error if it is about others."""

    @abstractmethod
    def value(self, selected: Bools) -> float: ...

    @abstractmethod
    def gains(self, selected: Bools) -> Floats:
        """For each item i, f(S + i) − f(S − i)."""

    def gains_of(self, selected: Bools, items: Ints) -> Floats:
        return self.gains(selected)[items]

    @abstractmethod
    def extension(self, point: Floats) -> float:
        """The multilinear extension F: the mean value of a set drawn by `point`."""

    @abstractmethod
    def gradient(self, point: Floats, rng: np.random.Generator) -> Floats:
        """The gradient of F, or an unbiased estimate of it."""


class Formula(SetFunction):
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
        self.item_count = None if stated is None else int(stated.shape[0])
        size = self.item_count or 0
        self.profits = np.zeros(size) if profits is None else profits
        self.covers: Sparse = csr_array((size, 0)) if covers is None else covers
        self.values = np.zeros(0) if values is None else values
        self.pairs = np.zeros((0, 2), np.int64) if pairs is None else pairs
        self.losses = np.zeros(0) if losses is None else losses

    def __add__(self, other: "Formula") -> "Formula":
        if not isinstance(other, Formula):
            return NotImplemented
        pairs = np.concatenate([self.pairs, other.pairs])
        losses = np.concatenate([self.losses, other.losses])
        size = other.item_count if self.item_count is None else self.item_count
        if size is None:
            return Formula(pairs=pairs, losses=losses)
        left, right = self.over(size), other.over(size)
        covers = csr_array(hstack([left.covers, right.covers], format="csr"))
        values = np.concatenate([left.values, right.values])
        return Formula(left.profits + right.profits, covers, values, pairs, losses)

    @cached_property
    def shape(self) -> Shape:
        if self.losses.any():
            return Shape.NON_MONOTONE
        if not self.values[self.covers.indices].any():
            return Shape.MODULAR
        return Shape.NON_MONOTONE if (self.profits < 0).any() else Shape.MONOTONE

    def over(self, item_count: int) -> "Formula":
        if self.item_count not in (None, item_count):
            raise InvalidInputError(
                f"the objective is about {self.item_count} items, but there are {item_count}"
            )
        if (last := self.pairs.max(initial=-1)) >= item_count:
            raise InvalidInputError(f"an overlap names item {last}, but there are {item_count}")
        if self.item_count is not None:
            return self
        covers = csr_array((item_count, 0))
        return Formula(np.zeros(item_count), covers, self.values, self.pairs, self.losses)

    def value(self, selected: Bools) -> float:
        covered = self.covered_by @ selected.astype(np.float64) > 0
        both = selected[self.pairs].all(axis=1)
        terms = (self.profits[selected], self.values[covered], -self.losses[both])
        return math.fsum(np.concatenate(terms).tolist())

    def gains(self, selected: Bools) -> Floats:
        chosen = selected.astype(np.float64)
        counts = self.covered_by @ chosen
        alone = self.covers @ (self.values * (counts == 1))
        fresh = self.covers @ (self.values * (counts == 0))
        gains: Floats = self.profits + np.where(selected, alone, fresh) - self.rivalry @ chosen
        return gains

    def extension(self, point: Floats) -> float:
        covered = -np.expm1(np.asarray(self.covered_by @ _log_absence(point)))
        both = point[self.pairs].prod(axis=1)
        return float(self.profits @ point + self.values @ covered - self.losses @ both)

    def gradient(self, point: Floats, rng: np.random.Generator) -> Floats:
        absence = _log_absence(point)
        uncovered = self.values * np.exp(np.asarray(self.covered_by @ absence))
        sole_cover = (self.covers @ uncovered) * np.exp(-absence)
        gradient: Floats = self.profits + sole_cover - self.rivalry @ point
        return gradient

    @cached_property
    def covered_by(self) -> Sparse:
        return csr_array(self.covers.T)

    @cached_property
    def rivalry(self) -> Sparse:
        """The symmetric matrix of losses."""
        size = len(self.profits)
        half = csr_array((self.losses, tuple(self.pairs.T)), shape=(size, size))
        return csr_array(half + half.T)


class OracleFunction(SetFunction):
    """A user's own function, which is asked about one set at a time."""

    def __init__(self, oracle: Callable[[frozenset[int]], float], monotone: bool) -> None:
        self._oracle, self._monotone = oracle, monotone
        self._last_gains: tuple[bytes, Floats] | None = None

    @property
    def shape(self) -> Shape:
        return Shape.MONOTONE if self._monotone else Shape.NON_MONOTONE

    def over(self, item_count: int) -> "OracleFunction":
        return copy(self)

    def value(self, selected: Bools) -> float:
        return self._ask(frozenset(np.flatnonzero(selected).tolist()))

    def gains(self, selected: Bools) -> Floats:
        if self._last_gains is None or self._last_gains[0] != selected.tobytes():
            gains = self.gains_of(selected, np.arange(len(selected)))
            self._last_gains = selected.tobytes(), gains
        return self._last_gains[1].copy()

    def gains_of(self, selected: Bools, items: Ints) -> Floats:
        chosen = frozenset(np.flatnonzero(selected).tolist())
        flipped = np.array([self._ask(chosen ^ {item}) for item in items.tolist()])
        gains: Floats = np.where(selected[items], -1, 1) * (flipped - self._ask(chosen))
        return gains

    def extension(self, point: Floats) -> float:
        # The same draws for every point, so that two estimates can be compared.
        draws = np.random.default_rng(0).random((_SAMPLES, len(point)))
        return math.fsum(self.value(draw < point) for draw in draws) / _SAMPLES

    def gradient(self, point: Floats, rng: np.random.Generator) -> Floats:
        return self.gains(rng.random(len(point)) < point)

    def _ask(self, items: frozenset[int]) -> float:
        answer: object = self._oracle(items)
        if not (isinstance(answer, Real) and abs(float(answer)) <= LARGEST_VALUE):
            shown = ", ".join(map(str, sorted(items)[:8])) + ", ..." * (len(items) > 8)
            raise InvalidInputError(
                f"the value oracle returned {answer!r} for {{{shown}}}; it must be a finite number"
            )
        return float(answer)


def _log_absence(point: Floats) -> Floats:
    """The log of each item's chance of being absent, kept finite so that it can be divided out."""
    return np.log1p(-np.minimum(point, 1 - 1e-12))

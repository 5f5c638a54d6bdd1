"""What a set of items is worth. Each class checks its input, and wraps a set function."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from mkcp_engine.core.arrays import incidence, pairs_of, reals, require_shape
from mkcp_engine.core.errors import InvalidInputError
from mkcp_engine.sets.functions import Formula, OracleFunction, SetFunction


class Objective:
    """A submodular set function."""

    internal: SetFunction
    """The engine's own view of it. This is not public."""


class BuiltIn(Objective):
    """Any sum of `Modular`, `Coverage` and `Overlaps`."""

    internal: Formula

    def __add__(self, other: "BuiltIn") -> "BuiltIn":
        if not isinstance(other, BuiltIn):
            return NotImplemented
        total = BuiltIn()
        total.internal = self.internal + other.internal
        return total


class Modular(BuiltIn):
    """Each selected item earns its own profit."""

    def __init__(self, profits: ArrayLike) -> None:
        self.internal = Formula(profits=reals("profits", profits, signed=True))


class Coverage(BuiltIn):
    """Element e earns `values[e]` once if any selected item i has e in `covers[i]`."""

    def __init__(self, covers: Iterable[Iterable[int]], values: ArrayLike) -> None:
        worth = reals("values", values)
        self.internal = Formula(covers=incidence("covers", covers, len(worth)), values=worth)


class Overlaps(BuiltIn):
    """`losses[k]` is subtracted when both items of `pairs[k]` are selected."""

    def __init__(self, pairs: ArrayLike, losses: ArrayLike) -> None:
        ends, lost = pairs_of("pairs", pairs), reals("losses", losses)
        require_shape("losses", lost, (len(ends),))
        for loop in np.flatnonzero(ends[:, 0] == ends[:, 1])[:1]:
            raise InvalidInputError(f"pairs[{loop}] overlaps item {ends[loop, 0]} with itself")
        self.internal = Formula(pairs=ends, losses=lost)


class ValueOracle(Objective):
    """A submodular function: `value` is given a frozenset of item numbers.

    The bound is proved only if the function is submodular. It is called from one thread.
    """

    def __init__(self, value: Callable[[frozenset[int]], float], *, monotone: bool = False) -> None:
        if not callable(value):
            raise InvalidInputError(f"value must be a function, but is {value!r}")
        self.internal = OracleFunction(value, monotone)

"""An objective of the user's own."""

import math
from collections.abc import Callable
from copy import copy
from numbers import Real

import numpy as np

from mkcp_engine.model.arrays import LARGEST_VALUE, Bools, Floats, Ints
from mkcp_engine.model.errors import InvalidInputError
from mkcp_engine.model.objectives import Objective, Shape

_SAMPLES = 16


class ValueOracle(Objective):
    """A submodular function: `value` is given a frozenset of item numbers.

    The bound is proved only if the function is submodular. It is called from one thread.
    """

    def __init__(self, value: Callable[[frozenset[int]], float], *, monotone: bool = False) -> None:
        if not callable(value):
            raise InvalidInputError(f"value must be a function, but is {value!r}")
        self._oracle, self._monotone = value, monotone
        self._last_gains: tuple[bytes, Floats] | None = None

    @property
    def _shape(self) -> Shape:
        return Shape.MONOTONE if self._monotone else Shape.NON_MONOTONE

    def _over(self, item_count: int) -> "ValueOracle":
        return copy(self)

    def _value(self, selected: Bools) -> float:
        return self._ask(frozenset(np.flatnonzero(selected).tolist()))

    def _gains(self, selected: Bools) -> Floats:
        if self._last_gains is None or self._last_gains[0] != selected.tobytes():
            gains = self._gains_of(selected, np.arange(len(selected)))
            self._last_gains = selected.tobytes(), gains
        return self._last_gains[1].copy()

    def _gains_of(self, selected: Bools, items: Ints) -> Floats:
        chosen = frozenset(np.flatnonzero(selected).tolist())
        flipped = np.array([self._ask(chosen ^ {item}) for item in items.tolist()])
        gains: Floats = np.where(selected[items], -1, 1) * (flipped - self._ask(chosen))
        return gains

    def _extension(self, point: Floats) -> float:
        # The same draws for every point, so that two estimates can be compared.
        draws = np.random.default_rng(0).random((_SAMPLES, len(point)))
        return math.fsum(self._value(draw < point) for draw in draws) / _SAMPLES

    def _gradient(self, point: Floats, rng: np.random.Generator) -> Floats:
        return self._gains(rng.random(len(point)) < point)

    def _ask(self, items: frozenset[int]) -> float:
        answer: object = self._oracle(items)
        if not (isinstance(answer, Real) and abs(float(answer)) <= LARGEST_VALUE):
            shown = ", ".join(map(str, sorted(items)[:8])) + ", ..." * (len(items) > 8)
            raise InvalidInputError(
                f"the value oracle returned {answer!r} for {{{shown}}}; it must be a finite number"
            )
        return float(answer)

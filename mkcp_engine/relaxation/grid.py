"""Weight classes: the LP has a row for each knot of an even grid, not for each item."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints

_FLUID_SHARE = 24  # With this many of the heaviest items to a bin, room is all that matters.
FLUID_KNOTS = 8  # Items up to this knot need no place in a configuration, only room.


class Rounding(Enum):
    """How an amount between two knots is classed."""

    SPLIT = auto()
    """Between both, in proportion. This relaxes the instance, as a superadditive function on an
    even grid stays superadditive when it is interpolated by straight lines."""
    DOWN = auto()
    """Weights and capacities go to the knot strictly below. This relaxes it too, and is tighter
    where a bin holds one or two items."""
    UP = auto()
    """Heavy weights go up and capacities down, so that every configuration packs."""


@dataclass(frozen=True)
class Grid:
    """Knot k is the amount `k * step`. Knots 1 to `size` have rows, from `first_row` on."""

    resource: int
    step: int
    size: int
    first_row: int

    @classmethod
    def fitted(
        cls, resource: int, weights: Ints, capacities: Ints, most_knots: int, first_row: int
    ) -> "Grid":
        """The finest grid allowed, with the capacities on knots if that costs little."""
        largest = max(1, int(capacities.max()))
        if len(capacities) == 1 or weights.max(initial=0) * _FLUID_SHARE <= np.median(capacities):
            return cls(resource, largest, 1, first_row)
        finest = -(-largest // most_knots)
        common = int(np.gcd.reduce(capacities))
        parts = range(common // finest, common // (2 * finest), -1)
        step = next((common // part for part in parts if common % part == 0), finest)
        return cls(resource, step, -(-largest // step), first_row)

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + self.size)

    def split(self, amounts: Ints | Floats) -> tuple[Ints, Floats]:
        """For each amount, the knot below it and the share that goes to the knot above."""
        below = np.minimum(amounts // self.step, self.size - 1).astype(np.int64)
        return below, (amounts - below * self.step) / self.step

    def spread(self, amounts: Ints) -> Floats:
        """How much of `amounts` falls on each knot that has a row."""
        below, share = self.split(amounts)
        mass = np.bincount(below, 1 - share, self.size + 1)
        return (mass + np.bincount(below + 1, share, self.size + 1))[1:].astype(np.float64)

    def interpolate(self, by_knot: Floats, amounts: Ints) -> Floats:
        below, share = self.split(amounts)
        values: Floats = by_knot[below] * (1 - share) + by_knot[below + 1] * share
        return values

    def classed_weights(self, weights: Ints, rounding: Rounding) -> Ints:
        if rounding is Rounding.UP and self._is_coarse:
            return np.where(weights > FLUID_KNOTS * self.step, self._ceiling(weights), weights)
        return self.classed_capacities(weights, rounding)

    def classed_capacities(self, capacities: Ints, rounding: Rounding) -> Ints:
        if rounding is Rounding.SPLIT or not self._is_coarse:
            return capacities
        if rounding is Rounding.UP:
            return capacities // self.step * self.step
        return np.maximum(0, self._ceiling(capacities) - self.step)

    @property
    def _is_coarse(self) -> bool:
        return self.step > 1 and self.size > FLUID_KNOTS

    def _ceiling(self, amounts: Ints) -> Ints:
        return np.minimum(-(-amounts // self.step), self.size) * self.step

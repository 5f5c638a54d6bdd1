"""Random numbers for compiled code (SplitMix64). Each search owns its state, so seeds repeat."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mkcp_engine.model.compiled import step

Dice: TypeAlias = NDArray[np.uint64]


def new_dice(rng: np.random.Generator) -> Dice:
    # The padding keeps two threads' states off one cache line.
    return rng.integers(0, 2**63, 16, np.uint64)


@step
def below(dice: Dice, limit: int) -> int:
    """A number from 0 up to, and not including, `limit`."""
    dice[8] += np.uint64(0x9E3779B97F4A7C15)
    mixed = dice[8]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(((mixed >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32)))

"""Knapsack pricing: the configurations that the LP's prices make worth adding.

A column cuts one amount of room into pieces. Cutting a whole bin gives a configuration, and a
piece can be cut again, so a few short columns stand for very many configurations (Dyckhoff, 1981).
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import kernel

_FEW_SIZES = 10


class Cut(NamedTuple):
    """Room of knot `whole` becomes a piece of knot `piece`, and one of knot `rest`."""

    whole: int
    piece: int
    rest: int


@kernel
def best_fillings(prices: Floats) -> tuple[Floats, Ints]:
    """For each knot, the most that pieces in it can fetch, and the smaller piece of the best cut.

    This solves an unbounded knapsack exactly for every capacity. The result is the least
    superadditive, rising function above `prices`, which makes it a proof of a bound.
    """
    best = prices.copy()
    pieces = np.zeros(len(prices), np.int64)
    for whole in range(1, len(prices)):
        most = best[whole - 1]
        for piece in range(1, whole // 2 + 1):
            fetched = best[piece] + best[whole - piece]
            if fetched > most:
                most, pieces[whole] = fetched, piece
        best[whole] = max(best[whole], most)
    return best, pieces


def first_cuts(supply: Floats) -> list[Cut]:
    """Cuts that save most rounds of pricing: any room can be trimmed or halved, and the
    commonest bins can be cut anywhere. `supply` is the number of bins at each knot from 1."""
    wholes = range(2, len(supply) + 1)
    cuts = [Cut(whole, whole - rest, rest) for whole in wholes for rest in (1, whole // 2)]
    sizes = np.flatnonzero(supply) + 1
    for whole in sizes.tolist() if len(sizes) <= _FEW_SIZES else []:
        cuts += [Cut(whole, whole - rest, rest) for rest in range(2, whole // 2)]
    return list(dict.fromkeys(cuts))


def paying_cuts(prices: Floats, tolerance: float) -> list[Cut]:
    best, pieces = best_fillings(prices)
    wholes = np.flatnonzero((best > prices + tolerance) & (pieces > 0))
    return [Cut(int(whole), int(whole - pieces[whole]), int(pieces[whole])) for whole in wholes]

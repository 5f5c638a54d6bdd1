"""One resource of one region, in the integers that the engine takes."""

from typing import NamedTuple

import numpy as np

from mkcp_service.planning.translate.tables import Amounts, Indices

MAX_AMOUNT = 2**53


class Scaled(NamedTuple):
    weights: Indices
    capacities: Indices
    step: int
    """How much of the original amounts 1 stands for."""
    exact: bool


def scale(demands: Amounts, capacities: Amounts, optimistic: bool = False) -> Scaled:
    """Lowest terms if they are small enough: then the very same sets of demands fit.

    Otherwise amounts are rounded so that what fits really does, or, if `optimistic`, so that
    all that really fits still does. No demand may exceed the largest capacity.
    """
    step = int(np.gcd.reduce(demands)) or 1
    if int(capacities.max()) // step > MAX_AMOUNT:
        capacities = np.minimum(capacities, demands.sum())  # more than that cannot be used
    largest = int(capacities.max())
    if largest // step <= MAX_AMOUNT:
        return _scaled(demands // step, capacities // step, step, exact=True)
    step = 10  # a power of ten leaves round amounts exact, whatever made the others so fine
    while 2 * largest >= step * MAX_AMOUNT:  # a capacity may yet have to grow a little
        step *= 10
    demands, capacities = demands.astype(object), capacities.astype(object)
    weights = demands // step if optimistic else -(-demands // step)
    # Whole weights that fit a capacity also fit its whole part, so it is rounded down both ways.
    return _scaled(weights, capacities // step, step, exact=False)


def _scaled(weights: Amounts, capacities: Amounts, step: int, exact: bool) -> Scaled:
    return Scaled(weights.astype(np.int64), capacities.astype(np.int64), step, exact)

"""A bin costs its price if it holds any slot.

No move weighs this, as none empties a bin by itself. `costing.py` chooses the bins, and the other
searches work within that choice.
"""

import math

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.state import NO_SLOT, State


def in_use(state: State) -> Bools:
    return np.asarray(state.member != NO_SLOT)


def cost_in_use(costs: Floats, state: State) -> float:
    return math.fsum(costs[in_use(state)].tolist())

"""Repair, where Step 6 of Algorithm 2 would return nothing."""

import numpy as np

from mkcp_engine.model.admission import admit, fill
from mkcp_engine.model.arrays import Bools, Floats
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.packing import Packing


def repair(packing: Packing, sampled: Bools, room_costs: Floats, deadline: Deadline) -> None:
    """Turn the blocks' packings into a solution, and fill the room that is left.

    An item that overflowed its block may use any bin. If none has room, the item leaves every
    constraint, which may let a less valuable one in after all.
    """
    problem, state = packing.problem, packing.state
    items = np.flatnonzero(sampled & ~state.selected)
    missing = problem.sum_by_item(state.where == NO_BIN)[items]
    admit(
        packing, items[np.lexsort((-packing.densities(room_costs)[items], missing > 0))], deadline
    )
    fill(packing, room_costs, deadline)

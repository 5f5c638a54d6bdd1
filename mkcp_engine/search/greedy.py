"""A quick solution: the start, mended and filled. It stands by for when time runs out."""

import numpy as np

from mkcp_engine.model.admission import admit
from mkcp_engine.model.arrays import Floats
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.problem import Problem


def mend_start(problem: Problem, room_costs: Floats) -> Packing:
    """Keep every item that can stay, and find bins for what the start forces out."""
    terms = problem.terms
    where = np.where(terms.settled, problem.space.origin, NO_BIN)
    packing = Packing.of(problem, terms.protected, where)
    displaced = np.flatnonzero((terms.evict_costs > 0) & ~terms.protected)
    holds_no_room = problem.sum_by_item(terms.settled)[displaced] == 0
    densities = packing.densities(room_costs)[displaced]
    order = np.lexsort((-densities, holds_no_room, ~terms.pinned[displaced]))
    admit(packing, displaced[order], Deadline())
    return packing

"""A quick solution: the start, mended and filled. It stands by for when time runs out."""

import numpy as np

from mkcp_engine.model.arrays import Floats
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.problem import Problem


def mend_start(problem: Problem, priorities: Floats, deadline: Deadline) -> Packing:
    """Keep every item that can stay, and find bins for what the start forces out."""
    terms = problem.terms
    where = np.where(terms.settled, problem.space.origin, NO_BIN)
    packing = Packing.of(problem, terms.protected, where)
    displaced = np.flatnonzero((terms.evict_costs > 0) & ~terms.protected)
    is_excluded = problem.sum_by_item(terms.settled)[displaced] == 0
    order = np.lexsort((-priorities[displaced], is_excluded, ~terms.pinned[displaced]))
    packing.admit(displaced[order], deadline)
    return packing

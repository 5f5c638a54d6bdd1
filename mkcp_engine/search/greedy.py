"""A quick solution: the mended start, filled. It stands by for when time runs out."""

import numpy as np

from mkcp_engine.model.admission import admit, fill
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.packing import Packing
from mkcp_engine.relaxation.appraisal import Appraisal


def fill_greedily(start: Packing, appraisal: Appraisal, deadline: Deadline) -> Packing:
    problem, packing = start.problem, start.copy()
    room_costs = problem.room_costs(appraisal.slot_costs)
    if (
        problem.space.weights.shape[1] > 1
        and problem.worth.is_plain
        and not problem.terms.has_start
    ):
        # By density, items of one shape would come together and use up one resource. So those
        # that are worth their room go first, by size.
        winners = np.flatnonzero(appraisal.fits & (appraisal.surplus > 0))
        admit(packing, winners[np.argsort(-room_costs[winners], kind="stable")], deadline)
    fill(packing, room_costs, deadline)
    return packing

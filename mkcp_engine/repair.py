"""A valid solution at once, with no search: from the start, or from a solution that is outdated."""

import time

import numpy as np

from mkcp_engine.loading import load_kernels
from mkcp_engine.model.admission import admit, fill
from mkcp_engine.model.arrays import Bools, Ints
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN, Instance
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.residual import Residual
from mkcp_engine.model.solution import Solution
from mkcp_engine.relaxation.pooled import appraise_pooled
from mkcp_engine.search.following import by_density, follow
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.lookahead import quote_only
from mkcp_engine.search.mending import mend_start

_SECONDS = 0.1  # for each part that may be cut short


def repair(instance: Instance, wished: Ints, wanted: Bools, admissible: Bools) -> Solution:
    """Keep what still holds of a selection and its bins, given by constraint and item.

    Then `admissible` items take the room that is free. The side constraint must be made of rows.
    """
    load_kernels()
    began, problem = time.monotonic(), Problem.of(instance)
    space, appraisal = problem.space, appraise_pooled(Residual.whole(problem))
    room_costs = problem.room_costs(appraisal.slot_costs)
    mended = mend_start(problem, room_costs, Deadline.after(_SECONDS))
    terms, bins = mended.problem.terms, wished[space.constraint, space.item]
    where = np.where(bins >= 0, bins + space.first_bin[space.constraint], NO_BIN)
    # Where a slot has no wish, or cannot stay as it wishes, it takes what mending found.
    is_open = (where < 0) | ((where == space.origin) & ~terms.settled)
    where = np.where(is_open, mended.state.where, where).astype(np.int32)
    packing, is_cut_short = follow(mended, wanted, where, terms.budget, room_costs)
    stopped = admissible & (terms.evict_costs > 0) & ~packing.state.selected
    admit(packing, by_density(packing, stopped, room_costs), Deadline())
    fill(packing, room_costs, Deadline.after(5 * _SECONDS), admissible)
    best = Incumbent(packing, 0.0, began, None)
    best.offer_bound(appraisal.bound)
    best.was_held_back = is_cut_short
    best.report("repair")
    among = (admissible | wanted) & appraisal.fits
    outlook = quote_only(packing, among, room_costs, Deadline.after(_SECONDS / 5))
    return best.solution(appraisal, outlook, None)

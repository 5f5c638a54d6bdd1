"""A valid solution at once, with no search: from the start, or from a solution that is outdated."""

import time
from dataclasses import replace

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.api.solution import SlotSolution
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.cost_bounds import CostBounds
from mkcp_engine.costs.bins_in_use import in_use
from mkcp_engine.loading import load_kernels
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.construction import admit, by_density, fill
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.repacking.ties import within
from mkcp_engine.search.replanning.following import follow
from mkcp_engine.search.replanning.lookahead import analyse_rejections
from mkcp_engine.search.replanning.mending import mend_start
from mkcp_engine.tiers import measure_tiers

_SECONDS = 0.1  # for each part that may be cut short


def repair(
    instance: SlotInstance, wished: list[Ints], wanted: Bools, admissible: Bools
) -> SlotSolution:
    """Keep what still holds of a selection and its bins, given by constraint and slot.

    Then `admissible` items take the room that is free. The side constraint must be made of rows.
    """
    load_kernels()
    began, problem = time.monotonic(), Problem.of(instance)
    dual = pooled_bound(Residual.whole(problem))
    room_costs = problem.room_costs(dual.slot_costs)
    mended = mend_start(problem, room_costs, Deadline.after(_SECONDS))
    data, where = mended.problem.data, problem.global_bins(wished)
    # Where a slot has no wish, or cannot stay as it wishes, it takes what mending found.
    is_open = (where < 0) | ((where == data.origin) & ~data.disruption.settled)
    where = np.where(is_open, mended.state.where, where).astype(np.int32)
    packing, is_cut_short = follow(mended, wanted, where, data.disruption.budget, room_costs)
    stopped = admissible & data.reassignment.running & ~packing.state.selected
    admit(packing, by_density(packing, stopped, room_costs), Deadline())
    costs = instance.bin_costs
    if costs.any():  # Whether another bin would pay is for a solve to say.
        problem, packing = packing.problem, within(packing, ~in_use(packing.state) & (costs > 0))
    fill(packing, room_costs, Deadline.after(5 * _SECONDS), admissible)
    if costs.any():
        packing = Packing.of(problem, packing.state.selected, packing.state.where)
    best = Incumbent(packing, 0.0, began, None)
    best.offer_bound(dual.bound)
    best.was_held_back = is_cut_short
    best.report("repair")
    among = (admissible | wanted) & dual.fits
    rejections = analyse_rejections(packing, among, room_costs, Deadline.after(_SECONDS / 5))
    found = best.solution(dual, rejections, None)
    tiers = measure_tiers(packing, {}, Deadline.after(_SECONDS))
    found = replace(found, figures=replace(found.figures, tiers=tiers))
    if not costs.any():
        return found
    bounds = CostBounds(problem, dual.bound)
    bounds.price(packing, Deadline.after(_SECONDS))
    return bounds.charge(found, packing, Deadline.after(_SECONDS))

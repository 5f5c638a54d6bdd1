"""The problem of one priority: higher ones are decided, and lower ones count for nothing."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.costs.selection import Selection
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.sets.functions import Formula

# Lower items that run are kept if that is free. All of the next priority together are worth this
# share of the least that is at stake, and each further priority such a share of the one before.
_FIRST_TIE_BREAK, _LATER_TIE_BREAKS, _MOST_TIE_BREAKS = 1e-7, 1e-3, 4


def tier_objective(objective: Formula, own: Bools, placed: Bools) -> Formula:
    """What the `own` items add to the `placed` ones."""
    is_open = np.asarray(objective.covered_by @ (placed * 1.0)) == 0
    covers = csr_array(diags_array(own * 1.0) @ objective.covers @ diags_array(is_open * 1.0))
    covers.eliminate_zeros()
    profits = (objective.profits - objective.rivalry @ (placed * 1.0)) * own
    within = own[objective.pairs].all(axis=1)
    return Formula(
        profits,
        covers,
        objective.values * is_open,
        objective.pairs[within],
        objective.losses[within],
    )


def tier_packing(packing: Packing, priority: int) -> Packing:
    """`packing` is one of the whole problem. A higher item that runs moves only if that is free."""
    problem, data, state = packing.problem, packing.problem.data, packing.state
    instance, rules, costs = problem.instance, data.disruption, data.reassignment
    assert instance.priorities is not None
    assert isinstance(instance.objective, Formula)
    own, higher = instance.priorities == priority, instance.priorities > priority
    required, lower = higher & state.selected, ~own & ~higher
    barred = higher & ~state.selected | lower & ~data.bundles.with_mates(costs.running)
    objective = tier_objective(instance.objective, own, required)
    stakes = np.abs(problem.first_gains) + costs.evict_costs
    scales = _scales(instance.priorities, own, stakes * (own | lower & costs.running))
    by_slot, is_dear = scales[data.item], rules.charges > 0
    start = instance.start
    if start is not None:
        is_dear |= start.move_costs > 0
        scaled = {name: getattr(start, name) * scales for name in ("move_costs", "evict_costs")}
        start = replace(start, **scaled)
    is_dear = (is_dear[data.item] | (costs.downtime_costs > 0)) & (data.origin >= 0)
    costs = costs._replace(
        move_costs=costs.move_costs
        * np.where(
            higher[data.item],
            ~is_dear
            * _FIRST_TIE_BREAK
            * _least(stakes * own)
            / np.maximum(costs.move_costs.sum(), 1e-300),
            by_slot,
        ),
        evict_costs=(costs.evict_costs + np.abs(problem.first_gains) * (lower & costs.running))
        * scales,
        downtime_costs=costs.downtime_costs * np.where(higher[data.item], 1.0, by_slot),
        has_start=costs.has_start or bool(required.any()),
    )
    rules = rules._replace(
        pinned=rules.pinned & ~barred | required,
        fixed=rules.fixed | is_dear & required[data.item],
        charges=rules.charges * scales,
        drop_charges=rules.drop_charges * scales,
    )
    data = data._replace(
        selection=Selection.of(objective, problem.item_count),
        rows=data.rows.locked(barred, required),
        reassignment=costs,
        disruption=rules,
    )
    tier = Problem(replace(instance, objective=objective, start=start), data)
    return Packing.of(tier, state.selected, state.where)


def _least(stakes: Floats) -> float:
    return float(stakes[stakes > 0].min()) if stakes.any() else 1.0


def _scales(priorities: Ints, own: Bools, stakes: Floats) -> Floats:
    """By item: a factor on its costs. It is 1 for the own ones, and 0 where nothing is at stake."""
    scales, below = own.astype(np.float64), (stakes > 0) & ~own
    levels, ranks = np.unique(-priorities[below], return_inverse=True)
    totals = np.bincount(ranks, stakes[below])
    steps = np.minimum(np.arange(len(levels)), _MOST_TIE_BREAKS)
    worth = _FIRST_TIE_BREAK * _least(stakes * own) * _LATER_TIE_BREAKS**steps
    scales[below] = (worth / np.maximum(totals, 1e-300))[ranks]
    return scales

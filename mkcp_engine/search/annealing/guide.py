"""Points the annealing at the decisions that the LP's prices leave open."""

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.kd_trees import KdTrees, build_trees
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.search.moves.search_state import Guide, Mix

_MOST_AXES = 8
_SMALLEST_CORE = 64
_LEAST_PRICE = 0.25  # Of what a resource would cost if all were equally scarce.


def build_guide(packing: Packing, dual: DualBound, core_share: float) -> Guide:
    problem, selected = packing.problem, packing.state.selected
    data, prices = problem.data, _overload_prices(packing, dual)
    core = _core(packing, dual, core_share)
    in_play = selected.copy()
    in_play[core] = True
    runs = []
    for constraint, slots in enumerate(problem.slots_of):
        movable = slots[in_play[data.item[slots]] & (len(problem.bins_of(constraint)) > 1)]
        runs.append((movable, data.weights[movable].astype(np.float64), prices[constraint]))
    room_costs = problem.sum_by_item(problem.cost_of_slots(dual.prices)) + dual.rents
    return Guide(
        core, *_core_tree(problem, core, prices), build_trees(runs), prices, room_costs, Mix()
    )


def _core(packing: Packing, dual: DualBound, share: float) -> Ints:
    """The selected items that the prices favour least, and the others that they favour most."""
    problem, selected = packing.problem, packing.state.selected
    if not problem.is_priced:  # Gains then change as the search goes.
        return np.arange(problem.item_count)
    margins = dual.surplus + problem.reassignment.evict_costs
    size = max(_SMALLEST_CORE, int(share * problem.item_count)) // 2
    sides = []
    for side, sign in (
        (selected & ~problem.disruption.pinned, 1),
        (~selected & dual.fits & ~problem.data.rows.barred, -1),
    ):
        items = np.flatnonzero(side)
        if len(items) > size:
            items = items[np.argpartition(sign * margins[items], size)[:size]]
        sides.append(items)
    core = np.sort(np.concatenate(sides))
    return core if len(core) else np.arange(problem.item_count)


def _overload_prices(packing: Packing, dual: DualBound) -> Floats:
    """The LP's prices, raised so that no resource in use is free to overload."""
    problem = packing.problem
    supply, is_used = problem.pooled(problem.data.capacities), problem.demand > 0
    worth = float(np.abs(problem.first_gains).sum()) or 1.0
    by_supply = (dual.prices * supply).sum() / np.maximum(supply, 1)
    even = np.maximum(by_supply, 0.1 * worth / np.maximum(problem.demand, 1))
    floor = _LEAST_PRICE * even / max(1, is_used.sum())
    return np.where(is_used, np.maximum(dual.prices, floor), 0.0)


def _core_tree(problem: Problem, core: Ints, prices: Floats) -> tuple[KdTrees, Ints]:
    """A tree over the items' weights in the resources where most is at stake, and their axes."""
    dearest = np.argsort(-(problem.demand * prices).ravel(), kind="stable")[:_MOST_AXES]
    axes = np.full(prices.size, -1)
    axes[dearest] = np.arange(len(dearest))
    points = np.full((len(core), max(1, len(dearest))), -1.0)
    for axis, place in enumerate(dearest.tolist()):
        constraint, resource = divmod(place, prices.shape[1])
        if resource < problem.instance.constraints[constraint].weights.shape[1]:
            slots, by_item = problem.slots_of[constraint], np.full(problem.item_count, -1)
            by_item[problem.data.item[slots]] = problem.data.weights[slots, resource]
            points[:, axis] = by_item[core]
    scales = np.append(prices.ravel()[dearest], 1.0)
    return build_trees([(core, points, scales)]), axes.reshape(prices.shape)

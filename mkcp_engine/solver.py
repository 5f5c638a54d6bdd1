"""The ways into a solve. `solve_slots` and `bound_slots` are for the service, and not public."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mkcp_engine.api.instance import Instance
from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.api.solution import SlotSolution, Solution, Stage
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.cost_bounds import CostBounds
from mkcp_engine.costing import solve_with_costs
from mkcp_engine.loading import load_exact_search, load_fluid_relaxation, load_kernels
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.run import Run, prove_bound
from mkcp_engine.search.construction import fill_greedily
from mkcp_engine.search.polish import MANY_CONSTRAINTS, suits_exact_search
from mkcp_engine.tiers import TieredSolve


def solve(
    instance: Instance,
    parameters: Parameters | None = None,
    *,
    on_progress: Callable[[Stage], None] | None = None,
    warm_start: object = None,
) -> Solution:
    """The best solution found within the limits, checked, with a proved bound.

    `on_progress` hears of each stage as it ends or improves. `warm_start` is that of an earlier
    solution; it can only save time. Loading compiled code does not count against the time limit.
    """
    found = solve_slots(slots := instance.internal(), parameters, on_progress, warm_start)
    table = np.full((len(slots.constraints), slots.item_count), NO_BIN, np.int64)
    for row, constraint, bins in zip(table, slots.constraints, found.bins, strict=True):
        row[constraint.items] = bins
    return replace(found.figures, bins=table)


def upper_bound(instance: Instance, time_limit: float = 10.0) -> float:
    """A proved bound on the value of every solution, without looking for one."""
    return bound_slots(instance.internal(), time_limit)


def solve_slots(
    instance: SlotInstance,
    parameters: Parameters | None = None,
    on_progress: Callable[[Stage], None] | None = None,
    warm_start: object = None,
) -> SlotSolution:
    parameters = parameters or Parameters()
    load_kernels()
    if parameters.polish and suits_exact_search(instance):
        load_exact_search()
    is_wide = instance.has_many_kinds or len(instance.constraints) > MANY_CONSTRAINTS
    if is_wide or instance.has_rules or instance.priorities is not None:
        load_fluid_relaxation()
    if instance.bin_costs.any():
        return solve_with_costs(instance, parameters, on_progress, warm_start)
    run: Run | TieredSolve
    if instance.priorities is None:
        run = Run(instance, parameters, on_progress, warm_start)
    else:
        run = TieredSolve(instance, parameters, on_progress)
    run.solve()
    return run.solution()


def bound_slots(instance: SlotInstance, time_limit: float) -> float:
    Parameters(time_limit=time_limit)  # which refuses a bad one
    load_kernels()
    deadline = Deadline.after(time_limit)
    problem = Problem.of(instance)
    if not instance.bin_costs.any():
        return prove_bound(problem, deadline).bound
    dual = prove_bound(problem, deadline.share(0.4))
    bounds = CostBounds(problem, dual.bound)
    bounds.price(fill_greedily(Packing.empty(problem.without_start()), dual, deadline), deadline)
    return bounds.value

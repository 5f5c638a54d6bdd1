"""The entry points of the engine."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import Instance, Knapsacks
from mkcp_engine.model.objectives import Modular
from mkcp_engine.model.parameters import Parameters
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.solution import Solution, Stage
from mkcp_engine.model.verify import verify
from mkcp_engine.relaxation.pooled import appraise_pooled
from mkcp_engine.search.greedy import densities, mend_start


def solve(
    instance: Instance,
    parameters: Parameters | None = None,
    *,
    on_progress: Callable[[Stage], None] | None = None,
    warm_start: object = None,
) -> Solution:
    began = time.monotonic()
    problem = Problem.of(instance)
    appraisal = appraise_pooled(problem)
    room_costs = problem.sum_by_item(appraisal.slot_costs)
    priorities = densities(problem, room_costs)
    packing = mend_start(problem, priorities, Deadline())
    packing.fill(priorities, Deadline())
    bins = problem.bin_table(packing.state.where)
    verify(instance, packing.state.selected, bins)
    bound = max(appraisal.bound * (1 + 1e-12), packing.value)
    stage = Stage("greedy", packing.value, bound, time.monotonic() - began)
    if on_progress:
        on_progress(stage)
    widths = [each.weights.shape[1] for each in instance.knapsacks]
    prices = tuple(row[:width] for row, width in zip(appraisal.prices, widths, strict=True))
    return Solution(
        packing.state.selected, bins, packing.value, bound, packing.cost,
        int(packing.state.disrupted[0]), False, prices, np.nan_to_num(room_costs, posinf=0.0),
        (stage,), instance.objective._shape.value, None,
    )  # fmt: skip


def upper_bound(instance: Instance, time_limit: float = 10.0) -> float:
    """A proved bound on the value of every solution."""
    return appraise_pooled(Problem.of(instance)).bound * (1 + 1e-12)


@cache
def warm_up() -> None:
    """Compile the hot loops, or load them from the cache."""
    solve(Instance(Modular([1.0, 2.0]), [Knapsacks([1, 2], [2])]))

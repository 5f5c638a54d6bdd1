"""The entry points of the engine."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from mkcp_engine.model.admission import fill
from mkcp_engine.model.case import describe_case
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import Instance, Knapsacks, Start
from mkcp_engine.model.objectives import Modular, Overlaps
from mkcp_engine.model.packing import Packing, best_of
from mkcp_engine.model.parameters import Parameters
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.residual import Residual
from mkcp_engine.model.solution import Solution, Stage
from mkcp_engine.model.verify import verify
from mkcp_engine.paper import solve_by_enumeration
from mkcp_engine.relaxation.appraisal import Appraisal
from mkcp_engine.relaxation.bounds import bound_around, rounded_down, tighten, value_unit
from mkcp_engine.relaxation.pooled import appraise_pooled
from mkcp_engine.search.annealing import Schedule, cool
from mkcp_engine.search.greedy import mend_start
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.knapsack import solve_knapsacks
from mkcp_engine.search.polish import load_exact_search, polish, suits_exact_search
from mkcp_engine.search.surrogates import polish_by_surrogates

_GREEDY_SECONDS = 0.1  # Even the shortest limit gets a plan worth having.
_PAPER_SHARE = 0.6  # Of the time, at most.
_PAPER_PACES = 3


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
    parameters = parameters or Parameters()
    warm_up()
    if parameters.polish and suits_exact_search(instance):
        load_exact_search()
    began, deadline = time.monotonic(), Deadline.after(parameters.time_limit)
    rng = np.random.default_rng(parameters.seed)
    problem = Problem.of(instance)
    whole = Residual.whole(problem)
    pooled = appraise_pooled(whole)

    room_costs = problem.room_costs(pooled.slot_costs)
    running = mend_start(problem, room_costs)
    greedy = running.copy()
    fill(greedy, room_costs, deadline.at_least(_GREEDY_SECONDS))
    incumbent = Incumbent(greedy, parameters.gap, began, on_progress)
    incumbent.offer_bound(pooled.bound)
    incumbent.report("greedy")

    # A stage that cannot finish is not begun. Greedy's time says how long one takes to prepare.
    pace = time.monotonic() - began
    appraisal, moves = pooled, math.inf if parameters.iterations is None else parameters.iterations
    with ThreadPoolExecutor(1, "mkcp-engine") as helper:
        until = deadline.share(_PAPER_SHARE if parameters.polish else 0.9)
        if until.remaining >= _PAPER_PACES * pace:
            patience = until.share(1.0 if problem.is_compiled else 0.3)
            bounding = helper.submit(tighten, whole, pooled, parameters, warm_start, patience)
            if not problem.is_compiled:
                bounding.result()  # A user's oracle is never called from two threads at once.
            rounded = _run_paper(running, incumbent.bound, parameters, rng, until)
            appraisal, warm_start = bounding.result()
            incumbent.offer_bound(appraisal.bound)
            if rounded is not None:
                (incumbent.offer if parameters.polish else incumbent.replace)(rounded)
                incumbent.report("rounding", rounded.value)
        if not problem.has_formula and deadline.remaining >= pace:
            bound = bound_around(whole, incumbent.packing, parameters, deadline.share(0.2))
            incumbent.offer_bound(bound)
        if parameters.polish and deadline.remaining >= pace:
            if problem.is_compiled:
                polish(incumbent, appraisal, moves, rng, deadline, helper)
            else:
                polish_by_surrogates(incumbent, appraisal, moves, rng, deadline)
    return _solution(incumbent, appraisal, warm_start)


def upper_bound(instance: Instance, time_limit: float = 10.0) -> float:
    """A proved bound on the value of every solution, without looking for one."""
    parameters = Parameters(time_limit=time_limit)
    warm_up()
    deadline, whole = Deadline.after(time_limit), Residual.whole(Problem.of(instance))
    appraisal, _ = tighten(whole, appraise_pooled(whole), parameters, None, deadline)
    return rounded_down(appraisal.bound, value_unit(instance.objective))


@cache
def warm_up() -> None:
    """Compile the hot loops, which takes up to a minute once, or load them from the cache."""
    knapsacks = Knapsacks([20, 20, 11, 10], [30, 30])
    problem = Problem.of(
        Instance(
            Modular([1, 2, 3, 4]) + Overlaps([[0, 1]], [1]),
            [knapsacks],
            start=Start([[0, 0, -1, -1]]),
        )
    )
    appraisal, rng = appraise_pooled(Residual.whole(problem)), np.random.default_rng(0)
    empty, never = Packing.empty(problem), Deadline()
    solve_by_enumeration(
        empty, appraisal.bound, Parameters(guesses=1, samples=1), rng, never, never
    )
    solve_knapsacks(np.ones(1, np.int64), np.ones(1), np.ones(1, np.int64))
    cool(
        mend_start(problem, problem.room_costs(appraisal.slot_costs)),
        appraisal,
        Schedule(),
        1,
        rng,
        never,
    )


def _run_paper(
    running: Packing,
    bound: float,
    parameters: Parameters,
    rng: np.random.Generator,
    until: Deadline,
) -> Packing | None:
    """The paper's algorithm on the room that the running items leave. If the budget allows
    anything, it also starts afresh, around the pinned items alone."""
    terms = running.problem.terms
    bases = [running]
    if 0 < (terms.protected & ~terms.pinned).sum() <= terms.budget:
        bases.append(running.keeping(terms.pinned))
    retries = until.share(0.1 if parameters.polish else 0.8)
    found = [solve_by_enumeration(base, bound, parameters, rng, until, retries) for base in bases]
    return best_of(*filter(None, found)) if found[0] is not None else None


def _solution(incumbent: Incumbent, appraisal: Appraisal, warm_start: object) -> Solution:
    packing = incumbent.packing
    problem, selected = packing.problem, packing.state.selected
    instance, bins = problem.instance, problem.bin_table(packing.state.where)
    verify(instance, selected, bins)
    widths = [each.weights.shape[1] for each in instance.knapsacks]
    return Solution(
        selected=selected,
        bins=bins,
        value=incumbent.value,
        upper_bound=incumbent.bound,
        cost=packing.cost,
        disrupted=int(packing.state.disrupted[0]),
        held_back=incumbent.was_held_back and incumbent.value < incumbent.bound,
        prices=tuple(row[:width] for row, width in zip(appraisal.prices, widths, strict=True)),
        room_costs=problem.sum_by_item(appraisal.slot_costs),
        stages=tuple(incumbent.stages),
        case=describe_case(instance),
        warm_start=warm_start,
    )

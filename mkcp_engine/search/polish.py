"""The polish: rounds of two coolings side by side, and exact search where that can finish."""

import importlib
import math
import time
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import Instance
from mkcp_engine.model.objectives import Formula
from mkcp_engine.model.problem import Problem
from mkcp_engine.relaxation.appraisal import Appraisal
from mkcp_engine.search.annealing import Cooled, Schedule, cool
from mkcp_engine.search.incumbent import Incumbent

_FIRST_MOVES_A_SLOT = 20
_MOST_MOVES_A_SLOT = 20_000  # Beyond this, more coolings beat longer ones.
_GROWTH = 4
_MOST_EXACT_CHOICES = 3_000
_EXACT_SHARE = 0.5
_MOVES_A_SECOND = 5e6  # Turns a limit on moves into one on CP-SAT's deterministic time.


def suits_exact_search(instance: Instance) -> bool:
    formula = instance.objective
    if not (isinstance(formula, Formula) and instance._side._is_rows):
        return False
    size = 4 * instance.item_count + formula._covers.nnz + len(formula._losses)
    for each in instance.knapsacks:
        size += int(each.needed.sum()) * max(0, len(each.capacities) - 1)
    return size <= _MOST_EXACT_CHOICES


def load_exact_search() -> None:
    """OR-Tools takes long to import, so only a problem that it suits pays for that."""
    importlib.import_module("mkcp_engine.search.exact")


def polish(
    incumbent: Incumbent,
    appraisal: Appraisal,
    iterations: int | None,
    rng: np.random.Generator,
    deadline: Deadline,
    helper: Executor,
) -> None:
    """Each round is longer than the last, so a good answer comes early and the best one last."""
    problem = incumbent.packing.problem
    size = len(problem.space.item) + problem.item_count
    moves, left = (
        max(20_000, _FIRST_MOVES_A_SLOT * size),
        math.inf if iterations is None else iterations,
    )
    schedule, exact_is_due = _first_schedule(problem), suits_exact_search(problem.instance)
    while left > 0 and problem.item_count and not (incumbent.is_good_enough or deadline.passed):
        began, start, moves = time.monotonic(), incumbent.packing, int(min(moves, left))
        schedules = [schedule, _varied(schedule, rng)]
        mine, other = rng.spawn(2)
        pending = helper.submit(cool, start, appraisal, schedules[1], moves, other, deadline)
        results = [cool(start, appraisal, schedule, moves, mine, deadline), pending.result()]
        schedule = schedules[_take_best(incumbent, results)]
        incumbent.report("annealing")
        left -= moves
        affordable = deadline.remaining * moves / max(1e-6, time.monotonic() - began)
        moves = _next_length(moves, _MOST_MOVES_A_SLOT * size, min(left, affordable))
        if exact_is_due and not incumbent.is_good_enough:
            exact_is_due = False
            effort = _EXACT_SHARE * min(left / _MOVES_A_SECOND, 1e9)
            _search_exactly(incumbent, effort, deadline.share(_EXACT_SHARE))


def _first_schedule(problem: Problem) -> Schedule:
    bins = max(1, len(problem.space.capacities))
    if not problem.worth.is_plain:
        return Schedule(heat=0.05)
    return Schedule(heat=0.003 if bins > 100 else 0.01)


def _varied(schedule: Schedule, rng: np.random.Generator) -> Schedule:
    """No one schedule suits all problems, so the second thread tries a neighbour of the best."""
    heat, fine, core = np.exp(rng.normal(0, [0.8, 0.4, 0.5]))
    return replace(
        schedule,
        heat=float(np.clip(schedule.heat * heat, 1e-4, 0.5)),
        fine=float(np.clip(schedule.fine * fine, 0.5, 4)),
        core=float(np.clip(schedule.core * core, 0.05, 1)),
    )


def _take_best(incumbent: Incumbent, results: list[Cooled]) -> int:
    winner = max(range(len(results)), key=lambda index: results[index].packing.merit)
    incumbent.offer(results[winner].packing)
    incumbent.was_held_back |= results[winner].was_held_back
    return winner


def _next_length(moves: int, longest: int, affordable: float) -> int:
    """Grow, and let the last round have all that is left if another would not fit after it."""
    grown = min(_GROWTH * moves, longest)
    following = min(_GROWTH * grown, longest)
    return max(1, int(1.5 * affordable)) if affordable < grown + following else grown


def _search_exactly(incumbent: Incumbent, effort: float, deadline: Deadline) -> None:
    from mkcp_engine.search.exact import search_exactly

    has_start = incumbent.packing.problem.terms.has_start
    for on_terms in (True, False) if has_start else (False,):
        until = deadline.share(0.7) if on_terms else deadline
        outcome = search_exactly(incumbent.packing, on_terms, incumbent.unit, effort, until)
        if on_terms == has_start and outcome.packing is not None:
            incumbent.offer(outcome.packing)
            # Its word is not taken against a better solution in hand.
            pinned, net = outcome.packing.merit
            agrees = (pinned, net + 1e-7 * abs(net)) >= incumbent.packing.merit
            incumbent.is_optimal = outcome.is_finished and agrees
        if outcome.bound >= incumbent.value - 1e-12 * abs(incumbent.value):
            incumbent.offer_bound(outcome.bound)
    incumbent.report("exact")

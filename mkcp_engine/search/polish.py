"""The polish: rounds of two searches side by side, each from the best solution so far."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import NamedTuple

import numpy as np

from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import Instance
from mkcp_engine.model.objectives import Formula
from mkcp_engine.model.packing import Packing
from mkcp_engine.relaxation.appraisal import Appraisal
from mkcp_engine.search.aiming import aim, suits_aiming
from mkcp_engine.search.annealing import MOVES_A_SECOND, Schedule, cool
from mkcp_engine.search.cramming import suits_cramming
from mkcp_engine.search.diving import Diver, suits_diving
from mkcp_engine.search.incumbent import Finding, Incumbent

_FIRST_MOVES_A_SLOT = 20
_MOST_MOVES_A_SLOT = 10_000  # Beyond this, more coolings beat longer ones.
_GROWTH = 4
_MOST_EXACT_CHOICES = 3_000
_FIRST_EFFORT, _MOST_EFFORT = 0.05, 1e4

Search = Callable[[Packing, float, Deadline], Finding]


class _Turn(NamedTuple):
    search: Search
    effort: float  # roughly seconds, but counted in work done, so that a seed repeats


def suits_exact_search(instance: Instance) -> bool:
    formula = instance.objective
    if not isinstance(formula, Formula) or instance._side._implicit:
        return False
    size = 4 * instance.item_count + formula._covers.nnz + len(formula._losses)
    for each in instance.knapsacks:
        size += int(each.needed.sum()) * max(0, len(each.capacities) - 1)
    return size <= _MOST_EXACT_CHOICES


def polish(
    incumbent: Incumbent,
    appraisal: Appraisal,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
    helper: Executor,
) -> None:
    """Each round is longer than the last, so a good answer comes early and the best one last.

    One thread anneals. The other tries a varied schedule, which is kept if it wins, or takes a
    turn at a search that only suits small problems.
    """
    problem = incumbent.packing.problem
    has_choice = np.diff(problem.space.first_bin) > 1
    size = int(has_choice[problem.space.constraint].sum()) + problem.item_count
    moves, schedule = max(20_000, _FIRST_MOVES_A_SLOT * size), _first_schedule(incumbent.packing)
    stalls, turns = 0, _turns(incumbent.packing, appraisal, rng.spawn(1)[0])
    while iterations >= 1 and size and not (incumbent.is_good_enough or deadline.passed):
        began, start, moves = time.monotonic(), incumbent.packing, int(min(moves, iterations))
        (mine, other), turn = rng.spawn(2), next(turns)
        boldness = 1 + min(1.0, stalls / 4)
        varied = schedule.varied(rng, boldness)
        if turn is None:
            pending: Future[Finding] = helper.submit(
                cool, start, appraisal, varied, moves, other, deadline
            )
        else:
            effort = max(_FIRST_EFFORT, min(turn.effort, iterations / MOVES_A_SECOND))
            pending = helper.submit(turn.search, start, effort, deadline.share(0.8))
        cooled = cool(start, appraisal, schedule, moves, mine, deadline)
        pace = moves / max(1e-6, time.monotonic() - began)
        incumbent.consider(cooled)
        # Against the clock, waiting is a waste. Without one, timing must decide nothing.
        while turn and math.isfinite(deadline.at) and not (pending.done() or deadline.passed):
            again = schedule.varied(rng, boldness)
            incumbent.consider(cool(incumbent.packing, appraisal, again, moves, mine, deadline))
        rival = pending.result()
        if turn is None and rival.packing and rival.packing.merit > cooled.packing.merit:
            schedule = varied
        incumbent.consider(rival)
        incumbent.report("polish")
        stalls = stalls + 1 if incumbent.packing is start else 0
        iterations -= moves
        affordable = min(iterations, pace * deadline.remaining)
        moves = _next_length(moves, _MOST_MOVES_A_SLOT * size, affordable)


def _first_schedule(start: Packing) -> Schedule:
    problem = start.problem
    if not problem.worth.is_plain:
        return Schedule(heat=0.05)
    if len(problem.space.capacities) <= problem.constraint_count:  # Overload has nowhere to go.
        return Schedule(heat=0.01, cooling=2.0, fine=1.2, rent=0.9, waiver=0.0, pressing=0.0)
    if start.is_mostly_running:  # Overload that is let in takes paid moves to undo.
        return Schedule(heat=0.001, fine=1.5 if suits_cramming(start) else 4.0)
    return Schedule()


def _next_length(moves: int, longest: int, affordable: float) -> int:
    """Grow, and let the last round have all that is left if another would not fit after it."""
    grown = min(_GROWTH * moves, longest)
    following = min(_GROWTH * grown, longest)
    return max(1, int(1.5 * affordable)) if affordable < grown + following else grown


def _turns(
    start: Packing, appraisal: Appraisal, rng: np.random.Generator
) -> Iterator[_Turn | None]:
    """What the second thread does in each round, where it does not anneal."""
    problem, searches = start.problem, list[Search]()
    if suits_aiming(problem):
        searches.append(partial(aim, appraisal, rng))
    if suits_diving(start):
        searches.append(Diver(problem, appraisal.slot_costs, rng).search)
    if suits_exact_search(problem.instance):
        searches.append(_search_exactly)
    effort = _FIRST_EFFORT
    while True:
        yield from (_Turn(search, effort) for search in searches)
        yield None
        effort = min(_GROWTH * effort, _MOST_EFFORT)


def _search_exactly(start: Packing, effort: float, deadline: Deadline) -> Finding:
    from mkcp_engine.search.exact import search_exactly

    return search_exactly(start, effort, deadline)

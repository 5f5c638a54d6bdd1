"""The polish: rounds of searches side by side, each from the best solution so far."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.workers import Workers
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.annealing.cooling import MOVES_A_SECOND, Schedule, cool
from mkcp_engine.search.annealing.neighbourhoods import Neighbourhoods
from mkcp_engine.search.exact.cores import CoreSearch, suits_cores
from mkcp_engine.search.exact.diving import Diver, suits_diving
from mkcp_engine.search.exact.dominance import DominanceSearch, suits_dominance
from mkcp_engine.search.exact.set_packing import pack_sets, suits_set_packing
from mkcp_engine.search.exact.surrogate_relaxation import (
    solve_surrogate,
    suits_surrogate_relaxation,
)
from mkcp_engine.search.forced_insertion import suits_forced_insertion
from mkcp_engine.search.incumbent import Incumbent, SearchResult
from mkcp_engine.sets.functions import Formula

_FIRST_MOVES_A_SLOT = 20
_MOST_MOVES_A_SLOT = 10_000  # Beyond this, more coolings beat longer ones.
_GROWTH = 4
_RACE_SHARE = 0.1
_FIRST_MOVES_APART, _SHORT_MOVES_A_SLOT = 60, 1_000
_SECONDS_A_SLOT = 1e-6  # to deal neighbourhoods out, and to join them
MANY_CONSTRAINTS = 32
# A short cooling cannot win back what the usual schedule gives up at first.
_GENTLE = Schedule(temperature=0.001, penalty=1.2, room_charge=0.9, adaptation=0.3)
_MOST_EXACT_CHOICES = 3_000
_FIRST_EFFORT, _MOST_EFFORT = 0.05, 1e4

Search = Callable[[Packing, float, Deadline], SearchResult]


class _Turn(NamedTuple):
    search: Search
    effort: float  # roughly seconds, but counted in work done, so that a seed repeats


def suits_exact_search(instance: SlotInstance) -> bool:
    formula = instance.objective
    if not isinstance(formula, Formula) or instance.side.implicit:
        return False
    size = 4 * instance.item_count + formula.covers.nnz + len(formula.losses)
    for each in instance.constraints:
        size += len(each.items) * max(0, len(each.capacities) - 1)
    return size <= _MOST_EXACT_CHOICES


def polish(
    incumbent: Incumbent,
    dual: DualBound,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
    workers: Workers,
    other_start: Packing | None = None,
) -> None:
    """Each round is longer than the last, so a good answer comes early and the best one last."""
    problem = incumbent.packing.problem
    has_choice = np.diff(problem.data.first_bin) > 1
    size = int(has_choice[problem.data.constraint].sum()) + problem.item_count
    if not size or incumbent.is_good_enough:
        return
    # Where time allows long coolings of the whole, those end better.
    is_short = min(iterations, MOVES_A_SECOND * deadline.remaining) < _SHORT_MOVES_A_SLOT * size
    is_split = (
        is_short or problem.instance.has_many_kinds or problem.constraint_count > MANY_CONSTRAINTS
    )
    if is_split and (apart := Neighbourhoods(incumbent.packing, dual)).count:
        _polish_apart(incumbent, apart, size, iterations, rng, deadline, workers)
        return
    if other_start and other_start is not incumbent.packing and not is_short:
        moves = int(_RACE_SHARE * min(iterations, MOVES_A_SECOND * deadline.remaining))
        moves, until = min(moves, _SHORT_MOVES_A_SLOT * size), deadline.share(2 * _RACE_SHARE)
        _race(incumbent, other_start, dual, moves, rng, until, workers)
        iterations -= moves
    _polish_whole(incumbent, dual, size, iterations, rng, deadline, workers)


def _race(
    incumbent: Incumbent,
    other_start: Packing,
    dual: DualBound,
    moves: int,
    rng: np.random.Generator,
    deadline: Deadline,
    workers: Workers,
) -> None:
    """Annealing hardly changes which large items share a bin, so the worse start can end better."""

    def cooled(run: tuple[Packing, np.random.Generator]) -> SearchResult:
        return cool(run[0], dual, _first_schedule(run[0]), moves, run[1], deadline)

    runs = zip((other_start, incumbent.packing), rng.spawn(2), strict=True)
    for result in workers.map(cooled, runs):
        incumbent.consider(result)
    incumbent.report("polish")


def _polish_apart(
    incumbent: Incumbent,
    apart: Neighbourhoods,
    size: int,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
    workers: Workers,
) -> None:
    pace, moves = MOVES_A_SECOND / 2 * workers.count, _FIRST_MOVES_APART * size
    iterations, overhead = 2 * iterations, _SECONDS_A_SLOT * size
    while iterations >= 1 and not incumbent.is_good_enough and deadline.remaining > overhead:
        began, until = time.monotonic(), replace(deadline, at=deadline.at - overhead / 2)
        if min(iterations, pace * until.remaining) < _GROWTH * moves:
            moves = int(min(iterations, 2 * pace * until.remaining))
        is_short = min(moves, pace * until.remaining) < _FIRST_MOVES_APART * size
        schedule = _GENTLE if is_short else Schedule()
        incumbent.offer(apart.anneal(incumbent.packing, schedule, moves, rng, until, workers))
        incumbent.report("polish")
        pace, iterations = moves / (time.monotonic() - began), iterations - moves
        moves = min(2 * moves, _SHORT_MOVES_A_SLOT * size)


def _polish_whole(
    incumbent: Incumbent,
    dual: DualBound,
    size: int,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
    workers: Workers,
) -> None:
    """One thread anneals. The others try varied schedules, which are kept if they win, or one takes
    a turn at a search that only suits small problems. Without a clock there are always two
    searches, so that a seed gives the same on any machine."""
    moves, schedule = max(20_000, _FIRST_MOVES_A_SLOT * size), _first_schedule(incumbent.packing)
    stalls, turns = 0, _turns(incumbent.packing, dual, rng.spawn(1)[0])
    has_clock = math.isfinite(deadline.at)
    others = workers.count - 1 if has_clock else 1
    while iterations >= 1 and not (incumbent.is_good_enough or deadline.passed):
        start, moves, turn = incumbent.packing, int(min(moves, iterations)), next(turns)
        (mine, *rngs), boldness = rng.spawn(1 + others), 1 + min(1.0, stalls / 4)
        varied = [schedule.varied(rng, boldness) for _ in range(others - (turn is not None))]
        pending: list[Future[SearchResult]] = [
            workers.submit(cool, start, dual, each, moves, own, deadline)
            for each, own in zip(varied, rngs, strict=False)
        ]
        if turn:
            effort = max(_FIRST_EFFORT, min(turn.effort, iterations / MOVES_A_SECOND))
            until = deadline.share(0.8 if others else 0.4)
            pending.append(workers.submit(turn.search, start, effort, until))
        began = time.monotonic()
        cooled = cool(start, dual, schedule, moves, mine, deadline)
        pace = moves / max(1e-6, time.monotonic() - began)
        incumbent.consider(cooled)
        # Against the clock, waiting is a waste. Without one, timing must decide nothing.
        while (
            turn
            and has_clock
            and not (pending[-1].done() or incumbent.is_good_enough or deadline.passed)
        ):
            again = schedule.varied(rng, boldness)
            incumbent.consider(cool(incumbent.packing, dual, again, moves, mine, deadline))
        rivals, most = [each.result() for each in pending], cooled.packing.merit
        for each, rival in zip(varied, rivals, strict=False):
            if rival.packing and rival.packing.merit > most:
                schedule, most = each, rival.packing.merit
        for rival in rivals:
            incumbent.consider(rival)
        incumbent.report("polish")
        stalls = stalls + 1 if incumbent.packing is start else 0
        if stalls and not others:
            schedule = schedule.varied(rng, boldness)
        iterations -= moves
        affordable = min(iterations, pace * deadline.remaining)
        moves = _next_length(moves, _MOST_MOVES_A_SLOT * size, affordable)


def _first_schedule(start: Packing) -> Schedule:
    problem = start.problem
    if not problem.is_priced:
        return Schedule(temperature=0.05)
    if len(problem.data.capacities) <= problem.constraint_count:  # Overload has nowhere to go.
        return Schedule(
            temperature=0.01,
            cooling=2.0,
            penalty=1.2,
            room_charge=0.9,
            charge_decay=0.0,
            adaptation=0.0,
        )
    if start.is_mostly_running:  # Overload that is let in takes paid moves to undo.
        return Schedule(temperature=0.001, penalty=1.5 if suits_forced_insertion(start) else 4.0)
    return Schedule()


def _next_length(moves: int, longest: int, affordable: float) -> int:
    """Grow, and let the last round have all that is left if another would not fit after it."""
    grown = min(_GROWTH * moves, longest)
    following = min(_GROWTH * grown, longest)
    return max(1, int(1.5 * affordable)) if affordable < grown + following else grown


def _turns(start: Packing, dual: DualBound, rng: np.random.Generator) -> Iterator[_Turn | None]:
    """What the second thread does in each round, where it does not anneal."""
    problem, searches = start.problem, list[Search]()
    if suits_surrogate_relaxation(problem):
        searches.append(partial(solve_surrogate, dual, rng))
    if suits_dominance(problem):
        searches.append(DominanceSearch(start).search)
    if suits_cores(problem) and not suits_exact_search(problem.instance):
        searches.append(CoreSearch(problem).search)
    if suits_set_packing(start):
        searches.append(partial(pack_sets, dual))
    if suits_diving(start):
        searches.append(Diver(problem, dual.slot_costs, rng).search)
    if suits_exact_search(problem.instance):
        searches.append(_search_exactly)
    effort = _FIRST_EFFORT
    while True:
        yield from (_Turn(search, effort) for search in searches)
        yield None
        effort = min(_GROWTH * effort, _MOST_EFFORT)


def _search_exactly(start: Packing, effort: float, deadline: Deadline) -> SearchResult:
    from mkcp_engine.search.exact.cp_sat import search_exactly

    return search_exactly(start, effort, deadline)

"""The entry points of the engine."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from mkcp_engine.loading import load_exact_search, load_kernels
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import Instance
from mkcp_engine.model.packing import Packing, best_of
from mkcp_engine.model.parameters import Parameters
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.residual import Residual
from mkcp_engine.model.solution import Solution, Stage
from mkcp_engine.paper import Limits, solve_by_enumeration
from mkcp_engine.relaxation.appraisal import Appraisal
from mkcp_engine.relaxation.bounds import (
    WarmStart,
    bound_around,
    reappraise,
    rounded_down,
    tighten,
    value_unit,
)
from mkcp_engine.relaxation.pooled import appraise_pooled
from mkcp_engine.search.cramming import make_room, suits_cramming
from mkcp_engine.search.greedy import fill_greedily
from mkcp_engine.search.improvement import exact_bound, is_all_small
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.lookahead import finish, quote_only, unknown_outlook
from mkcp_engine.search.mending import mend_start
from mkcp_engine.search.polish import polish, suits_exact_search
from mkcp_engine.search.surrogates import polish_by_surrogates

_GREEDY_SECONDS = 0.1  # Even the shortest limit gets a solution worth having.
_PAPER_SHARE = 0.6  # Of the time, at most, when a polish follows.
_PAPER_PACES = 3
_FINISH_SHARE, _MOST_FINISH_SECONDS = 0.05, 0.3  # kept back for insertions and small parts
_ALWAYS_ROUNDED = 500  # items: up to here the paper's algorithm is too quick to be worth skipping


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
    load_kernels()
    if parameters.polish and suits_exact_search(instance):
        load_exact_search()
    run = _Run(instance, parameters, on_progress, warm_start)
    with ThreadPoolExecutor(2, "mkcp-engine") as helper:
        try:
            run.round(helper)
            if parameters.polish:
                run.polish(helper)
            run.finish()
        except BaseException:
            run.abandon()  # Or Ctrl-C would wait for the other threads to use up the time.
            raise
    return run.solution()


def upper_bound(instance: Instance, time_limit: float = 10.0) -> float:
    """A proved bound on the value of every solution, without looking for one."""
    parameters = Parameters(time_limit=time_limit)
    load_kernels()
    deadline, whole = Deadline.after(time_limit), Residual.whole(Problem.of(instance))
    appraisal, _ = tighten(whole, appraise_pooled(whole), parameters, deadline)
    return rounded_down(appraisal.bound, value_unit(instance.objective))


class _Run:
    """One solve. It has a greedy solution and the pooled bound from the outset."""

    def __init__(
        self,
        instance: Instance,
        parameters: Parameters,
        on_progress: Callable[[Stage], None] | None,
        warm_start: object,
    ) -> None:
        began, self._end = time.monotonic(), Deadline.after(parameters.time_limit)
        kept_back = min(_MOST_FINISH_SECONDS, _FINISH_SHARE * self._end.remaining)
        self._deadline = replace(self._end, at=self._end.at - kept_back)
        self._parameters = parameters
        self._warm_start = warm_start if isinstance(warm_start, WarmStart) else None
        self._bounding: Future[tuple[Appraisal, WarmStart | None]] | None = None
        self._set_aside: Packing | None = None
        self._rng = np.random.default_rng(parameters.seed)
        self._whole = Residual.whole(problem := Problem.of(instance))
        self._appraisal = appraise_pooled(self._whole)
        until = self._deadline.share(0.3).at_least(_GREEDY_SECONDS)
        self._running = mend_start(problem, problem.room_costs(self._appraisal.slot_costs), until)
        self._problem = self._running.problem
        self._outlook = unknown_outlook(problem.item_count)
        self._is_all_small = parameters.polish and is_all_small(self._running)
        if self._is_all_small:  # The optimum is certain, so the paper's algorithm gets one try.
            self._parameters = replace(parameters, guesses=1, samples=1)
        grace = max(_GREEDY_SECONDS, 2 * (time.monotonic() - began))
        greedy = fill_greedily(self._running, self._appraisal, self._deadline.at_least(grace))
        self._best = Incumbent(greedy, parameters.gap, began, on_progress)
        self._best.offer_bound(self._appraisal.bound)
        bound = exact_bound(problem) if parameters.polish else math.inf
        self._best.offer_bound(bound)
        self._needs_polish = not (self._is_all_small and bound < math.inf)
        self._best.report("greedy")
        # A stage that cannot finish is not begun. This says how long one takes to prepare.
        self._pace = time.monotonic() - began

    def round(self, helper: Executor) -> None:
        """The paper's algorithm, while the other thread tightens the bound."""
        best, parameters, problem = self._best, self._parameters, self._problem
        until = self._deadline.share(_PAPER_SHARE if parameters.polish else 0.9)
        is_done = parameters.polish and best.is_good_enough and problem.item_count > _ALWAYS_ROUNDED
        if is_done or until.remaining < _PAPER_PACES * self._pace:
            return
        has_prices = self._begin_bound(helper, until)
        limits = Limits(
            until.share(0.8), until.share(0.1 if parameters.polish else 0.8), self._deadline
        )
        rounded = [
            solve_by_enumeration(base, best.bound, parameters, self._rng, limits)
            for base in self._bases()
            if not limits.point.passed
        ]
        self._take_bound(Deadline.after(0) if has_prices and math.isfinite(until.at) else until)
        if any(rounded):
            packing = best_of(*filter(None, rounded))
            # One that the deadline may have cut short does not speak for the paper's algorithm.
            is_verdict = not (parameters.polish or self._deadline.passed)
            if is_verdict:
                best.replace(packing)
            elif (
                self._needs_polish
                and parameters.polish
                and suits_cramming(packing)
                and not best.would_do(packing)
            ):
                self._set_aside = packing
            else:
                best.offer(packing)
            best.report("rounding", packing.value)

    def polish(self, helper: Executor) -> None:
        best, deadline, iterations = self._best, self._deadline, self._parameters.iterations
        moves = math.inf if iterations is None else iterations
        if not self._needs_polish:
            return
        if self._set_aside is not None:
            # The rounding fills each hole exactly, with poorer items that then stay for good. So
            # making room for the best items has the first turn, and the rounding must beat that.
            if deadline.remaining >= 2 * self._pace and not best.is_good_enough:
                make_room(best, self._appraisal, moves / 3, self._rng, deadline.share(0.4), helper)
                polish(best, self._appraisal, moves / 3, self._rng, deadline.share(0.7), helper)
            best.offer(self._set_aside)
            moves /= 3
        if deadline.remaining < self._pace:
            return
        if not self._problem.has_formula:
            until = deadline.share(0.2)
            best.offer_bound(bound_around(self._whole, best.packing, self._parameters, until))
        if self._problem.is_compiled:
            polish(best, self._appraisal, moves, self._rng, deadline, helper)
        else:
            polish_by_surrogates(best, self._appraisal, moves, self._rng, deadline)

    def finish(self) -> None:
        """This runs even within the gap: no item is too small to be given its due."""
        best, problem, parameters = self._best, self._problem, self._parameters
        if not problem.is_compiled:
            return
        fits, room_costs = self._appraisal.fits, problem.room_costs(self._appraisal.slot_costs)
        fits = fits | (problem.terms.evict_costs > 0)
        deadline = self._end.at_least(_FINISH_SHARE * _GREEDY_SECONDS)
        if not parameters.polish:
            self._outlook, best.was_held_back = (
                quote_only(best.packing, fits, room_costs, deadline),
                False,
            )
            return
        packing, self._outlook, best.was_held_back = finish(
            best.packing, self._running, fits, room_costs, parameters.look_ahead, deadline
        )
        is_news = self._is_all_small and not best.is_good_enough
        best.replace(packing)
        if is_news or best.stages[-1].name == "polish":
            best.report("polish")

    def abandon(self) -> None:
        self._deadline.abandoned.set()

    def solution(self) -> Solution:
        self._take_bound(Deadline())
        return self._best.solution(self._appraisal, self._outlook, self._warm_start)

    def _begin_bound(self, helper: Executor, until: Deadline) -> bool:
        """Set the bound's LP going, unless the warm start's prices will do. Says if they apply."""
        pooled, warm, is_compiled = self._appraisal, self._warm_start, self._problem.is_compiled
        reused = warm and reappraise(self._whole, self._parameters, warm)
        if reused:
            self._adopt(reused)
        if not (warm and reused and warm.is_fresh(reused, pooled)):
            patience = self._deadline.share(0.9) if is_compiled else until.share(0.3)
            self._bounding = helper.submit(tighten, self._whole, pooled, self._parameters, patience)
        if not is_compiled:  # A user's oracle is never called from two threads at once.
            self._take_bound(Deadline())
        return bool(reused)

    def _take_bound(self, until: Deadline) -> None:
        """Wait for the bound. One that takes longer goes on beside the polish."""
        timeout = until.remaining if math.isfinite(until.at) else None
        if self._bounding is not None and wait([self._bounding], timeout).done:
            appraisal, warm_start = self._bounding.result()
            self._warm_start = warm_start or self._warm_start
            self._adopt(appraisal)

    def _adopt(self, appraisal: Appraisal) -> None:
        self._best.offer_bound(appraisal.bound)
        self._appraisal = min(appraisal, self._appraisal, key=lambda each: each.bound)

    def _bases(self) -> Iterator[Packing]:
        """The paper's algorithm fills the room that the running items leave. If the budget allows
        any change, it also starts afresh, around the pinned items alone."""
        yield self._running
        terms = self._problem.terms
        if 0 < (terms.protected & ~terms.pinned).sum() <= terms.budget:
            yield self._running.keeping(terms.pinned)

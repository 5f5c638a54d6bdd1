"""The stages of a solve, for items of one priority."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import replace

import numpy as np

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.api.solution import Rejections, SlotSolution, Stage
from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.bounds.fluid import relax
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.bounds.tightening import (
    WarmStart,
    bound_around,
    reuse_prices,
    rounded_down,
    tighten,
    value_unit,
)
from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.workers import Workers
from mkcp_engine.paper import Limits, round_point, solve_by_enumeration
from mkcp_engine.problem.packing import Packing, best_of
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.construction import by_density, fill_greedily
from mkcp_engine.search.exact.lone_bins import solve_lone_bins
from mkcp_engine.search.forced_insertion import make_room, suits_forced_insertion
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.oracle_approximation import polish_by_approximation
from mkcp_engine.search.polish import MANY_CONSTRAINTS, polish
from mkcp_engine.search.pooling import round_pooled, suits_pooling
from mkcp_engine.search.repacking.fitting import fit_all
from mkcp_engine.search.repacking.ties import break_ties
from mkcp_engine.search.replanning.improvement import exact_bound, improve, is_all_small
from mkcp_engine.search.replanning.lookahead import analyse_rejections, finish, unknown_rejections
from mkcp_engine.search.replanning.mending import mend_start
from mkcp_engine.search.replanning.spreading import mend_spreads

_GREEDY_SECONDS = 0.1  # Even the shortest limit gets a solution worth having.
_PAPER_SHARE = 0.6  # Of the time, at most, when a polish follows.
_PAPER_PACES, _POOLED_PACES = 3, 1.5
_SECONDS_A_CONSTRAINT = 0.008  # to build the LPs, and round them
_FLUID_SHARE = 0.3  # of that
_MOST_PACE = 3  # times the setup: greedy slows with size more than the other stages do
_LP_PACES, _LP_SECONDS = 2.5, 2.5  # what the LP takes with several resources
_ALL_IN_SHARE = 0.15  # of the time, for cheaper moves once no more can be earned
_TIES_SHARE = 0.3  # of the time that is left
_FINISH_SHARE, _MOST_FINISH_SECONDS = 0.05, 0.3  # kept back for insertions and small parts
_ALWAYS_ROUNDED = 500  # items: up to here the paper's algorithm is too quick to be worth skipping

_LIGHT = 12  # slots to a bin: from here on, configurations add next to nothing to fluid room


def needs_configurations(packing: Packing) -> bool:
    if packing.problem.instance.has_many_kinds and not packing.problem.instance.has_rules:
        return False  # Its pools would be too few.
    return not packing.problem.is_ruled or packing.slots_a_bin < _LIGHT


def _suits_fluid(problem: Problem) -> bool:
    """With many constraints and several resources, if the bins of some constraint differ."""
    capacities, is_beside = problem.data.capacities, np.diff(problem.bin_constraint) == 0
    is_wide = problem.constraint_count > MANY_CONSTRAINTS and capacities.shape[1] > 1
    return is_wide and problem.is_compiled and bool(np.diff(capacities, axis=0)[is_beside].any())


def prove_bound(problem: Problem, deadline: Deadline) -> DualBound:
    """The best of the relaxations, without looking for a solution."""
    whole = Residual.whole(problem)
    dual = pooled = pooled_bound(whole)
    if problem.is_ruled and (point := relax(whole, pooled, deadline.share(0.6))):
        dual = replace(point.dual, bound=min(point.dual.bound, pooled.bound))
    bound, tightened = dual.bound, tighten(whole, pooled, Parameters(), deadline)[0]
    bound = rounded_down(min(bound, tightened.bound), value_unit(problem.instance.objective))
    return replace(tightened if dual is pooled else dual, bound=bound)


class Run:
    """One solve. It has a greedy solution and the pooled bound from the outset."""

    def __init__(
        self,
        source: SlotInstance | Packing,
        parameters: Parameters,
        on_progress: Callable[[Stage], None] | None,
        warm_start: object,
    ) -> None:
        """A packing is a start that has been mended already."""
        began, self._end = time.monotonic(), Deadline.after(parameters.time_limit)
        kept_back = min(_MOST_FINISH_SECONDS, _FINISH_SHARE * self._end.remaining)
        self._deadline = replace(self._end, at=self._end.at - kept_back)
        self._parameters = parameters
        self._warm_start = warm_start if isinstance(warm_start, WarmStart) else None
        self._bounding: Future[tuple[DualBound, WarmStart | None]] | None = None
        self._set_aside: Packing | None = None
        self._rng = np.random.default_rng(parameters.seed)
        problem = source.problem if isinstance(source, Packing) else Problem.of(source)
        self._whole = Residual.whole(problem)
        self._fits, lone, paused = self._whole.candidates, None, time.monotonic()
        if parameters.polish and not isinstance(source, Packing):
            with Workers(parameters.threads) as workers:
                until = self._deadline.share(0.5).at_least(_GREEDY_SECONDS)
                lone = solve_lone_bins(self._whole, until, workers)
        paused = time.monotonic() - paused
        if lone:  # Every bound is then exact for those bins.
            self._whole = replace(self._whole, free=self._whole.free & ~lone.losers)
        self._dual = pooled_bound(self._whole)
        until = self._deadline.share(0.3).at_least(_GREEDY_SECONDS)
        if not isinstance(source, Packing):
            mended = mend_start(problem, problem.room_costs(self._dual.slot_costs), until)
            source = mend_spreads(mended, problem.reassignment.running, until)
        self._running = source
        self._problem = self._running.problem
        self._rejections = unknown_rejections(problem.item_count)
        self._is_all_small = parameters.polish and is_all_small(self._running)
        if self._is_all_small:  # The optimum is certain, so the paper's algorithm gets one try.
            self._parameters = replace(parameters, guesses=1, samples=1)
        # Whatever the limit, one greedy pass is finished.
        grace = max(_GREEDY_SECONDS, 2 * (time.monotonic() - began))
        until = self._deadline.at_least(math.inf if problem.is_compiled else grace)
        setup = time.monotonic() - began - paused
        greedy = fill_greedily(lone.packing if lone else self._running, self._dual, until)
        if parameters.polish and problem.is_compiled and not self._is_all_small:
            rng, until = np.random.default_rng(parameters.seed), self._deadline.share(0.15)
            greedy = fit_all(source, greedy, self._dual.fits, rng, until)
        self._best = Incumbent(greedy, parameters.gap, began, on_progress)
        self._other_start = greedy if suits_pooling(greedy) else None
        self._best.offer_bound(self._dual.bound)
        bound = exact_bound(self._running) if parameters.polish else math.inf
        self._best.offer_bound(bound)
        self._needs_polish = not (self._is_all_small and bound < math.inf)
        self._best.report("greedy")
        # A stage that cannot finish is not begun. This says how long one takes to prepare.
        self._pace = min(time.monotonic() - began - paused, _MOST_PACE * setup + _GREEDY_SECONDS)

    def solve(self) -> None:
        with Workers(self._parameters.threads) as workers:
            try:
                # With one resource, completion often suffices. With more it needs the LP's prices.
                if is_scalar := self._problem.data.weights.shape[1] == 1:
                    self._complete(workers)
                self._round(workers)
                if not is_scalar and self._best.stages[-1].name != "rounding":
                    self._complete(workers)
                if self._parameters.polish:
                    self._polish(workers)
                self._finish()
            except BaseException:
                self._deadline.abandoned.set()  # Or Ctrl-C would wait for the other threads.
                raise
        self._take_bound(Deadline())

    def _complete(self, workers: Workers) -> None:
        """A second greedy solution, by bin completion at the pooled prices."""
        best, problem = self._best, self._problem
        is_due = self._parameters.polish and not best.is_good_enough and suits_pooling(best.packing)
        if is_due and self._deadline.remaining > self._pace:
            self._adopt(dual := pooled_bound(self._whole, self._dual.prices))
            room_costs = problem.room_costs(dual.slot_costs)
            items = by_density(self._running, dual.fits, room_costs)
            best.offer(round_pooled(problem, items, room_costs, self._rng, workers))
            best.report("greedy")

    def _round(self, workers: Workers) -> None:
        """The paper's algorithm, while the other thread tightens the bound."""
        best, parameters, problem = self._best, self._parameters, self._problem
        until = self._deadline.share(_PAPER_SHARE if parameters.polish else 0.9)
        is_done = parameters.polish and best.is_good_enough and problem.item_count > _ALWAYS_ROUNDED
        building = _SECONDS_A_CONSTRAINT * problem.constraint_count
        paces = _POOLED_PACES if suits_pooling(best.packing) else _PAPER_PACES
        spare = until.remaining - paces * self._pace
        # The fluid relaxation is quicker to build, and also sees that bins differ.
        is_hurried = _FLUID_SHARE * building < spare < building and _suits_fluid(problem)
        if is_done or (spare < building and not is_hurried):
            if not (is_done or self._deadline.passed):
                self._reuse_prices()
            return
        rounded: list[Packing | None] = []
        is_heavy = needs_configurations(best.packing) and not is_hurried
        if (problem.is_ruled or is_hurried) and self._needs_polish:
            rounded += self._round_fluid(workers, until.share(0.5 if is_heavy else 1))
        if is_heavy:
            rounded += self._round_configurations(workers, until)
        if any(rounded):
            packing = best_of(*filter(None, rounded))
            # One that the deadline may have cut short does not speak for the paper's algorithm.
            is_verdict = not (parameters.polish or self._deadline.passed)
            if is_verdict:
                best.replace(packing)
            elif (
                self._needs_polish
                and parameters.polish
                and suits_forced_insertion(packing)
                and not best.would_do(packing)
            ):
                self._set_aside = packing
            else:
                best.offer(packing)
            best.report("rounding", packing.value)

    def _round_configurations(self, workers: Workers, until: Deadline) -> list[Packing | None]:
        parameters, is_vector = self._parameters, self._problem.data.weights.shape[1] > 1
        pools = parameters.polish and suits_pooling(self._best.packing)
        each = until.remaining * min(1, workers.count / 2)  # for the bound's LP and the rounding's
        is_coarse = pools and is_vector and each < _LP_SECONDS + _LP_PACES * self._pace
        has_prices = self._begin_bound(workers, until, is_coarse)
        limits = Limits(
            until.share(0.8),
            until.share(0.1 if parameters.polish else 0.8),
            self._deadline,
            workers,
            pools,
            is_coarse,
        )
        rounded = [
            solve_by_enumeration(base, self._best.bound, parameters, self._rng, limits)
            for base in self._bases()
            if not limits.point.passed
        ]
        self._take_bound(Deadline.after(0) if has_prices and math.isfinite(until.at) else until)
        return rounded

    def _round_fluid(self, workers: Workers, until: Deadline) -> Iterator[Packing]:
        bases = list(self._bases())
        is_alone = len(bases) == 1 and not bases[0].state.selected.any()
        if whole := relax(self._whole, self._dual, until.share(0.7 if is_alone else 0.4)):
            self._best.offer_bound(whole.dual.bound)
            self._dual = replace(whole.dual, bound=min(whole.dual.bound, self._dual.bound))
        for number, base in enumerate(bases):
            own, point = until.share(1 / (len(bases) - number)), whole
            if base.state.selected.any():
                point = relax(Residual.after(base), self._dual, own.share(0.6))
            elif whole:
                point = whole._replace(
                    program=replace(whole.program, residual=Residual.after(base))
                )
            retries = own.share(0.1 if self._parameters.polish else 0.8)
            for _ in range(self._parameters.samples if point else 0):
                assert point
                yield round_point(point, self._rng, self._deadline, workers)
                if retries.passed:
                    break

    def _polish(self, workers: Workers) -> None:
        best, deadline, iterations = self._best, self._deadline, self._parameters.iterations
        moves = math.inf if iterations is None else iterations
        if not self._needs_polish:
            return
        if best.packing.state.selected.all() and self._problem.data.selection.is_modular:
            deadline = deadline.share(_ALL_IN_SHARE)
        if self._set_aside is not None:
            # The rounding fills each hole exactly, with poorer items that then stay for good. So
            # making room for the best items has the first turn, and the rounding must beat that.
            if deadline.remaining >= 2 * self._pace and not best.is_good_enough:
                make_room(best, self._dual, moves / 3, self._rng, deadline.share(0.4), workers)
                polish(best, self._dual, moves / 3, self._rng, deadline.share(0.7), workers)
            best.offer(self._set_aside)
            moves /= 3
        if deadline.remaining < self._pace:
            return
        if not self._problem.has_formula:
            until = deadline.share(0.2)
            best.offer_bound(bound_around(self._whole, best.packing, self._parameters, until))
        if self._problem.is_compiled and best.packing.is_mostly_running:
            # Insertions open ways for annealing. Left to the end, the next solve would find those.
            polish(best, self._dual, moves / 2, self._rng, deadline.share(0.3), workers)
            if not best.is_good_enough:
                improve(packing := best.packing.copy(), *self._prospects(), deadline.share(0.4))
                best.offer(packing)
            polish(best, self._dual, moves / 2, self._rng, deadline, workers)
        elif self._problem.is_compiled:
            polish(best, self._dual, moves, self._rng, deadline, workers, self._other_start)
        else:
            polish_by_approximation(best, self._dual, moves, self._rng, deadline)

    def _finish(self) -> None:
        """This runs even within the gap: no item is too small to be given its due."""
        best, problem, parameters = self._best, self._problem, self._parameters
        if not problem.is_compiled:
            return
        fits, room_costs = self._prospects()
        deadline = self._end.at_least(_FINISH_SHARE * _GREEDY_SECONDS)
        if not parameters.polish:
            self._rejections = analyse_rejections(best.packing, fits, room_costs, deadline)
            return
        packing, self._rejections, best.was_held_back = finish(
            best.packing, self._running, fits, room_costs, parameters.look_ahead, deadline
        )
        is_news = self._is_all_small and not best.is_good_enough
        best.replace(packing)
        if is_news or best.stages[-1].name == "polish":
            best.report("polish")

    def _prospects(self) -> tuple[Bools, Floats]:
        """The items that are worth trying to insert, and what each item's room costs."""
        problem = self._problem
        fits = self._fits | problem.reassignment.running
        return fits, problem.room_costs(self._dual.slot_costs)

    def solution(self) -> SlotSolution:
        best = self._best
        if not (self._rejections.is_staged or self._problem.instance.bin_costs.any()):
            until, has_polish = self._end.share(_TIES_SHARE), self._parameters.polish
            best.replace(break_ties(best.packing, until, _GREEDY_SECONDS, has_polish))
        return best.solution(self._dual, self._rejections, self._warm_start)

    @property
    def packing(self) -> Packing:
        return self._best.packing

    @property
    def start(self) -> Packing:
        """As it was mended."""
        return self._running

    @property
    def outcome(self) -> tuple[Incumbent, DualBound, Rejections]:
        return self._best, self._dual, self._rejections

    def _begin_bound(self, workers: Workers, until: Deadline, is_coarse: bool) -> bool:
        """Set the bound's LP going, unless the warm start's prices will do. Says if they apply."""
        pooled, warm, is_compiled = self._dual, self._warm_start, self._problem.is_compiled
        reused = self._reuse_prices()
        if not (warm and reused and warm.is_fresh(reused, pooled)):
            is_beside = is_compiled and workers.count > 1
            patience = (
                self._deadline.share(0.9) if is_beside else until.share(0.4 if is_compiled else 0.3)
            )
            self._bounding = workers.submit(
                tighten, self._whole, pooled, self._parameters, patience, is_coarse
            )
        if not is_compiled:  # A user's oracle is never called from two threads at once.
            self._take_bound(Deadline())
        return bool(reused)

    def _reuse_prices(self) -> DualBound | None:
        if self._warm_start is None:
            return None
        if reused := reuse_prices(self._whole, self._parameters, self._warm_start):
            self._adopt(reused)
        return reused

    def _take_bound(self, until: Deadline) -> None:
        """Wait for the bound. One that takes longer goes on beside the polish."""
        timeout = until.remaining if math.isfinite(until.at) else None
        if self._bounding is not None and wait([self._bounding], timeout).done:
            dual, warm_start = self._bounding.result()
            self._warm_start = warm_start or self._warm_start
            self._adopt(dual)

    def _adopt(self, dual: DualBound) -> None:
        self._best.offer_bound(dual.bound)
        # Only the fluid relaxation's prices tell what the rules cost.
        if not isinstance(self._dual.rents, np.ndarray):
            self._dual = min(dual, self._dual, key=lambda each: each.bound)

    def _bases(self) -> Iterator[Packing]:
        """The paper's algorithm fills the room that the running items leave. If the budget allows
        any change, it also starts afresh, around the pinned items alone."""
        yield self._running
        rules = self._problem.disruption
        kept = rules.pinned | self._problem.shielded
        if 0 < (rules.drops * ~kept).sum() <= rules.budget:
            yield self._running.keeping(kept)

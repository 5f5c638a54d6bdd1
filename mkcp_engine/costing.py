"""A solve in which bins cost money. It chooses the bins, and the other solves work within them.

With several priorities, the lowest bears the costs: no higher item is dropped to save a bin.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.api.solution import SlotSolution, Stage
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.arrays import Bools
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.cost_bounds import CostBounds
from mkcp_engine.costs.bins_in_use import cost_in_use, in_use
from mkcp_engine.costs.selection import Selection
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.problem.tier import tier_objective
from mkcp_engine.run import Run
from mkcp_engine.search.construction import fill
from mkcp_engine.search.exact.opening import solve_parts_with_costs
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.repacking.closing import close_bins
from mkcp_engine.search.repacking.consolidation import cheapest, round_loose
from mkcp_engine.search.repacking.evacuation import evacuate
from mkcp_engine.search.repacking.staging import begin_closing, prices_of_idle_bins
from mkcp_engine.search.repacking.ties import break_ties, within
from mkcp_engine.search.repacking.trading import Patience, trade
from mkcp_engine.search.replanning.improvement import free_items
from mkcp_engine.sets.functions import Formula
from mkcp_engine.tiers import TieredSolve, measure_tiers

_FREE_SHARE = 0.5  # of the time, at most, for the solve that ignores the costs
_LEAST_SECONDS = 0.1
_EFFORT_A_SLOT, _EFFORT_A_MOVE = 20_000, 20
_FAILURES_WHILE_RUNNING = 20
# With so few bins, rounding up the last of each kind costs much.
_FEW_BINS, _HEADROOMS, _MIP_SECONDS = 300, (0.004, 0.002), 0.3


def solve_with_costs(
    instance: SlotInstance,
    parameters: Parameters,
    on_progress: Callable[[Stage], None] | None,
    warm_start: object,
) -> SlotSolution:
    solve = _CostedSolve(instance, parameters, on_progress, warm_start)
    solve.run()
    return solve.solution()


class _CostedSolve:
    def __init__(
        self,
        instance: SlotInstance,
        parameters: Parameters,
        on_progress: Callable[[Stage], None] | None,
        warm_start: object,
    ) -> None:
        self._began, self._end = time.monotonic(), Deadline.after(parameters.time_limit)
        self._parameters, self._on_progress = parameters, on_progress
        self._costs, self._rng = instance.bin_costs, np.random.default_rng(parameters.seed)
        own = self._limited(_FREE_SHARE)
        free: Run | TieredSolve
        if instance.priorities is None:
            free = Run(instance, replace(own, look_ahead=False), None, warm_start)
        else:
            free = TieredSolve(instance, own, None)
        free.solve()
        self._free, self._problem = free.solution(), free.packing.problem
        self._best, self._start = _guarded(free.packing), free.start
        self._rejections, self._is_held_back = self._free.rejections, False
        self._bounds = CostBounds(self._problem, self._free.figures.upper_bound)
        self._is_evacuating = False
        """If so, what is left of the budget must not close bins that the LP would keep."""
        self._stages: list[Stage] = []

    def _limited(self, share: float) -> Parameters:
        if self._parameters.time_limit is None:
            return self._parameters
        return replace(self._parameters, time_limit=share * self._end.remaining)

    def _soon(self, share: float) -> Deadline:
        return self._end.share(share).at_least(_LEAST_SECONDS)

    def _offer(self, *packings: Packing | None) -> None:
        self._best = cheapest(self._costs, self._best, *packings)

    def _close(self, packing: Packing) -> Packing:
        budget = 0 if self._is_evacuating else packing.problem.disruption.budget
        return close_bins(packing, self._costs, budget, self._soon(0.2))

    def _report(self, name: str) -> None:
        value = self._best.value - cost_in_use(self._costs, self._best.state)
        seconds = time.monotonic() - self._began
        self._stages.append(Stage(name, value, max(value, self._bounds.value), seconds))
        if self._on_progress:
            self._on_progress(self._stages[-1])

    def run(self) -> None:
        losers = self._bounds.price(self._best, self._soon(0.2))
        self._report("greedy")
        if self._rejections.is_staged:  # A higher priority is clearing room.
            return
        self._round(losers)
        self._report("rounding")
        if self._parameters.polish:
            self._polish()
            self._report("polish")

    def _round(self, losers: Bools) -> None:
        bases = [self._best]
        if losers.any():
            bases.insert(0, self._best.keeping(~losers))
        if self._best.state.disrupted[0] and self._start:  # perhaps for an item that does not pay
            bases.append(self._filled(self._start))
        for number, base in enumerate(bases):
            until = self._soon(0.4 / (len(bases) - number))
            rounded = round_loose(base, self._costs, _EFFORT_A_SLOT, self._rng, until)
            self._offer(base, rounded)
        own = self._best, self._costs, _EFFORT_A_SLOT, self._rng, self._soon(0.4)
        if self._parameters.polish and (found := evacuate(*own)):
            self._offer(found[0])
            self._is_held_back = self._is_evacuating = found[1] and self._best is found[0]
        self._offer(self._close(self._best))

    def _filled(self, start: Packing) -> Packing:
        """With whatever fits in any bin."""
        packing = Packing.of(self._best.problem, start.state.selected, start.state.where)
        fill(packing, packing.problem.room_costs(self._bounds.slot_prices), self._soon(0.1))
        return packing

    def _polish(self) -> None:
        costs, parameters, problem = self._costs, self._parameters, self._best.problem
        is_waiting = (self._bounds.fits & ~self._best.state.selected & free_items(self._best)).any()
        if not self._solve_parts():
            self._trade(0.5 if is_waiting else 0.85)
        if is_waiting:
            self._offer(self._close(self._filled(self._best)))
            shut = within(self._best, ~in_use(self._best.state) & (costs > 0))
            run = Run(_lowest_tier(shut), self._limited(0.7), None, None)
            run.solve()
            found, state = run.outcome[2], run.packing.state
            self._is_held_back |= run.outcome[0].was_held_back
            own = ~problem.data.rows.barred
            for name in ("shortfalls", "takes_steps", "deferred"):
                getattr(self._rejections, name)[own] = getattr(found, name)[own]
            self._rejections = replace(
                self._rejections, is_staged=found.is_staged, clearing=found.clearing
            )
            packing = Packing.of(problem, state.selected, state.where)
            if found.is_staged:
                self._best = packing
                return
            self._offer(packing, self._close(packing))
        may_go_on = (
            problem.reassignment.has_start and problem.later_budget > 0 and not self._is_evacuating
        )
        if may_go_on and (begun := begin_closing(self._best, costs, self._soon(0.5))):
            self._best, self._is_held_back = begun if parameters.look_ahead else self._best, True

    def _solve_parts(self) -> bool:
        packing = self._best.copy()
        is_all = solve_parts_with_costs(packing, free_items(packing), self._costs, self._soon(0.3))
        self._offer(packing)
        return is_all

    def _trade(self, share: float) -> None:
        parameters, best = self._parameters, self._best
        goal = self._bounds.least_cost(best, self._soon(0.1)) * (1 + parameters.gap)
        is_few = in_use(best.state).sum() <= _FEW_BINS and not best.is_mostly_running
        for headroom in _HEADROOMS if is_few else ():
            if cost_in_use(self._costs, best.state) > goal and self._end.remaining > _MIP_SECONDS:
                own = best, self._costs, _EFFORT_A_SLOT, self._rng, self._end.share(0.15), headroom
                self._offer(round_loose(*own))
                best = self._best
        # A fleet that runs must come to rest, whatever the clock allows.
        failures = _FAILURES_WHILE_RUNNING if best.is_mostly_running else math.inf
        moves = math.inf if parameters.iterations is None else parameters.iterations
        patience = Patience(failures, _EFFORT_A_MOVE * moves)
        until = self._end.share(share)
        self._offer(
            trade(best, self._costs, goal, patience, self._rng, until, not self._is_evacuating)
        )

    def solution(self) -> SlotSolution:
        state, rejections = self._best.state, self._rejections
        packing = Packing.of(self._problem, state.selected, state.where)
        if self._parameters.polish and not rejections.is_staged:
            tied = break_ties(self._best, self._end.share(0.3), _LEAST_SECONDS).state
            packing = Packing.of(self._problem, tied.selected, tied.where)
        if not packing.state.selected.all():
            asked = prices_of_idle_bins(packing, self._costs)
            rejections.shortfalls[:] = np.fmin(rejections.shortfalls, asked)
        free, best = self._free.figures, Incumbent(packing, 0.0, self._began, None)
        found = best.solution(pooled_bound(Residual.whole(self._problem)), rejections, None)
        known = {tier.priority: tier.upper_bound for tier in free.tiers}
        room_costs = free.room_costs + self._problem.sum_by_item(self._bounds.slot_prices)
        figures = replace(
            found.figures,
            held_back=self._is_held_back or bool(free.tiers and free.held_back),
            prices=free.prices,
            room_costs=room_costs,
            warm_start=free.warm_start,
            refuted_bounds=free.refuted_bounds,
            tiers=measure_tiers(packing, known, self._soon(1)),
        )
        found = self._bounds.charge(replace(found, figures=figures), packing, self._soon(1))
        value, bound = found.figures.value, found.figures.upper_bound
        stages = [replace(each, upper_bound=bound) for each in self._stages]
        stages[-1] = replace(stages[-1], value=value)
        return replace(found, figures=replace(found.figures, stages=tuple(stages)))


def _lowest_tier(packing: Packing) -> Packing:
    """A search takes required items to be worth nothing."""
    problem, state, rows = packing.problem, packing.state, packing.problem.data.rows
    if problem.instance.priorities is None:
        return packing
    assert isinstance(problem.instance.objective, Formula)
    own = tier_objective(problem.instance.objective, ~rows.barred & ~rows.required, rows.required)
    data = problem.data._replace(selection=Selection.of(own, problem.item_count))
    tier = Problem(replace(problem.instance, objective=own), data)
    return Packing.of(tier, state.selected, state.where)


def _guarded(packing: Packing) -> Packing:
    """No search undoes what a higher priority has decided, or the mending of a spread."""
    problem, data, state = packing.problem, packing.problem.data, packing.state
    if (priorities := problem.instance.priorities) is None:
        return packing
    rules, higher = data.disruption, priorities > priorities.min()
    has_spread = np.diff(data.spread.keys.first) > 0
    mended = rules.settled & has_spread & (state.where >= 0) & (state.where != data.origin)
    required = higher & state.selected
    rules = rules._replace(pinned=rules.pinned & ~higher | required, fixed=rules.fixed | mended)
    data = data._replace(disruption=rules, rows=data.rows.locked(higher & ~required, required))
    return Packing.of(Problem(problem.instance, data), state.selected, state.where)

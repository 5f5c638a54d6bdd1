"""Priorities: one solve for each, from the highest down, within one budget."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.api.solution import SlotSolution, Stage, Tier
from mkcp_engine.bounds.dual_bound import safe_sum
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.problem.tier import tier_packing
from mkcp_engine.run import Run, prove_bound
from mkcp_engine.search.construction import fill
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.search.repacking.ties import break_ties
from mkcp_engine.search.replanning.improvement import exact_bound
from mkcp_engine.search.replanning.lookahead import unknown_rejections
from mkcp_engine.search.replanning.mending import mend_start
from mkcp_engine.search.replanning.spreading import mend_spreads

_BOUND_SHARE = 0.12  # of the time, for the bound that ignores priorities
_SOLVES_REGARDLESS = 8  # of the time, and more as long as their items come to the number below
_ITEMS_REGARDLESS = 20_000
_LEAST_SECONDS = 0.1


def measure_tiers(
    packing: Packing, bounds: dict[int, float], deadline: Deadline
) -> tuple[Tier, ...]:
    """Where no bound is given, the pooled one is proved while there is time. After that it is
    the sum of all that the items could earn."""
    problem, selected = packing.problem, packing.state.selected
    if (priorities := problem.instance.priorities) is None:
        return ()
    levels, ranks = np.unique(-priorities, return_inverse=True)
    selection, count = problem.data.selection, len(levels)
    values = np.bincount(ranks, selection.profits * selected, count)
    first, owners = np.full(len(selection.values), count), _owners(selection.covers.first)
    np.minimum.at(first, selection.covers.entries, np.where(selected[owners], ranks[owners], count))
    values += np.bincount(first, selection.values, count + 1)[:count]
    one, other = _owners(selection.rivals.first), selection.rivals.entries
    losses = selection.rivals.weights / 2 * (selected[one] & selected[other])
    values -= np.bincount(np.maximum(ranks[one], ranks[other]), losses, count)
    most, tiers = np.bincount(ranks, np.maximum(0, problem.first_gains), count), []
    for priority, value, bound in zip((-levels).tolist(), values.tolist(), most, strict=True):
        if priority not in bounds and bound > value and not deadline.passed:
            bound = min(
                bound, pooled_bound(Residual.whole(tier_packing(packing, priority).problem)).bound
            )
        bound = bounds.get(priority, bound if bound == value else safe_sum([np.array([bound])]))
        tiers.append(Tier(priority, value, max(value, bound)))
    return tuple(tiers)


def _owners(first: Ints) -> Ints:
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


class TieredSolve:
    start = None
    """No one start lies behind all tiers."""

    def __init__(
        self,
        instance: SlotInstance,
        parameters: Parameters,
        on_progress: Callable[[Stage], None] | None,
    ) -> None:
        assert instance.priorities is not None
        self._began, self._end = time.monotonic(), Deadline.after(parameters.time_limit)
        self._parameters, self._priorities, self._on_progress = (
            parameters,
            instance.priorities,
            on_progress,
        )
        self._dual = prove_bound(problem := Problem.of(instance), self._end.share(_BOUND_SHARE))
        self._room_costs = problem.room_costs(self._dual.slot_costs)
        self._packing = mend_start(problem, self._room_costs, self._soon(0.2))
        self._bound = min(self._dual.bound, exact_bound(self._packing))
        self._rejections = unknown_rejections(problem.item_count)
        self._slot_costs, self._bounds = self._dual.slot_costs.copy(), dict[int, float]()
        self._stages = dict[
            str, tuple[float, float]
        ]()  # what each falls short of the last by, and when
        self._is_held_back, self._refuted_bounds = False, 0

    def _soon(self, share: float) -> Deadline:
        return self._end.share(share).at_least(_LEAST_SECONDS)

    def solve(self) -> None:
        levels, sizes = np.unique(-self._priorities, return_counts=True)
        shares, count, solves = sizes + sizes.mean() / 4, len(self._priorities), 0
        for at, priority in enumerate((-levels).tolist()):
            is_late = self._end.passed and solves >= max(
                _SOLVES_REGARDLESS, _ITEMS_REGARDLESS / count
            )
            if is_late or self._rejections.is_staged:
                self._fill(self._priorities <= priority)
                return
            if not self._is_settled(own := self._priorities == priority):
                self._solve(priority, own, shares[at] / shares[at:].sum())
                solves += 1

    def _is_settled(self, own: Bools) -> bool:
        """Whether all of it is in, at no cost that a search could lower."""
        data, state = self._packing.problem.data, self._packing.state
        is_away = (state.where != data.origin) | (np.diff(data.spread.keys.first) > 0)
        is_plain = not data.selection.rivals.entries.size
        return bool(is_plain and state.selected[own].all() and not is_away[own[data.item]].any())

    def _solve(self, priority: int, own: Bools, share: float) -> None:
        until, problem, parameters = self._end.share(share), self._packing.problem, self._parameters
        start = mend_spreads(tier_packing(self._packing, priority), own, self._soon(share / 5))
        if parameters.time_limit is not None:
            parameters = replace(parameters, time_limit=until.remaining)
        run = Run(start, parameters, None, None)
        run.solve()
        best, dual, found = run.outcome
        self._packing = Packing.of(problem, best.packing.state.selected, best.packing.state.where)
        self._bounds[priority] = best.bound
        self._slot_costs[own[problem.data.item]] = dual.slot_costs[own[problem.data.item]]
        for name in ("shortfalls", "takes_steps", "deferred"):
            getattr(self._rejections, name)[own] = getattr(found, name)[own]
        self._rejections = replace(
            self._rejections, is_staged=found.is_staged, clearing=found.clearing
        )
        self._is_held_back |= best.was_held_back
        self._refuted_bounds += best.refuted_bounds
        seconds = time.monotonic() - self._began
        for stage in best.stages:
            behind, first = self._stages.get(
                stage.name, (0.0, seconds - best.stages[-1].seconds + stage.seconds)
            )
            self._stages[stage.name] = behind + best.value - stage.value, first
        if self._on_progress:
            self._on_progress(
                Stage(best.stages[-1].name, self._packing.value, self._bound, seconds)
            )

    def _fill(self, among: Bools) -> None:
        """With no search. What a staged change has cleared stays clear."""
        packing, rejections = self._packing, self._rejections
        problem, state = packing.problem, packing.state
        rows, clearing = problem.data.rows, list(rejections.clearing)
        wanted = sorted(
            {
                r
                for item in np.flatnonzero(rejections.deferred).tolist()
                for r in rows.groups.get(item)
            }
        )
        state.room[clearing], state.used[wanted] = 0, rows.limits[wanted]
        fill(packing, self._room_costs, self._soon(1), among)
        self._packing = Packing.of(problem, state.selected, state.where)

    @property
    def packing(self) -> Packing:
        return self._packing

    def solution(self) -> SlotSolution:
        packing = self._packing
        if not (self._rejections.is_staged or packing.problem.instance.bin_costs.any()):
            packing = break_ties(
                packing, self._end.share(0.3), _LEAST_SECONDS, self._parameters.polish
            )
        best = Incumbent(packing, 0.0, self._began, None)
        best.offer_bound(self._bound)
        best.was_held_back, best.refuted_bounds = self._is_held_back, self._refuted_bounds
        best.report("greedy")
        names = [name for name in ("greedy", "rounding", "polish") if name in self._stages]
        stages = [
            Stage(n, best.value - self._stages[n][0], best.bound, self._stages[n][1]) for n in names
        ]
        best.stages = (
            [*stages[:-1], replace(stages[-1], seconds=best.stages[0].seconds)]
            if stages
            else best.stages
        )
        found = best.solution(
            replace(self._dual, slot_costs=self._slot_costs), self._rejections, None
        )
        tiers = measure_tiers(packing, self._bounds, self._soon(1))
        return replace(found, figures=replace(found.figures, tiers=tiers))

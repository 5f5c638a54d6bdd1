"""The best solution and the best bound so far."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mkcp_engine.api.solution import Rejections, SlotSolution, Solution, Stage, relative_gap
from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.bounds.tightening import rounded_down, value_unit
from mkcp_engine.core.errors import EngineError, InvalidInputError
from mkcp_engine.problem.packing import Packing
from mkcp_engine.verify import verify

log = logging.getLogger("mkcp_engine")

_NOISE = 1e-13  # Relative. Sums of equal value can differ by this much.
_FALSE = 1e-9


@dataclass(frozen=True)
class SearchResult:
    """What one run of a search brings back."""

    packing: Packing | None = None
    bound: float = math.inf
    is_optimal: bool = False
    was_held_back: bool = False


class Incumbent:
    def __init__(
        self,
        packing: Packing,
        gap: float,
        began: float,
        on_progress: Callable[[Stage], None] | None,
    ) -> None:
        self.refuted_bounds = 0
        self._claims: list[float] = []  # the searches' bounds
        self.replace(packing)
        self._forced_cost = packing.problem.forced_cost
        self._unit = value_unit(packing.problem.instance.objective)
        self.is_optimal = (
            False  # Under the start's costs and budget, which the bound knows nothing of.
        )
        self.was_held_back = False
        self.stages: list[Stage] = []
        self._bound = math.inf
        self._gap, self._began, self._on_progress = gap, began, on_progress

    @property
    def bound(self) -> float:
        if self._bound < self.value - _FALSE * abs(self.value):
            if self.packing.problem.has_formula:
                raise EngineError(f"the bound {self._bound} is below a solution's {self.value}")
            raise InvalidInputError(
                "the value oracle is not submodular: a set is worth more than its parts"
            )
        bound = min([self._bound, *self._claims])
        return self.value if relative_gap(self.value, bound) < _NOISE else bound

    @property
    def is_good_enough(self) -> bool:
        return self.is_optimal or self._is_within_gap(self._merit[1])

    def would_do(self, packing: Packing) -> bool:
        return self._is_within_gap(packing.merit[1])

    def _is_within_gap(self, net_value: float) -> bool:
        """Costs that nothing forces count against the gap: there may be a cheaper equal."""
        return relative_gap(net_value + self._forced_cost, self.bound) <= self._gap + _NOISE

    def replace(self, packing: Packing) -> None:
        self.packing, self._merit, self.value = packing, packing.merit, packing.value
        self._drop_refuted()

    def offer(self, packing: Packing) -> bool:
        pinned, net = packing.merit
        is_better = (pinned, net - _NOISE * abs(net)) > self._merit
        if is_better:
            self.replace(packing)
        return is_better

    def consider(self, result: SearchResult) -> None:
        """No search's word is taken against a better solution in hand."""
        self.was_held_back |= result.was_held_back
        if result.packing is not None:
            self.offer(result.packing)
            pinned, net = result.packing.merit
            self.is_optimal |= (
                result.is_optimal and (pinned, net + _FALSE * abs(net)) >= self._merit
            )
        if result.bound < math.inf:
            self._claims.append(rounded_down(result.bound, self._unit))
            self._drop_refuted()

    def _drop_refuted(self) -> None:
        """One false bound discredits every search's word, for the rest of the solve."""
        for claim in self._claims:
            if claim < self.value - _FALSE * abs(self.value):
                self.refuted_bounds += 1
                log.error("a search gave the bound %r, below a solution's %r", claim, self.value)
        if self.refuted_bounds:
            self._claims, self.is_optimal = [], False

    def offer_bound(self, bound: float) -> None:
        self._bound = min(self._bound, rounded_down(bound, self._unit))

    def solution(self, dual: DualBound, rejections: Rejections, warm_start: object) -> SlotSolution:
        """The packing, once it has passed the check."""
        problem, state = self.packing.problem, self.packing.state
        instance, bins = problem.instance, problem.local_bins(state.where)
        stays = [problem.disruption.settled[slots] for slots in problem.slots_of]
        verify(instance, state.selected, bins, stays)
        widths = [each.weights.shape[1] for each in instance.constraints]
        figures = Solution(
            selected=state.selected,
            bins=np.zeros((0, 0), np.int64),
            value=self.value,
            upper_bound=self.bound,
            cost=self.packing.cost,
            disrupted=int(state.disrupted[0]),
            held_back=self.was_held_back,
            prices=tuple(row[:width] for row, width in zip(dual.prices, widths, strict=True)),
            room_costs=problem.sum_by_item(dual.slot_costs),
            stages=tuple(self.stages),
            case=instance.case,
            warm_start=warm_start,
            refuted_bounds=self.refuted_bounds,
        )
        return SlotSolution(figures, bins, rejections, self.packing.charges)

    def report(self, name: str, value: float | None = None) -> None:
        """Note how a stage stands. A later report of the same stage replaces the earlier."""
        value = self.value if value is None else value
        stage = Stage(name, value, max(value, self.bound), time.monotonic() - self._began)
        self.stages = [*(each for each in self.stages if each.name != name), stage]
        if self._on_progress is not None:
            self._on_progress(stage)

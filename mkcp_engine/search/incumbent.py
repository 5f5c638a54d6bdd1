"""The best solution and the best bound so far."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from mkcp_engine.model.errors import EngineError, InvalidInputError
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.solution import Stage, relative_gap
from mkcp_engine.relaxation.bounds import rounded_down, value_unit

_NOISE = 1e-13  # Relative. Sums of equal value can differ by this much.
_FALSE = 1e-9


@dataclass(frozen=True)
class Finding:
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
        self.replace(packing)
        self._unit = value_unit(packing.problem.instance.objective)
        self.is_optimal = False  # On the start's terms, which the bound knows nothing of.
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
        return self.value if relative_gap(self.value, self._bound) < _NOISE else self._bound

    @property
    def is_good_enough(self) -> bool:
        return self.is_optimal or self._is_within_gap(self._merit[1])

    def would_do(self, packing: Packing) -> bool:
        return self._is_within_gap(packing.merit[1])

    def _is_within_gap(self, net_value: float) -> bool:
        """Costs count against the gap: a solution that pays them may have a cheaper equal."""
        return relative_gap(net_value, self.bound) <= self._gap + _NOISE

    def replace(self, packing: Packing) -> None:
        self.packing, self._merit, self.value = packing, packing.merit, packing.value

    def offer(self, packing: Packing) -> bool:
        pinned, net = packing.merit
        is_better = (pinned, net - _NOISE * abs(net)) > self._merit
        if is_better:
            self.replace(packing)
        return is_better

    def consider(self, finding: Finding) -> None:
        """No search's word is taken against a better solution in hand."""
        self.was_held_back |= finding.was_held_back
        if finding.packing is not None:
            self.offer(finding.packing)
            pinned, net = finding.packing.merit
            self.is_optimal |= (
                finding.is_optimal and (pinned, net + _FALSE * abs(net)) >= self._merit
            )
        if finding.bound >= self.value - _NOISE * abs(self.value):
            self.offer_bound(finding.bound)

    def offer_bound(self, bound: float) -> None:
        self._bound = min(self._bound, rounded_down(bound, self._unit))

    def report(self, name: str, value: float | None = None) -> None:
        """Note how a stage stands. A later report of the same stage replaces the earlier."""
        value = self.value if value is None else value
        stage = Stage(name, value, max(value, self.bound), time.monotonic() - self._began)
        self.stages = [*(each for each in self.stages if each.name != name), stage]
        if self._on_progress is not None:
            self._on_progress(stage)

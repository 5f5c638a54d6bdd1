"""Maximising the multilinear extension F over the instance polytope (Step 1 of Algorithm 2)."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.relaxation.master import GridCut, Vertex
from mkcp_engine.relaxation.polytope import Polytope
from mkcp_engine.sets.functions import Shape

_STEPS = 20
_AVOIDED_UNTIL = 0.372  # Buchbinder and Feldman's tₛ.
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03)


def optimise(polytope: Polytope, rng: np.random.Generator, deadline: Deadline) -> Vertex | None:
    """A good point for the residual's objective, or nothing if no LP could be solved in time."""
    climber = _Climber(polytope, rng)
    if climber.objective.shape is Shape.MODULAR:
        return climber.direction(polytope.program.lower, deadline)
    if climber.objective.shape is Shape.MONOTONE:
        found = climber.continuous_greedy(deadline.share(0.7))
        return found and climber.local_search(found, deadline)
    return climber.aided_measured_greedy(deadline)


class _Climber:
    def __init__(self, polytope: Polytope, rng: np.random.Generator) -> None:
        problem = polytope.program.residual.problem
        self.objective, self._bonuses = problem.instance.objective, problem.reassignment.evict_costs
        self._polytope, self._rng, self._origin = polytope, rng, polytope.program.lower

    def direction(
        self, point: Floats, deadline: Deadline, weights: Floats | float = 1.0
    ) -> Vertex | None:
        """The vertex that is best for the gradient at `point`. Items of weight 0 are avoided."""
        gradient = self.objective.gradient(point, self._rng) + self._bonuses
        shunned = -float(np.abs(gradient).max(initial=0))
        return self._polytope.maximise(np.where(weights, gradient * weights, shunned), deadline)

    def continuous_greedy(self, deadline: Deadline) -> Vertex | None:
        """Calinescu, Chekuri, Pál and Vondrák: 1 − 1/e for a monotone function."""
        point, parts = self._origin.copy(), []
        for _, length in _steps(deadline):
            if (vertex := self.direction(point, deadline)) is None:
                break
            point += length * (vertex.variables - self._origin)
            parts.append((length, vertex))
        return _mixture(parts) if parts else None

    def aided_measured_greedy(self, deadline: Deadline) -> Vertex | None:
        """Buchbinder and Feldman: 0.385 for any function. A measured continuous greedy at first
        avoids the items of a local optimum, and the better of the two points is taken."""
        if (first := self.direction(self._origin, deadline)) is None:
            return None
        local = self.local_search(first, deadline.share(0.4))
        avoided = self._rng.random(len(self._origin)) < local.variables
        point, parts = self._origin.copy(), []
        for elapsed, length in _steps(deadline.share(0.7)):
            weights = (1 - point) * ~(avoided & (elapsed < _AVOIDED_UNTIL))
            if (vertex := self.direction(point, deadline, weights)) is None:
                return local
            point += length * vertex.variables * weights
            parts.append((length, vertex))
        measured = self.local_search(replace(_mixture(parts), variables=point), deadline)
        return max(local, measured, key=lambda vertex: self._worth(vertex.variables))

    def local_search(self, current: Vertex, deadline: Deadline) -> Vertex:
        """Frank-Wolfe steps, for as long as one raises F."""
        worth = self._worth(current.variables)
        for _ in range(_STEPS):
            if deadline.passed or (target := self.direction(current.variables, deadline)) is None:
                break
            way = target.variables - current.variables
            best, length = max((self._worth(current.variables + a * way), a) for a in _STEP_LENGTHS)
            if best <= worth + 1e-4 * abs(worth):
                break
            worth, current = best, _mixture([(1 - length, current), (length, target)])
        return current

    def _worth(self, point: Floats) -> float:
        return self.objective.extension(point) + float(self._bonuses @ point)


def _steps(deadline: Deadline) -> Iterator[tuple[float, float]]:
    """The time elapsed and the length of each step. Steps lengthen so as to reach 1 in time."""
    elapsed, left = 0.0, _STEPS
    while left:
        began, length = time.monotonic(), (1 - elapsed) / left
        yield elapsed, length
        affordable = deadline.remaining / max(1e-9, time.monotonic() - began)
        elapsed, left = elapsed + length, int(min(left - 1, max(1, affordable)))


def _mixture(parts: list[tuple[float, Vertex]]) -> Vertex:
    """The weighted mean of points of the extended polytope, with the last one's prices."""
    weights = np.array([weight for weight, _ in parts])
    weights /= weights.sum()
    cuts: dict[GridCut, float] = defaultdict(float)
    for weight, (_, vertex) in zip(weights.tolist(), parts, strict=True):
        for cut, amount in vertex.cuts.items():
            cuts[cut] += weight * amount
    variables = weights @ np.array([vertex.variables for _, vertex in parts])
    flows = weights @ np.array([vertex.flows for _, vertex in parts])
    return Vertex(variables, flows, dict(cuts), parts[-1][1].prices)

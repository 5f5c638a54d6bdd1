"""Linear optimisation over the γ-instance polytope (Lemma 4.4 of the paper)."""

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.relaxation.master import GridCut, Master, Vertex
from mkcp_engine.relaxation.pricing import first_cuts
from mkcp_engine.relaxation.program import Program

_WHOLE_UP_TO = 12_000  # variables
_SAMPLE = 6_000
_CORE = 10_000
_COARSE = 5  # A coarse program's are so many times smaller.
_MOST_CORES = 5
_BAND = 5  # One item in so many is near to paying.
_SETTLED = 1e-8  # Of the value: what a point may still be off by.


class Polytope:
    """A small program is solved whole, and re-solved from its last basis. In a large one, a
    sample gives first prices; clear winners and losers are then held, and the core is solved."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._free = np.flatnonzero(program.upper > program.lower)
        self._cuts: list[GridCut] = [
            (grid.first_row, cut)
            for _, grid in program.grids
            for cut in first_cuts(program.limits[grid.rows])
        ]
        self._whole: Master | None = None
        self._unit, self._shrink = 1.0, _COARSE if program.is_coarse else 1
        # A sample says nothing about markets and overlaps, so they do not make a program large.
        self._auxiliaries = len(program.upper) - program.residual.problem.item_count

    def maximise(self, gains: Floats, deadline: Deadline) -> Vertex | None:
        """The best point for a linear function, or nothing if time ran out before the first."""
        self._unit = unit = float(np.abs(gains[self._free]).sum()) / max(1, len(self._free)) or 1.0
        if len(self._free) > _WHOLE_UP_TO // self._shrink + self._auxiliaries:
            vertex = self._maximise_by_cores(gains / unit, deadline)
        else:
            if self._whole is None:
                self._whole = Master(self.program, self._free, self.program.lower, self._cuts)
            vertex = self._whole.maximise(gains / unit, deadline)
        return vertex and Vertex(vertex.variables, vertex.flows, vertex.cuts, vertex.prices * unit)

    def best_prices(self, gains: Floats, deadline: Deadline) -> Floats:
        """The rows' prices at the best point, or as far as time allowed."""
        if (vertex := self.maximise(gains, deadline)) is not None:
            return vertex.prices
        return np.zeros(0) if self._whole is None else self._whole.prices * self._unit

    def _maximise_by_cores(self, gains: Floats, deadline: Deadline) -> Vertex | None:
        program, free = self.program, self._free
        sample = np.sort(
            np.random.default_rng(0).choice(free, _SAMPLE // self._shrink, replace=False)
        )
        sampled = Master(program, sample, program.lower, self._cuts, len(free) / len(sample))
        guide, found = sampled.maximise(gains, deadline), None
        if guide is None:
            return None
        if program.classes and len(free) > _BAND * _CORE // self._shrink:
            guide = self._through_band(gains, guide, deadline) or guide
        # Classes blur a program so much that a second core gains nothing.
        reach, cores = (8.0, 1) if program.classes else (3.0, _MOST_CORES)
        for _ in range(cores):
            if deadline.passed:
                break
            prices = np.pad(guide.prices, (0, len(program.limits) - len(guide.prices)))
            surplus = gains - program.matrix.T @ prices
            core, width = self._core(surplus / (np.abs(gains) + 1e-9))
            held = np.where(surplus > 0, program.upper, program.lower)
            held[core] = 0.0
            self._cuts = list(dict.fromkeys([*self._cuts, *guide.cuts]))
            master = Master(program, core, held, self._cuts)
            master.allow_trade(prices, reach * max(width, 1e-3) * self._scales(prices))
            if (vertex := master.maximise(gains, deadline)) is None:
                break
            guide = found = vertex
            regret = self._regret(gains, vertex)
            if regret + master.traded <= _SETTLED * abs(gains @ vertex.variables):
                break
            reach *= 2.0 if regret < master.traded else 0.7
        return found

    def _through_band(self, gains: Floats, guide: Vertex, deadline: Deadline) -> Vertex | None:
        """Better prices, from a sample of the many items that are near to paying. A core alone is
        too small to make up for the error of the first sample."""
        program, free = self.program, self._free
        prices = np.pad(guide.prices, (0, len(program.limits) - len(guide.prices)))
        surplus = gains - program.matrix.T @ prices
        closeness, count = np.abs(surplus / (np.abs(gains) + 1e-9))[free], len(free) // _BAND
        band = free[np.argpartition(closeness, count)[:count]]
        held = np.where(surplus > 0, program.upper, program.lower)
        held[band] = 0.0
        sample = np.sort(np.random.default_rng(0).choice(band, _SAMPLE // self._shrink, False))
        master = Master(program, sample, held, [*self._cuts, *guide.cuts], count / len(sample))
        master.allow_trade(prices, 0.2 * self._scales(prices))
        return master.maximise(gains, deadline)

    def _core(self, relative_surplus: Floats) -> tuple[Ints, float]:
        closeness = np.abs(relative_surplus[self._free])
        nearest = np.argpartition(closeness, size := _CORE // self._shrink)[:size]
        return np.sort(self._free[nearest]), float(closeness[nearest].max())

    def _scales(self, prices: Floats) -> Floats:
        """How large each row's price could plausibly be."""
        scales = np.maximum(prices, 1.0)
        for _, grid in self.program.grids:
            most = prices[grid.rows].max() + 0.01
            even = most * np.arange(1, grid.size + 1) / grid.size
            scales[grid.rows] = np.maximum(prices[grid.rows], even)
        return scales

    def _regret(self, gains: Floats, vertex: Vertex) -> float:
        """What the held variables would gain by changing sides at the vertex's prices."""
        program = self.program
        surplus = gains - program.matrix[: len(vertex.prices)].T @ vertex.prices
        wanted = np.where(surplus > 0, program.upper, program.lower)
        return float(surplus @ (wanted - vertex.variables))

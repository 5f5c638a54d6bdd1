"""Column generation on a part of the variables, with the others held still."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, eye_array

from mkcp_engine.core.arrays import Floats, Ints, Sparse, widened
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.relaxation.pricing import Cut, paying_cuts
from mkcp_engine.relaxation.program import Program
from mkcp_engine.relaxation.separation import violated_rows
from mkcp_engine.relaxation.simplex import Simplex

_MOST_ROUNDS = 60
_PAYING = 1e-5  # Of the highest price on the grid.

GridCut = tuple[int, Cut]  # The first row of the grid, and the cut.


@dataclass(frozen=True, eq=False)
class Vertex:
    """A point of the extended polytope. `prices` are the duals of the LP that found it."""

    variables: Floats
    flows: Floats
    cuts: dict[GridCut, float]
    prices: Floats


class Master:
    """The restricted master problem. Each variable of `core` can rise by `span` from `held`."""

    def __init__(
        self, program: Program, core: Ints, held: Floats, cuts: list[GridCut], span: float = 1.0
    ) -> None:
        self._program, self._core, self._held, self._span = program, core, held, span
        self._row_count = len(program.limits)
        limits = program.limits - program.matrix @ held
        if span > 1:  # A sample says nothing about rows that name single items.
            limits[program.first_logic_row :] = np.inf
        self._simplex = Simplex(limits)
        self._simplex.add_columns(program.matrix[:, core], upper=span)
        self._flows = self._simplex.add_columns(program.route_matrix)
        self._cuts: dict[GridCut, int] = {}
        self._trades = slice(0, 0)
        self.traded = 0.0
        self._add_cuts(cuts)

    def allow_trade(self, prices: Floats, margins: Floats) -> None:
        """Let each row's limit be bought and sold near `prices`. That keeps the LP feasible
        whatever is held, and its prices where the held variables are right (the box-step method
        of Marsten, Hogan and Blankenship, 1975)."""
        identity = eye_array(self._row_count, format="csr")
        bought = self._simplex.add_columns(-identity, -(prices + margins))
        sold = self._simplex.add_columns(identity, np.maximum(0, prices - margins), len(self._held))
        self._trades, self._margins = slice(bought.start, sold.stop), np.tile(margins, 2)
        self._margins[self._row_count :] *= prices > margins

    def maximise(self, gains: Floats, deadline: Deadline) -> Vertex | None:
        """The last LP solution reached, which is optimal if time allowed."""
        self._simplex.set_first_gains(gains[self._core])
        vertex = None
        for _ in range(_MOST_ROUNDS):
            if (solved := self._simplex.solve(deadline)) is None:
                break
            vertex = self._vertex(*solved)
            if not self._add_cuts(self._priced_cuts(vertex.prices)) | self._separate(vertex):
                break
        return vertex

    @property
    def prices(self) -> Floats:
        return self._simplex.prices

    def _vertex(self, values: Floats, prices: Floats) -> Vertex:
        variables = self._held.copy()
        variables[self._core] += np.clip(values[: len(self._core)], 0, self._span)
        if self._trades.stop:
            self.traded = float(values[self._trades] @ self._margins)
        cuts = {cut: float(values[at]) for cut, at in self._cuts.items() if values[at] > 1e-9}
        return Vertex(variables, np.maximum(0, values[self._flows]), cuts, prices)

    def _priced_cuts(self, prices: Floats) -> list[GridCut]:
        cuts = []
        for _, grid in self._program.grids:
            by_knot = np.concatenate([[0.0], prices[grid.rows]])
            paying = paying_cuts(by_knot, _PAYING * by_knot.max() + 1e-7)
            cuts += [(grid.first_row, cut) for cut in paying]
        return cuts

    def _add_cuts(self, cuts: list[GridCut]) -> bool:
        fresh = [cut for cut in dict.fromkeys(cuts) if cut not in self._cuts]
        if fresh:
            columns = self._simplex.add_columns(_cut_matrix(fresh, self._row_count))
            self._cuts.update(zip(fresh, range(columns.start, columns.stop), strict=True))
        return bool(fresh)

    def _separate(self, vertex: Vertex) -> bool:
        """Add the side constraint's rows that the vertex breaks."""
        program, problem = self._program, self._program.residual.problem
        point = vertex.variables[: problem.item_count]
        if self._span > 1 or (rows := violated_rows(problem.instance.side, point)) is None:
            return False
        program.add_rows(rows)
        added, limits = program.matrix[self._row_count :], program.limits[self._row_count :]
        over_core = widened(added[:, self._core], self._simplex.column_count)
        self._simplex.add_rows(over_core, np.maximum(0, limits - added @ self._held))
        self._row_count = len(program.limits)
        return True


def _cut_matrix(cuts: list[GridCut], row_count: int) -> Sparse:
    rows = np.array([(first + whole, first + a, first + b) for first, (whole, a, b) in cuts]) - 1
    entries = np.tile([1.0, -1.0, -1.0], len(cuts))
    places = (rows.ravel(), np.repeat(np.arange(len(cuts)), 3))
    return coo_array((entries, places), shape=(row_count, len(cuts))).tocsr()

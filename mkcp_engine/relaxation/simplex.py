"""A small wrapper of HiGHS, which re-solves from its last basis as columns and rows arrive."""

import highspy
import numpy as np
from scipy.sparse import csc_array

from mkcp_engine.core.arrays import Floats, Ints, Sparse
from mkcp_engine.core.deadline import Deadline

_EITHER = 0  # The primal simplex, whenever the last basis is still feasible.
_DUAL_SIMPLEX = 1  # It flips many bounded item columns in one pivot.
_MOST_PIVOTS, _MOST_NODES = 100_000, 200


class Simplex:
    """Maximises a linear function, subject to rows of the form `… ≤ limit`."""

    def __init__(self, limits: Floats, *, keeps_feasible: bool = False) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("simplex_strategy", _EITHER if keeps_feasible else _DUAL_SIMPLEX)
        self._highs.setOptionValue("simplex_iteration_limit", _MOST_PIVOTS)
        self.column_count = 0
        self.add_rows(csc_array((len(limits), 0)).tocsr(), limits)

    def add_rows(self, matrix: Sparse, limits: Floats) -> None:
        unbounded = np.full(len(limits), -np.inf)
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._highs.addRows(len(limits), unbounded, limits, *entries)

    def add_columns(
        self, matrix: Sparse, gains: Floats | float = 0.0, upper: Floats | float = np.inf
    ) -> slice:
        count, columns = matrix.shape[1], matrix.tocsc()
        entries = (columns.nnz, columns.indptr[:-1], columns.indices, columns.data)
        zeros = np.zeros(count)
        self._highs.addCols(count, zeros - gains, zeros, zeros + upper, *entries)
        self.column_count += count
        return slice(self.column_count - count, self.column_count)

    def set_first_gains(self, gains: Floats) -> None:
        self._highs.changeColsCost(len(gains), np.arange(len(gains), dtype=np.int32), -gains)

    def set_limits(self, limits: Floats) -> None:
        for row in np.flatnonzero(limits != self._highs.getLp().row_upper_).tolist():
            self._highs.changeRowBounds(row, -np.inf, limits[row])

    @property
    def prices(self) -> Floats:
        """The rows' prices so far. Those of an unfinished solve still prove a bound."""
        prices: Floats = np.fmax(0.0, -np.array(self._highs.getSolution().row_dual))
        return prices

    def solve_in_integers(
        self,
        columns: Ints,
        deadline: Deadline,
        nodes: int = _MOST_NODES,
        gap: float = 1e-3,
        start: Floats | None = None,
    ) -> Floats | None:
        """The best point in a few nodes, with these columns whole. It is no LP after this."""
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger)
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("mip_max_nodes", nodes)
        self._highs.setOptionValue("mip_rel_gap", gap)
        self._highs.setOptionValue("time_limit", deadline.remaining)
        if start is not None:
            self._highs.setSolution(len(columns), columns.astype(np.int32), start)
        self._highs.run()
        found = self._highs.getSolution()
        return np.array(found.col_value) if found.value_valid else None

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats] | None:
        """The columns' values and the rows' prices, or nothing if it could not finish."""
        if self.column_count == 0 or self._highs.getNumRow() == 0:
            model = self._highs.getLp()
            values = np.where(np.array(model.col_cost_) < 0, model.col_upper_, 0.0)
            return values, np.zeros(model.num_row_)
        if deadline.passed:
            return None
        # HiGHS counts its limit over all runs of one model.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.remaining)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value), self.prices

"""The instance polytope as a linear program: its rows, and all columns but the cuts."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.constraints.rows import all_rows
from mkcp_engine.core.arrays import Floats, Indices, Ints, Sparse, widened
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.classes import Classes, classify
from mkcp_engine.relaxation.grid import Grid, Rounding
from mkcp_engine.relaxation.pools import Pool, build_pools
from mkcp_engine.sets.functions import Formula
from mkcp_engine.sets.systems import Rows

_MOST_GROUPS = 4_000  # With more, bundles are left to the fluid relaxation.


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A built-in objective as a linear one, with a variable from 0 to 1 for each element and each
    overlap after the items' own. It equals the objective on every set."""

    gains: Floats
    matrix: Sparse
    limits: Floats

    @classmethod
    def of(cls, formula: Formula) -> "Linearisation":
        items, elements = formula.covers.shape
        overlaps, covers = len(formula.losses), formula.covers.tocoo()
        rows = np.arange(elements + overlaps)
        entries = _Entries()
        entries.add(covers.col, covers.row, -1.0)  # covered ≤ the sum of its items
        entries.add(rows[:elements], items + rows[:elements], 1.0)
        for ends in formula.pairs.T:  # one end + the other − both ≤ 1
            entries.add(rows[elements:], ends, 1.0)
        entries.add(rows[elements:], items + rows[elements:], -1.0)
        gains = np.concatenate([formula.profits, formula.values, -formula.losses])
        return cls(gains, entries.matrix(len(rows), len(gains)), (rows >= elements).astype(float))


class Program:
    """`matrix @ variables + route_matrix @ flows + the cuts ≤ limits`.

    The rows are the knots of every grid, then the classes, and from `first_logic_row` on those
    that have nothing to do with room. The first variables are the items.
    """

    def __init__(
        self,
        residual: Residual,
        rounding: Rounding,
        parameters: Parameters,
        linearisation: Linearisation | None = None,
        is_coarse: bool = False,
    ) -> None:
        """A coarse one has no configurations, and is solved on a small sample and core."""
        self.is_coarse = is_coarse
        problem = residual.problem
        self.residual = residual
        self.pools = build_pools(residual, rounding, parameters, is_coarse)
        self.grids = [(pool, grid) for own in self.pools for pool in own for grid in pool.grids]
        supplies = [grid.spread(pool.classed_capacities(grid)) for pool, grid in self.grids]
        self.limits: Floats = np.concatenate([np.zeros(0), *supplies])
        width = problem.item_count if linearisation is None else len(linearisation.gains)
        self.lower, self.upper = np.zeros(width), np.ones(width)
        self.lower[: problem.item_count] = residual.base.state.selected
        self.upper[: problem.item_count] = residual.base.state.selected | residual.candidates
        self.classes: dict[int, tuple[Classes, slice]] = {}  # by constraint, with their flows
        self.route_count = 0
        demands, self._routes = _Entries(), _Entries()
        for pools in filter(None, self.pools):
            items = problem.data.item[pools[0].slots].astype(np.int64)
            weights = problem.data.weights[pools[0].slots]
            self.upper[items[~np.any([pool.takes for pool in pools], axis=0)]] = 0
            if len(pools) > 1:
                self._add_classes(pools, items, weights, demands)
                continue
            for grid in pools[0].grids:
                demands.add_split(grid, items, pools[0].classed_weights(grid, weights))
        self.first_logic_row = len(self.limits)
        self.matrix = demands.matrix(len(self.limits), width)
        if linearisation is not None:
            self._add_logic(linearisation.matrix, linearisation.limits)
        self.add_rows(all_rows(problem.instance))
        if 0 < len(problem.data.bundles.heads) <= _MOST_GROUPS:
            self.add_rows(problem.data.bundles.rows())

    @property
    def route_matrix(self) -> Sparse:
        return self._routes.matrix(len(self.limits), self.route_count)

    def add_rows(self, rows: Rows) -> None:
        """The simplex needs coefficients near 1. Scaling by a power of two changes no digit."""
        members, largest = widened(rows.members, len(self.lower)), np.ones(len(rows.limits))
        owners = np.repeat(np.arange(len(largest)), np.diff(members.indptr))
        np.maximum.at(largest, owners, np.abs(members.data))
        scales = 2.0 ** -np.floor(np.log2(largest))
        members.data = members.data * scales[owners]
        self._add_logic(members, rows.limits * scales)

    def _add_logic(self, matrix: Sparse, limits: Floats) -> None:
        if len(limits):
            self.matrix = csr_array(vstack([self.matrix, matrix], format="csr"))
            self.limits = np.concatenate([self.limits, limits])

    def _add_classes(
        self, pools: list[Pool], items: Ints, weights: Ints, demands: "_Entries"
    ) -> None:
        classes, first_row = classify(pools, weights), len(self.limits)
        self.limits = np.concatenate([self.limits, np.zeros(len(classes.weights))])
        demands.add(first_row + classes.of_slot, items, classes.units)
        sources, targets = classes.routes.T
        flows = self.route_count + np.arange(len(sources))
        self._routes.add(first_row + sources, flows, -1.0)
        for index, pool in enumerate(pools):
            for grid in pool.grids:
                amounts = classes.weights[sources[targets == index], grid.resource]
                self._routes.add_split(grid, flows[targets == index], amounts)
        span = slice(self.route_count, self.route_count + len(flows))
        self.classes[pools[0].constraint], self.route_count = (classes, span), span.stop


class _Entries:
    """Collects the entries of a sparse matrix."""

    def __init__(self) -> None:
        self._parts = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]

    def add(self, rows: Ints | Indices, columns: Ints | Indices, values: Floats | float) -> None:
        every = np.broadcast_to(values, rows.shape)
        kept = every != 0
        self._parts.append(
            (rows[kept].astype(np.int32), columns[kept].astype(np.int32), every[kept])
        )

    def add_split(self, grid: Grid, columns: Ints, amounts: Ints | Floats) -> None:
        below, share = grid.split(amounts)
        self.add(grid.first_row + below - 1, columns, (1 - share) * (below > 0))
        self.add(grid.first_row + below, columns, share)

    def matrix(self, height: int, width: int) -> Sparse:
        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return coo_array((values, (rows, columns)), shape=(height, width)).tocsr()

"""The LP that chooses bins: each is a column with its cost, and brings room to its pool.

Classes of alike slots flow to the pools that they may use. Beside the resources, a pool has rows
for heavy slots, and for keys that cap a bin. Spreads cap a class's flow into each domain.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from mkcp_engine.core.arrays import Bools, Floats, Ints, Sparse, offsets
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.problem import Problem
from mkcp_engine.relaxation.bin_pools import BinPools, groups_of
from mkcp_engine.relaxation.simplex import Simplex

_MOST_FLOWS = 30_000
_DROP_COLUMNS = 200
_UNPLACED = 100.0  # times the dearest bin: it keeps the LP feasible


class Opening(NamedTuple):
    shares: Floats
    """By bin: how far it is opened."""
    prices: list[Floats]
    """For each `BinPools`, by pool and row."""
    cover_prices: list[Floats]
    dropped: Ints
    """Items that do not pay for their bins."""


class OpeningProgram:
    def __init__(
        self, problem: Problem, slots: Bools, costs: Floats, among: Bools | None = None
    ) -> None:
        """For packing these slots. Those of the items `among` get prices too, and
        the prices then serve for any selection."""
        self._is_fixed = among is None
        priced = slots if among is None else slots | among[problem.data.item]
        self._problem, self._unit = problem, float(costs.max(initial=0.0)) or 1.0
        share = _MOST_FLOWS / max(1, int(priced.sum()))
        self.parts = [
            BinPools(problem, number, priced, slots, share * priced[own].sum())
            for number, own in enumerate(problem.slots_of)
            if priced[own].any() and len(problem.bins_of(number))
        ]
        self.parts = [part for part in self.parts if len(part.slots) and part.count]
        self._demand_rows = np.full(len(slots), -1)
        self._rows: list[Ints] = []  # of each part, by pool and row
        self._cover_rows: list[Ints] = []
        self._limits: list[Floats] = [np.zeros(0)]
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._gains: list[Floats] = [np.zeros(0)]
        self._upper: list[Floats] = [np.zeros(0)]
        self._columns, self._places = np.full((2, len(costs)), -1)
        self._row_count = self._column_count = 0
        for part in self.parts:
            self._add(part, costs / self._unit)
        self._simplex = Simplex(np.concatenate(self._limits))
        columns = self._matrix(self._entries, self._column_count)
        self._simplex.add_columns(columns, np.concatenate(self._gains), np.concatenate(self._upper))
        self._losers, self._drops = np.zeros((2, 0), np.int64)

    def _new_rows(self, limits: Floats) -> Ints:
        self._limits.append(limits.ravel())
        self._row_count += limits.size
        return np.arange(self._row_count - limits.size, self._row_count).reshape(limits.shape)

    def _new_columns(self, gains: Floats, upper: Floats | float = np.inf) -> Ints:
        self._gains.append(gains)
        self._upper.append(np.zeros(len(gains)) + upper)
        self._column_count += len(gains)
        return np.arange(self._column_count - len(gains), self._column_count)

    def _enter(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        own = (each.ravel() for each in np.broadcast_arrays(rows, columns, values))
        self._entries.append((next(own), next(own), next(own)))

    def _matrix(self, entries: list[tuple[Ints, Ints, Floats]], width: int) -> Sparse:
        none = np.zeros(0, np.int64)
        rows, columns, values = (np.concatenate([none, *(e[n] for e in entries)]) for n in range(3))
        shape = self._row_count, width
        matrix = csr_array(coo_array((values.astype(np.float64), (rows, columns)), shape=shape))
        matrix.eliminate_zeros()
        return matrix

    def _add(self, part: BinPools, costs: Floats) -> None:
        classes, counts = part.classes, np.bincount(part.classes, part.counts)
        emphasis = part.counts + 1e-3  # A class may have no slot that must be packed.
        sizes = np.bincount(classes, emphasis)
        self._rows.append(room := self._new_rows(np.zeros((part.count, part.width))))
        demand = self._new_rows(-counts.astype(np.float64))
        self._demand_rows[part.slots] = demand[classes[part.which]]
        self._enter(demand, self._new_columns(np.full(len(counts), -_UNPLACED)), -1.0)

        firsts = np.unique(classes, return_index=True)[1]
        capped = np.flatnonzero(part.spread_shares[firsts] < 1)
        most = (counts * part.spread_shares[firsts])[capped]
        by_domain = self._new_rows(np.tile(most, (int(part.domains.max(initial=0)) + 1, 1)))
        for pool in range(part.count):
            usage, is_open = part.usage(pool)
            means = np.column_stack([np.bincount(classes, emphasis * each) for each in usage.T])
            usable = np.flatnonzero(np.bincount(classes, is_open) > 0)
            flows = np.full(len(counts), -1)
            flows[usable] = self._new_columns(np.zeros(len(usable)))
            self._enter(demand[usable], flows[usable], -1.0)
            self._enter(room[pool], flows[usable, None], (means / sizes[:, None])[usable])
            if (domain := part.domains[pool]) >= 0:
                is_usable = flows[capped] >= 0
                self._enter(by_domain[domain][is_usable], flows[capped][is_usable], 1.0)

        # Equal bins share a column.
        keys = np.column_stack([part.pools, part.supply, costs[part.bins]])
        kinds, firsts = groups_of(keys)
        equals = np.bincount(kinds)
        columns = self._new_columns(-costs[part.bins[firsts]], equals.astype(np.float64))
        self._enter(room[part.pools[firsts]], columns[:, None], -part.supply[firsts])
        cover = self._new_rows(np.full(part.cover.shape[1], -1.0 * self._is_fixed))
        self._cover_rows.append(cover)
        self._enter(cover, columns[:, None], -part.cover[firsts] * self._is_fixed)
        order = np.argsort(kinds, kind="stable")
        self._columns[part.bins] = columns[kinds]
        self._places[part.bins[order]] = np.arange(len(order)) - offsets(equals)[kinds[order]]

    def allow_dropping(self, items: Ints, gains: Floats) -> None:
        """`items` come in the order in which they are given up, a run of them to a column."""
        self._losers, count = items, min(len(items), _DROP_COLUMNS)
        runs = np.arange(len(items)) * count // max(1, len(items))
        slots, sizes = self._problem.slots_of_items(items), np.diff(self._problem.data.first_slot)
        rows, columns = self._demand_rows[slots], np.repeat(runs, sizes[items])
        entries = rows[rows >= 0], columns[rows >= 0], -np.ones(int((rows >= 0).sum()))
        losses = np.bincount(runs, gains, count) / self._unit
        added = self._simplex.add_columns(self._matrix([entries], count), -losses, 1.0)
        self._drops = added.start + runs

    def solve(self, deadline: Deadline) -> Opening | None:
        if not self.parts or (found := self._simplex.solve(deadline)) is None:
            return None
        values, prices = found
        dropped = self._losers[values[self._drops] > 0.5]
        by_part = [prices[rows] * self._unit for rows in self._rows]
        covers = [prices[rows] * self._unit * self._is_fixed for rows in self._cover_rows]
        return Opening(self._shares(values), by_part, covers, dropped)

    def whole_bins(self, headroom: float, deadline: Deadline) -> Bools | None:
        """A choice that leaves this share to spare. It is the program's last use."""
        limits = np.concatenate(self._limits)
        limits *= 1 + headroom
        limits[np.concatenate(self._cover_rows)] = -1
        self._simplex.set_limits(limits)
        values = self._simplex.solve_in_integers(
            np.unique(self._columns[self._columns >= 0]), deadline
        )
        return None if values is None else self._shares(values) > 0.5

    def _shares(self, values: Floats) -> Floats:
        return np.asarray(
            np.clip(values[self._columns] - self._places, 0, 1) * (self._columns >= 0)
        )

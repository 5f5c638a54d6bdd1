"""The paper's configuration LP with a row for every slot, for small problems of one resource.

Weight classes blur which items fill a bin exactly. With a few items to a bin, that is what counts.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from mkcp_engine.bounds.dual_bound import safe_sum
from mkcp_engine.core.arrays import Floats, incidence
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.relaxation.simplex import Simplex
from mkcp_engine.search.exact.knapsack import solve_knapsacks

_PAYING = 1e-6
_PULL = 0.6
_PASSES = 3


class Column(NamedTuple):
    block: int
    slots: tuple[int, ...]


class Node(NamedTuple):
    """A part of the search: columns that have a bin for good, and items decided either way."""

    held: tuple[Column, ...] = ()
    taken: tuple[int, ...] = ()
    refused: tuple[int, ...] = ()


class Relaxed(NamedTuple):
    value: float
    bound: float  # for the solutions of the node
    shares: Floats  # by item
    amounts: Floats  # by column
    costs: Floats  # by slot: the prices that prove the bound


class SlotProgram:
    """Rows: each slot of a selected item is in some column, and a block has only so many bins."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        data, self.problem, self._rng = problem.data, problem, rng
        keys = np.column_stack([problem.bin_constraint, data.capacities[:, 0]])
        self._blocks, self._block_of = np.unique(keys, axis=0, return_inverse=True)
        self._slot_count, self._unit = len(data.item), float(np.abs(problem.first_gains).max())
        self._open: Floats = np.concatenate(
            [np.zeros(self._slot_count), np.bincount(self._block_of)]
        )
        self._simplex = Simplex(self._open, keeps_feasible=True)
        places, shape = (
            (np.arange(self._slot_count), data.item),
            (len(self._open), problem.item_count),
        )
        self._simplex.add_columns(
            coo_array((np.ones(self._slot_count), places), shape).tocsr(), 0.0, 1.0
        )
        self.columns: list[Column] = []
        self._known: set[Column] = set()
        self.work = 0.0  # about seconds

    def relax(
        self, node: Node, costs: Floats, floor: float, rounds: int, deadline: Deadline
    ) -> Relaxed | None:
        """Generate columns, from prices near `costs`, until the LP is solved or is sure to end
        below `floor`."""
        gains, limits = self.problem.first_gains.copy(), self._open.copy()
        for block, slots in node.held:
            limits[list(slots)] = 1.0
            limits[self._slot_count + block] -= 1.0
        # A bonus stands in for a bound on a taken item, so that the LP is always feasible.
        gains[list(node.taken)] += self._unit
        gains[list(node.refused)] = -self._unit
        bonus, count = self._unit * len(node.taken), len(gains)
        self._simplex.set_limits(limits)
        self._simplex.set_first_gains(gains / self._unit)
        found, bound, centre = None, np.inf, costs * (limits[: self._slot_count] == 0)
        for _ in range(rounds):
            if (solved := self._simplex.solve(deadline)) is None:
                break
            self.work += 3e-4 + 1e-8 * len(limits) * len(self.columns)
            value = float(gains @ solved[0][:count]) - bonus
            duals, rents = np.split(solved[1] * self._unit, [self._slot_count])
            # The duals swing wildly, so they are drawn toward the best so far (Wentges, 1997).
            for mixed in (_PULL * centre + (1 - _PULL) * duals, duals):
                proved, columns = self._price(mixed, gains, limits)
                if proved - bonus < bound:
                    bound, centre = proved - bonus, mixed
                paying = [
                    each
                    for each in columns
                    if duals[list(each.slots)].sum() > rents[each.block] + _PAYING * self._unit
                ]
                if paying:
                    break
            found = Relaxed(value, bound, solved[0][:count], solved[0][count:], centre)
            if bound < floor or value >= bound - 1e-4 * self._unit or not self._add(paying):
                break
        return found

    def packing(self, held: tuple[Column, ...]) -> Packing:
        problem = self.problem
        where = np.full(self._slot_count, NO_BIN, np.int32)
        is_free = np.ones(len(self._block_of), np.bool_)
        for block, slots in held:
            bin_ = np.flatnonzero(is_free & (self._block_of == block))[0]
            where[list(slots)], is_free[bin_] = bin_, False
        selected = (problem.sum_by_item(where == NO_BIN) == 0) & (problem.first_gains > 0)
        return Packing.of(problem, selected, np.where(selected[problem.data.item], where, NO_BIN))

    def _add(self, columns: list[Column]) -> bool:
        fresh = [each for each in dict.fromkeys(columns) if each not in self._known]
        if fresh:
            rows = [[*each.slots, self._slot_count + each.block] for each in fresh]
            matrix = incidence("columns", rows, len(self._open))
            matrix.data[matrix.indices < self._slot_count] = -1.0
            self._simplex.add_columns(matrix.T.tocsr())
            self.columns += fresh
            self._known.update(fresh)
        return bool(fresh)

    def _price(self, costs: Floats, gains: Floats, limits: Floats) -> tuple[float, list[Column]]:
        """The bound that these slot prices prove, and each block's best column. Those all want
        the same items, so some blocks are priced again without them."""
        problem, columns, counts = self.problem, [], limits[self._slot_count :]
        surplus = np.maximum(0, gains - problem.sum_by_item(costs))
        terms = [surplus, costs * limits[: self._slot_count]]
        for constraint, own in enumerate(problem.slots_of):
            blocks = np.flatnonzero((self._blocks[:, 0] == constraint) & (counts > 0))
            slots = self._rng.permutation(own[costs[own] > 0])
            for turn in range(_PASSES):
                if len(blocks):
                    weights, sizes = problem.data.weights[slots, 0], self._blocks[blocks, 1]
                    best, members = solve_knapsacks(weights, costs[slots], sizes)
                    self.work += 1e-4 + 5e-10 * len(slots) * float(sizes.max())
                    terms += [best * counts[blocks]] if turn == 0 else []
                    for block, row in zip(blocks.tolist(), members, strict=True):
                        columns.append(Column(block, tuple(sorted(slots[row].tolist()))))
                    slots = slots[~members.any(axis=0)]
                    blocks = blocks[self._rng.random(len(blocks)) < 0.6]
        return safe_sum(terms), columns

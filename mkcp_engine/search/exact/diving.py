"""Depth-first search in the LP with a row for every slot (Sadykov and others, 2019)."""

import math

import numpy as np

from mkcp_engine.bounds.tightening import value_unit
from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing, best_of
from mkcp_engine.problem.problem import Problem
from mkcp_engine.search.exact.slot_program import Node, Relaxed, SlotProgram
from mkcp_engine.search.incumbent import SearchResult

_MOST_SLOTS = 600
_MOST_ITEMS_A_BIN = 3.5
_LARGEST_TABLE = 2e7
_ROOT_ROUNDS, _NODE_ROUNDS = 300, 6
_MOST_DETOURS = 2
_WHOLE = 1e-3


def suits_diving(packing: Packing) -> bool:
    problem, data = packing.problem, packing.problem.data
    if not is_classic(problem) or len(data.item) > _MOST_SLOTS:
        return False
    table_size = len(data.item) * float(data.capacities.max())
    return packing.slots_a_bin <= _MOST_ITEMS_A_BIN and table_size <= _LARGEST_TABLE


def is_classic(problem: Problem) -> bool:
    """Profits, bins of one resource, and nothing else."""
    return (
        problem.is_bare
        and problem.data.capacities.shape[1] == 1
        and problem.data.capacities.size > 1
    )


class Diver:
    """Keeps its columns from one turn to the next."""

    def __init__(self, problem: Problem, slot_costs: Floats, rng: np.random.Generator) -> None:
        self._program, self._costs, self._rng = SlotProgram(problem, rng), slot_costs, rng
        self._least_gain = value_unit(problem.instance.objective) or 0.0
        self._dives = 0

    def search(self, best: Packing, effort: float, deadline: Deadline) -> SearchResult:
        """Dives of growing patience. Every other one decides on the items before the bins, which
        suits problems whose LP gains by splitting items."""
        program, until = self._program, self._program.work + effort
        root = program.relax(Node(), self._costs, -math.inf, _ROOT_ROUNDS, deadline)
        if root is None:
            return SearchResult()
        self._costs = root.costs
        while program.work < until and not deadline.passed and root.bound >= self._floor(best):
            self._dives += 1
            patience = len(best.problem.data.capacities) * (2 + self._dives)
            best = self._dive(best, self._dives % 2 == 0, patience, until + effort, deadline)
        return SearchResult(best, root.bound)

    def _floor(self, best: Packing) -> float:
        return best.value + max(0.9 * self._least_gain, 1e-7 * abs(best.value))

    def _dive(
        self, best: Packing, items_first: bool, patience: int, until: float, deadline: Deadline
    ) -> Packing:
        program, stack, floor = self._program, [(Node(), self._costs, 0)], self._floor(best)
        while stack and patience and program.work < until:
            node, costs, detours = stack.pop()
            relaxed, patience = (
                program.relax(node, costs, floor, _NODE_ROUNDS, deadline),
                patience - 1,
            )
            if relaxed is None:
                break
            if relaxed.value < floor:
                continue
            if relaxed.amounts.max(initial=0) < _WHOLE or len(node.held) == len(best.state.room):
                best = best_of(best, program.packing(node.held))
                floor = self._floor(best)
            elif items_first and (children := self._by_item(node, relaxed)):
                stack += [(child, relaxed.costs, detours) for child in reversed(children)]
            else:
                children = self._by_column(node, relaxed)[: 1 + (detours < _MOST_DETOURS)]
                stack += reversed(
                    [(c, relaxed.costs, detours + at) for at, c in enumerate(children)]
                )
        return best

    def _by_item(self, node: Node, relaxed: Relaxed) -> list[Node]:
        doubt = np.minimum(relaxed.shares, 1 - relaxed.shares)
        doubt[list(node.taken)] = 0
        if doubt.max() < _WHOLE:
            return []
        stakes = doubt * self._program.problem.first_gains * (doubt >= _WHOLE)
        item = int((stakes * self._rng.uniform(0.5, 1, len(doubt))).argmax())
        both = [
            node._replace(taken=(*node.taken, item)),
            node._replace(refused=(*node.refused, item)),
        ]
        return both if self._rng.random() < relaxed.shares[item] else both[::-1]

    def _by_column(self, node: Node, relaxed: Relaxed) -> list[Node]:
        amounts, columns = relaxed.amounts, self._program.columns
        if (whole := np.flatnonzero(amounts > 1 - 1e-6)).size:
            return [node._replace(held=(*node.held, *(columns[at] for at in whole)))]
        order = np.argsort(-amounts * self._rng.uniform(0.6, 1, len(amounts)))[:2]
        return [
            node._replace(held=(*node.held, columns[at])) for at in order if amounts[at] >= _WHOLE
        ]

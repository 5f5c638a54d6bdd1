"""Exact search with CP-SAT, for problems that are small enough to have a variable for every slot
and bin. Its solutions are checked like any other, and its bounds used only where they are safe."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from ortools.sat.python import cp_model

from mkcp_engine.bounds.tightening import value_unit
from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.incumbent import SearchResult

_SAFE_COEFFICIENT = 2**31 - 1  # OR-Tools issue 5293 reports a wrong optimum above this.


def search_exactly(hint: Packing, effort: float, deadline: Deadline) -> SearchResult:
    """The best solution under the start's costs, pins and budget, and a bound that ignores them.

    `effort` is in CP-SAT's deterministic seconds.
    """
    if not hint.problem.reassignment.has_start:
        return _solve(hint, False, effort, deadline)
    found = _solve(hint, True, effort, deadline.share(0.7))
    return replace(found, bound=_solve(hint, False, effort, deadline).bound)


def _solve(hint: Packing, with_start: bool, effort: float, deadline: Deadline) -> SearchResult:
    if deadline.passed:
        return SearchResult()
    model = _Model(hint, with_start)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.presolve_inclusion_work_limit = 0  # The part of the presolve that errs.
    solver.parameters.catch_sigint_signal = False
    solver.parameters.max_deterministic_time = effort
    solver.parameters.max_time_in_seconds = deadline.remaining
    status = solver.solve(model.model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return SearchResult()
    packing = model.packing(solver)
    bound = math.inf if with_start else math.floor(solver.best_objective_bound + 1e-6) * model.unit
    if not with_start and hint.problem.reassignment.has_start:  # It may have ignored a shadow.
        return SearchResult(bound=bound)
    is_over = (packing.state.used > hint.problem.data.rows.limits).any()
    if is_over or (packing.state.room < 0).any():  # Amounts were too large to state exactly.
        return SearchResult(bound=bound)
    # The model knows nothing of downtime.
    return SearchResult(packing, bound, status == cp_model.OPTIMAL and not packing.downtime.cost)


class _Model:
    """Slots and room are stated here, and all else by the primitives."""

    def __init__(self, hint: Packing, with_start: bool) -> None:
        self._problem, self.model = hint.problem, cp_model.CpModel()
        self._selected = [self.model.new_bool_var("") for _ in range(hint.problem.item_count)]
        formulation, data = Formulation(self.model, self._selected), hint.problem.data
        self._formulation, self._placed = formulation, formulation.placed
        self._add_slots()
        data.counts.formulate(formulation)
        self._add_bins()
        data.selection.formulate(formulation)
        data.rows.formulate(formulation)
        data.bundles.formulate(formulation)
        (data.spread if with_start else data.spread.without_shadows()).formulate(formulation)
        if with_start:
            data.reassignment.formulate(formulation)
            data.disruption.formulate(formulation, hint.state, data.bundles)
        gains = np.array([gain for gain, _ in formulation.gains])
        if with_start:  # Away from zero, so that no cost is too small to count.
            whole = (np.sign(gains).astype(int) * self._scaled(np.abs(gains), None)).tolist()
        else:
            whole = self._scaled(gains, value_unit(hint.problem.instance.objective))
        variables = [variable for _, variable in formulation.gains]
        self.model.maximize(cp_model.LinearExpr.weighted_sum(variables, whole))
        self._add_hint(hint)

    def _add_hint(self, packing: Packing) -> None:
        for variable, chosen in zip(self._selected, packing.state.selected.tolist(), strict=True):
            self.model.add_hint(variable, chosen)
        for (slot, bin_), variable in self._placed.items():
            self.model.add_hint(variable, bool(packing.state.where[slot] == bin_))

    def packing(self, solver: cp_model.CpSolver) -> Packing:
        where = np.full(len(self._problem.data.item), NO_BIN, np.int32)
        for (slot, bin_), variable in self._placed.items():
            if solver.boolean_value(variable):
                where[slot] = bin_
        selected = np.array([solver.boolean_value(each) for each in self._selected], np.bool_)
        return Packing.of(self._problem, selected, where)

    def _scaled(self, gains: Floats, unit: float | None) -> list[int]:
        """Whole numbers of `self.unit`: exact if possible, else rounded up, as a bound needs."""
        largest = float(np.abs(gains).max(initial=0.0)) or 1.0
        if unit is not None and largest / unit < _SAFE_COEFFICIENT:
            self.unit = unit
            return [round(gain / unit) for gain in gains.tolist()]
        self.unit = 2.0 ** math.ceil(math.log2(largest / 2**30))
        return [math.ceil(gain / self.unit) for gain in gains.tolist()]

    def _add_slots(self) -> None:
        data = self._problem.data
        for slot, item in enumerate(data.item.tolist()):
            bins = self._problem.bins_open_to(slot, data.capacities).tolist()
            choices = [self.model.new_bool_var("") for _ in bins]
            self._placed.update(zip(((slot, bin_) for bin_ in bins), choices, strict=True))
            self.model.add_exactly_one([*choices, ~self._selected[item]])

    def _add_bins(self) -> None:
        problem, data = self._problem, self._problem.data
        slots_in = defaultdict(list)
        for slot, bin_ in self._placed:
            slots_in[bin_].append(slot)
        for bin_, slots in slots_in.items():
            self._add_room([self._placed[slot, bin_] for slot in slots], slots, [bin_])
        for constraint, own in enumerate(problem.slots_of):  # Implied, but it prunes far sooner.
            if len(bins := problem.bins_of(constraint).tolist()) > 1:
                self._add_room(
                    [self._selected[item] for item in data.item[own]], own.tolist(), bins
                )

    def _add_room(
        self, variables: list[cp_model.IntVar], slots: list[int], bins: list[int]
    ) -> None:
        data = self._problem.data
        for resource in range(data.weights.shape[1]):
            weights = data.weights[slots, resource].tolist()
            room = sum(data.capacities[bins, resource].tolist())
            self._formulation.add_knapsack(variables, weights, room)

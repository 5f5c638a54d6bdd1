"""Exact search with CP-SAT, for problems that are small enough to have a variable for every slot
and bin. Its solutions are checked like any other, and its bounds used only where they are safe."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from ortools.sat.python import cp_model

from mkcp_engine.model.arrays import Floats
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.objectives import Formula
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.problem import Problem
from mkcp_engine.relaxation.bounds import value_unit
from mkcp_engine.search.incumbent import Finding

_SAFE_COEFFICIENT = 2**31 - 1  # OR-Tools issue 5293 reports a wrong optimum above this.
_SAFE_AMOUNT = 2**24 - 1  # With amounts near 2³⁰, the presolve of 9.15 cuts off solutions.


def search_exactly(hint: Packing, effort: float, deadline: Deadline) -> Finding:
    """The best solution on the start's terms, and a bound that ignores them.

    `effort` is in CP-SAT's deterministic seconds.
    """
    if not hint.problem.terms.has_start:
        return _solve(hint, False, effort, deadline)
    found = _solve(hint, True, effort, deadline.share(0.7))
    return replace(found, bound=_solve(hint, False, effort, deadline).bound)


def _solve(hint: Packing, on_terms: bool, effort: float, deadline: Deadline) -> Finding:
    if deadline.passed:
        return Finding()
    model = _Model(hint.problem, on_terms)
    model.add_hint(hint)
    if on_terms:
        model.hold_pins(hint)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.presolve_inclusion_work_limit = 0  # The part of the presolve that errs.
    solver.parameters.catch_sigint_signal = False
    solver.parameters.max_deterministic_time = effort
    solver.parameters.max_time_in_seconds = deadline.remaining
    status = solver.solve(model.model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Finding()
    packing = model.packing(solver)
    bound = math.inf if on_terms else math.floor(solver.best_objective_bound + 1e-6) * model.unit
    if (packing.state.room < 0).any():  # Only where amounts were too large to state exactly.
        return Finding(bound=bound)
    return Finding(packing, bound, is_optimal=status == cp_model.OPTIMAL)


class _Model:
    def __init__(self, problem: Problem, on_terms: bool) -> None:
        self._problem, self.model = problem, cp_model.CpModel()
        self._selected = [self.model.new_bool_var("") for _ in range(problem.item_count)]
        self._placed: dict[tuple[int, int], cp_model.IntVar] = {}
        self._gains: list[tuple[float, cp_model.IntVar]] = []
        self._add_slots()
        self._add_bins()
        self._add_objective_and_rows()
        if on_terms:
            self._add_terms()
        gains = np.array([gain for gain, _ in self._gains])
        if on_terms:  # Away from zero, so that no cost is too small to count.
            whole = (np.sign(gains).astype(int) * self._scaled(np.abs(gains), None)).tolist()
        else:
            whole = self._scaled(gains, value_unit(problem.instance.objective))
        variables = [variable for _, variable in self._gains]
        self.model.maximize(cp_model.LinearExpr.weighted_sum(variables, whole))

    def add_hint(self, packing: Packing) -> None:
        for variable, chosen in zip(self._selected, packing.state.selected.tolist(), strict=True):
            self.model.add_hint(variable, chosen)
        for (slot, bin_), variable in self._placed.items():
            self.model.add_hint(variable, bool(packing.state.where[slot] == bin_))

    def hold_pins(self, packing: Packing) -> None:
        terms, state = self._problem.terms, packing.state
        for item in np.flatnonzero(terms.pinned).tolist():
            self.model.add(self._selected[item] == int(state.selected[item]))
        for slot in np.flatnonzero(terms.fixed & (state.where >= 0)).tolist():
            self.model.add(self._placed[slot, int(state.where[slot])] == 1)

    def packing(self, solver: cp_model.CpSolver) -> Packing:
        where = np.full(len(self._problem.space.item), NO_BIN, np.int32)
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
        space = self._problem.space
        for slot, item in enumerate(space.item.tolist()):
            bins = self._problem.bins_open_to(slot, space.capacities).tolist()
            choices = [self.model.new_bool_var("") for _ in bins]
            self._placed.update(zip(((slot, bin_) for bin_ in bins), choices, strict=True))
            self.model.add_exactly_one([*choices, ~self._selected[item]])

    def _add_bins(self) -> None:
        problem, space = self._problem, self._problem.space
        slots_in, tagged = defaultdict(list), defaultdict(list)
        for (slot, bin_), variable in self._placed.items():
            slots_in[bin_].append(slot)
            if space.apart[slot] >= 0:
                tagged[bin_, space.apart[slot]].append(variable)
        for variables in tagged.values():
            self.model.add_at_most_one(variables)
        for bin_, slots in slots_in.items():
            self._add_room([self._placed[slot, bin_] for slot in slots], slots, [bin_])
        for constraint, own in enumerate(problem.slots_of):  # Implied, but it prunes far sooner.
            if len(bins := problem.bins_of(constraint).tolist()) > 1:
                self._add_room(
                    [self._selected[item] for item in space.item[own]], own.tolist(), bins
                )

    def _add_room(
        self, variables: list[cp_model.IntVar], slots: list[int], bins: list[int]
    ) -> None:
        space = self._problem.space
        for resource in range(space.weights.shape[1]):
            weights = space.weights[slots, resource].tolist()
            room = sum(space.capacities[bins, resource].tolist())
            if sum(weights) > room:
                # Lowest terms, or else a coarser unit. Rounding down rules no solution out.
                common = math.gcd(*weights)
                common *= -(-max(*weights, room) // (common * _SAFE_AMOUNT))
                weights = [weight // common for weight in weights]
                load = cp_model.LinearExpr.weighted_sum(variables, weights)
                self.model.add(load <= room // common)

    def _add_objective_and_rows(self) -> None:
        formula, selected = self._problem.instance.objective, self._selected
        assert isinstance(formula, Formula)
        worth = self._problem.worth
        self._gains += zip(worth.profits.tolist(), selected, strict=True)
        for element, value in enumerate(worth.values.tolist()):
            self._gains.append((value, covered := self.model.new_bool_var("")))
            self.model.add_bool_or(
                [~covered, *(selected[i] for i in worth.covered_by.get(element))]
            )
        for (one, other), loss in zip(
            formula._pairs.tolist(), formula._losses.tolist(), strict=True
        ):
            self._gains.append((-loss, both := self.model.new_bool_var("")))
            self.model.add_bool_or([both, ~selected[one], ~selected[other]])
        for row, limit in enumerate(worth.limits.tolist()):
            self.model.add(sum(selected[item] for item in worth.members.get(row)) <= limit)

    def _add_terms(self) -> None:
        space, terms = self._problem.space, self._problem.terms
        disruptions = []
        for item, selected in enumerate(self._selected):
            self._gains.append((float(terms.evict_costs[item]), selected))
            disruptions.append(disrupted := self.model.new_bool_var(""))
            if terms.protected[item]:
                self.model.add_implication(~selected, disrupted)
            for slot in range(space.first_slot[item], space.first_slot[item + 1]):
                if space.origin[slot] != NO_BIN:
                    moved = self.model.new_bool_var("")
                    self._gains.append((-float(terms.move_costs[slot]), moved))
                    stays = self._placed.get((slot, int(space.origin[slot])), 0)
                    self.model.add(moved + stays == selected)
                    if terms.settled[slot]:
                        self.model.add_implication(moved, disrupted)
        self.model.add(sum(disruptions) <= terms.budget)

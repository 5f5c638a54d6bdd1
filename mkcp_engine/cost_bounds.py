"""The two bounds of a solve in which bins cost money: on the value, and on the bins' cost."""

import math
from dataclasses import replace

import numpy as np

from mkcp_engine.api.solution import SlotSolution
from mkcp_engine.bounds.bin_costs import CostBound, prove_costs
from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN, safe_sum
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.bounds.tightening import rounded_down, value_unit
from mkcp_engine.core.arrays import Bools
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.errors import EngineError
from mkcp_engine.costs.bins_in_use import cost_in_use
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.opening import Opening, OpeningProgram
from mkcp_engine.run import prove_bound
from mkcp_engine.search.exact.opening import solve_parts_with_costs
from mkcp_engine.search.exact.subsets import MOST_ITEMS
from mkcp_engine.sets.functions import Formula

_MOST_EXACT_ITEMS = 4 * MOST_ITEMS
_NEAR, _NOISE = 1e-4, 1e-9


class CostBounds:
    def __init__(self, problem: Problem, free_bound: float) -> None:
        """`free_bound` ignores the costs."""
        self._problem, self._costs = problem.without_start(), problem.instance.bin_costs
        objective = problem.instance.objective
        assert isinstance(objective, Formula)
        self._objective, self.value = objective, free_bound
        terms = [objective.profits, objective.values, objective.losses, self._costs]
        self._unit = value_unit(Formula(np.concatenate(terms)))
        self.fits = Residual.whole(problem).candidates
        self.slot_prices = np.zeros(len(problem.data.item))
        self._least: tuple[bytes, float] = b"", 0.0  # for one selection

    def price(self, packing: Packing, deadline: Deadline) -> Bools:
        """Bounds the value by the LP for this selection. Returns the items that it gives up."""
        problem, state, data = packing.problem, packing.state, packing.problem.data
        losers = np.zeros(problem.item_count, np.bool_)
        program = OpeningProgram(self._problem, state.where >= 0, self._costs, among=self.fits)
        if not (opening := program.solve(deadline.share(0.5))):
            return losers
        proved = self._prove(program, opening)
        rules, prices = data.disruption, problem.sum_by_item(proved.slot_prices)
        gains = np.maximum(0, state.gains + data.reassignment.evict_costs + rules.drop_charges)
        may_go = state.selected & ~rules.pinned & ~problem.shielded & (gains < prices)
        if len(items := np.flatnonzero(may_go)):
            items = items[np.argsort(gains[items] / prices[items], kind="stable")]
            program.allow_dropping(items, gains[items])
            if opening := program.solve(deadline.share(0.5)):
                proved = self._prove(program, opening)
                dropped = opening.dropped
                spare = rules.budget - int(state.disrupted[0])
                is_within = np.cumsum(rules.drops[dropped]) <= spare
                losers[dropped[is_within | (rules.drops[dropped] == 0)]] = True
        self.slot_prices = proved.slot_prices
        self._bound_value(proved, state.selected & ~losers, deadline)
        return losers

    def _prove(self, program: OpeningProgram, opening: Opening) -> CostBound:
        return prove_costs(program.parts, opening, self._costs, len(self.slot_prices))

    def _bound_value(self, proved: CostBound, selected: Bools, deadline: Deadline) -> None:
        """Each item pays its slots' prices. Any bound then serves, with every rule."""
        own, problem = self._objective, self._problem
        paid = problem.sum_by_item(proved.slot_prices) * (1 - ROUNDING_MARGIN)
        priced = Formula(own.profits - paid, own.covers, own.values, own.pairs, own.losses)
        problem = problem.with_objective(priced, problem.instance.side)
        bound = pooled_bound(Residual.whole(problem)).bound
        if bound > priced.value(selected) * (1 + _NEAR) and not deadline.passed:
            bound = min(bound, prove_bound(problem, deadline).bound)
        rounding = ROUNDING_MARGIN * np.abs(own.profits).sum()
        self._offer(safe_sum([np.array([bound, proved.rebate, rounding])]))

    def _offer(self, bound: float) -> None:
        self.value = min(self.value, rounded_down(bound, self._unit))

    def least_cost(self, packing: Packing, deadline: Deadline) -> float:
        """Of any packing of the same items. Patient ones could have done without a bin."""
        selected, start = packing.state.selected.copy(), self._problem.instance.start
        selected[list(start.patient if start else ())] = False
        if self._least[0] != selected.tobytes():
            slots, least = selected[self._problem.data.item], 0.0
            program = OpeningProgram(self._problem, slots, self._costs)
            if opening := program.solve(deadline):
                least = self._prove(program, opening).least
            if selected.sum() <= _MOST_EXACT_ITEMS:
                pinned = self._problem.disruption._replace(pinned=np.ones_like(selected))
                where = np.where(slots, packing.state.where, -1)
                own = Packing.of(self._problem.under(pinned), selected, where)
                if solve_parts_with_costs(own, selected, self._costs, deadline):
                    least = cost_in_use(self._costs, own.state) - _NOISE * self._costs.sum()
            least = max(0.0, -rounded_down(-least, value_unit(Formula(self._costs))))
            self._least = selected.tobytes(), least
        return self._least[1]

    def charge(self, found: SlotSolution, packing: Packing, deadline: Deadline) -> SlotSolution:
        """The solution with what its bins cost, and with both bounds."""
        cost, least = cost_in_use(self._costs, packing.state), self.least_cost(packing, deadline)
        if self._problem.item_count <= _MOST_EXACT_ITEMS:
            own, every = Packing.empty(self._problem), np.ones(self._problem.item_count, np.bool_)
            if solve_parts_with_costs(own, every, self._costs, deadline):
                turnover = np.abs(self._problem.first_gains).sum() + self._costs.sum()
                self._offer(own.value - cost_in_use(self._costs, own.state) + _NOISE * turnover)
        value, noise = packing.value - cost, _NOISE * (abs(packing.value) + cost)
        if value > self.value + noise or cost < least - noise or math.isnan(self.value + least):
            raise EngineError(f"the bounds {self.value} and {least} fail for {value} and {cost}")
        figures = replace(
            found.figures,
            value=value,
            upper_bound=max(value, self.value),
            bin_cost=cost,
            bin_cost_bound=min(cost, least),
        )
        return replace(found, figures=figures)

"""The tightest proved bound that the relaxations give in the time allowed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN, DualBound, dual_bound, safe_sum
from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.grid import Grid, Rounding
from mkcp_engine.relaxation.polytope import Polytope
from mkcp_engine.relaxation.program import Linearisation, Program
from mkcp_engine.sets.functions import Formula, SetFunction
from mkcp_engine.sets.systems import IndependenceSystem

_BINS_MATTER = 0.002  # Once the LP cuts this much off the pooled bound, a second one may pay.
_BISECTIONS = 10
_STILL_FRESH = 5e-4


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The knot prices of an earlier solve, and how far below the pooled bound they reached."""

    rounding: Rounding
    grids: list[Grid]
    prices: Floats
    share_of_pooled: float

    def is_fresh(self, reused: DualBound, pooled: DualBound) -> bool:
        return reused.bound <= pooled.bound * (self.share_of_pooled + _STILL_FRESH)


def reuse_prices(
    whole: Residual, parameters: Parameters, warm_start: WarmStart
) -> DualBound | None:
    """What an earlier solve's prices prove of this instance, if it has the same grids."""
    if not whole.problem.is_plain or not whole.problem.is_compiled or whole.problem.is_ruled:
        return None
    program = Program(whole, warm_start.rounding, parameters)
    if [grid for _, grid in program.grids] != warm_start.grids:
        return None
    return dual_bound(program, whole.problem.first_gains, warm_start.prices)


def tighten(
    whole: Residual,
    pooled: DualBound,
    parameters: Parameters,
    deadline: Deadline,
    is_coarse: bool = False,
) -> tuple[DualBound, WarmStart | None]:
    """The best dual bound found, and what lets a similar instance skip the LP."""
    problem, objective = whole.problem, whole.problem.instance.objective
    linear = Linearisation.of(objective) if isinstance(objective, Formula) else None
    gains = problem.first_gains if linear is None else linear.gains
    gains = gains + np.pad(whole.bonuses, (0, len(gains) - problem.item_count))
    best, kept, implicit = pooled, None, problem.instance.side.implicit
    until = deadline.share(0.5) if implicit else deadline
    for rounding in (Rounding.SPLIT, Rounding.DOWN):
        if until.passed:
            break
        program = Program(whole, rounding, parameters, linear, is_coarse)
        if rounding is Rounding.DOWN and all(p.rounding != rounding for p, _ in program.grids):
            break
        prices = Polytope(program).best_prices(gains, until)
        dual = dual_bound(program, gains, prices)
        bound = dual.bound + whole.base.value - float(whole.bonuses.sum()) * (1 - ROUNDING_MARGIN)
        # The LP's prices guide the polish better, even where they prove no more than pooling.
        if bound < best.bound * (1 + _STILL_FRESH * (best is pooled)):
            best = replace(dual, bound=min(best.bound, bound))
            if not (until.passed or is_coarse):  # Unfinished prices must not become a habit.
                grids = [grid for _, grid in program.grids]
                knots = sum(grid.size for grid in grids)
                kept = WarmStart(rounding, grids, prices[:knots], bound / (pooled.bound or 1.0))
        if best.bound > pooled.bound * (1 - _BINS_MATTER) or not problem.is_plain:
            break
    if implicit:
        best = replace(best, bound=min(best.bound, _bound_by_greedy(whole, pooled, deadline)))
    return best, kept


def bound_around(
    whole: Residual, packing: Packing, parameters: Parameters, deadline: Deadline
) -> float:
    """Submodularity bounds a function from any set S (Nemhauser, Wolsey and Fisher, 1978): a new
    item adds at most its gain on S, and an item of S takes away at least its gain on everything."""
    objective, selected = whole.problem.instance.objective, packing.state.selected
    inside, outside = np.flatnonzero(selected), np.flatnonzero(~selected)
    gains = np.zeros(len(selected))
    gains[outside] = objective.gains_of(selected, outside)
    gains[inside] = objective.gains_of(np.ones_like(selected), inside)
    program = Program(whole, Rounding.SPLIT, parameters)
    prices = Polytope(program).best_prices(gains, deadline)
    offset = safe_sum([np.array([packing.value]), -gains[inside]])
    return offset + dual_bound(program, gains, prices).bound


def _bound_by_greedy(whole: Residual, pooled: DualBound, deadline: Deadline) -> float:
    """With room at a price, greedy finds the best set of a matroid exactly, whatever rows the LP
    lacked. The bound is convex in the share of the pooled prices that is charged."""
    problem = whole.problem
    costs = problem.sum_by_item(pooled.slot_costs)
    rent = (pooled.prices * problem.pooled(whole.capacities)).ravel()

    def bound_and_slope(matroid: IndependenceSystem, share: float) -> tuple[float, float]:
        surplus = problem.first_gains - share * costs
        order = np.argsort(-surplus, kind="stable")
        best = matroid.greedy(order[(whole.candidates & (surplus > 0))[order]])
        terms = [np.array([whole.base.value]), share * rent, surplus[best]]
        return safe_sum(terms), float(rent.sum() - costs[best].sum())

    least = math.inf
    for matroid in problem.instance.side.implicit:
        low, high, share = 0.0, 1.0, 0.0
        for _ in range(_BISECTIONS):
            bound, slope = bound_and_slope(matroid, share)
            low, high = (low, share) if slope >= 0 else (share, high)
            least, share = min(least, bound), (low + high) / 2
            if low == high or deadline.passed:
                break
    return least


def value_unit(objective: SetFunction) -> float | None:
    """A decimal step that every value is a whole multiple of, if there is one."""
    if not isinstance(objective, Formula):
        return None
    terms = np.concatenate([objective.profits, objective.values, objective.losses])
    for digits in range(7):
        scaled = terms * 10**digits
        if np.abs(scaled).sum() > 2**46:
            break
        whole = np.rint(scaled)
        if (np.abs(scaled - whole) <= 4e-16 * np.abs(scaled)).all():
            return max(1, int(np.gcd.reduce(whole.astype(np.int64)))) / 10.0**digits
    return None


def rounded_down(bound: float, unit: float | None) -> float:
    """The greatest value within `bound` that a solution can have."""
    if unit is None or not math.isfinite(bound):
        return bound
    return min(bound, round(math.floor(bound / unit + 0.05) * unit, 6))

"""Every cell of the paper's table, beside lazy greedy: `python -m benchmarks.cells`.

Exits 1 if a finished plan is behind lazy greedy's, or fails this program's own check.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import mkcp_engine as engine
from benchmarks.fleets import make_fleet
from benchmarks.report import NOT_MEASURED, hardware, table
from benchmarks.rivals import lazy_greedy
from benchmarks.rivals.problem import NOWHERE, Ints, NoResultError, Problem
from benchmarks.table_cells import rules
from benchmarks.table_cells.objectives import Competitors, Markets, Profits, Saturation
from mkcp_service.fleet import parse_fleet

_LOAD = 3.0
_SUMMING_ERROR = 1e-9
HEADINGS = [
    "Cell",
    "Case",
    "Before polish",
    "After polish",
    "Lazy greedy",
    "Bound",
    "Seconds",
    "Capacities cost",
    "The rest costs",
]
LEGEND = (
    "Percentages after profits are shares of the bound. The last two columns show that the instance"
    " binds: how much less lazy greedy earns than with unlimited servers, and than with no side"
    " constraint and each app earning what it would alone."
)


@dataclass(frozen=True)
class Cell:
    objective: type[Profits] = Profits
    rule: Callable[[int, np.random.Generator], rules.Rule] = rules.no_rule
    equal_bins: bool = False


CELLS = {
    "modular": Cell(),
    "multiple-choice": Cell(rule=rules.variants),
    "laminar": Cell(rule=rules.nested_quotas),
    "graphic": Cell(rule=rules.forest),
    "two-matroids": Cell(rule=rules.variants_and_quotas),
    "matching": Cell(rule=rules.matching),
    "coverage": Cell(Markets),
    "coverage-laminar": Cell(Markets, rules.nested_quotas),
    "overlaps": Cell(Competitors),
    "equal-bins": Cell(Markets, equal_bins=True),
    "value-oracle": Cell(Saturation),
    "independence-oracle": Cell(rule=rules.quotas_by_oracle),
    "overlaps-matching": Cell(Competitors, rules.matching),
}


@dataclass(frozen=True)
class Trial:
    """One instance of a cell."""

    problem: Problem
    objective: Profits
    rule: rules.Rule

    @classmethod
    def of(cls, cell: Cell, app_count: int, seed: int) -> "Trial":
        fleet = make_fleet("mixed", app_count, seed, 1 if cell.equal_bins else 2, _LOAD)
        if cell.equal_bins:
            for server in fleet["servers"]:
                server["capacity"] = {"cpu": 72}  # about the mean of those that it replaces
        problem, rng = Problem.of(parse_fleet(fleet)), np.random.default_rng(seed)
        # With profit close to size, any full packing would do, whichever apps a rule allows.
        worth = np.round(problem.profits * rng.uniform(0.5, 1.5, app_count), 2)
        return cls(problem, cell.objective(worth, rng), cell.rule(app_count, rng))

    def for_engine(self) -> engine.Instance:
        knapsacks = [engine.Knapsacks(r.demands, r.capacities) for r in self.problem.regions]
        return engine.Instance(self.objective.for_engine(), knapsacks, self.rule.for_engine)

    def checked_value(self, plan: Ints) -> float:
        self.problem.checked_profit(plan)
        apps = np.flatnonzero(plan[0] != NOWHERE).tolist()
        if not self.rule.allows(apps):
            raise NoResultError("invalid plan: it breaks the side constraint")
        return self.objective.value(apps)

    def greedy_value(self) -> float:
        plans = lazy_greedy.plans(self.problem, self.objective.gain, self.rule.allows)
        return max(map(self.checked_value, plans))

    def without_capacities(self) -> "Trial":
        regions = [
            replace(region, capacities=region.demands.sum(axis=0, keepdims=True))
            for region in self.problem.regions
        ]
        return replace(self, problem=replace(self.problem, regions=regions))

    def with_capacities_alone(self) -> "Trial":
        count, rng = len(self.problem.profits), np.random.default_rng(0)
        alone = np.array([self.objective.gain(app, set()) for app in range(count)])
        return Trial(self.problem, Profits(alone, rng), rules.no_rule(count, rng))


def measure(trial: Trial, parameters: engine.Parameters) -> tuple[list[str], str | None]:
    """The figures of a cell's row, and what is wrong with them, if anything."""
    instance, started = trial.for_engine(), time.monotonic()
    solution = engine.solve(instance, parameters)
    seconds = time.monotonic() - started
    value, greedy, bound = (
        trial.checked_value(solution.bins),
        trial.greedy_value(),
        solution.upper_bound,
    )
    rounded = next((stage.value for stage in solution.stages if stage.name == "rounding"), None)
    relaxed = (trial.without_capacities(), trial.with_capacities_alone())
    figures = [
        solution.case,
        *(_profit(each, bound) for each in (rounded, value, greedy)),
        f"{bound:,.0f}" if math.isfinite(bound) else "none",
        f"{seconds:.1f}",
        *(f"{1 - greedy / each.greedy_value():.0%}" for each in relaxed),
    ]
    if not math.isclose(value, solution.value, rel_tol=_SUMMING_ERROR):
        return figures, f"the plan earns {value}, and not {solution.value}"
    if greedy > value * (1 + _SUMMING_ERROR):
        return figures, "the finished plan is behind lazy greedy"
    return figures, None


def _profit(profit: float | None, bound: float) -> str:
    if profit is None:
        return NOT_MEASURED
    return f"{profit:,.0f}" + (f" ({profit / bound:.2%})" if math.isfinite(bound) else "")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--apps", type=int, default=2_000)
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each cell")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    if args.apps < 30 or not args.time_limit > 0 or args.seed < 0:
        parser.error("--apps must be 30 or more, --time-limit above 0 and --seed 0 or more")
    parameters = engine.Parameters(time_limit=args.time_limit, seed=args.seed)
    engine.warm_up()
    rows, faults = [], []
    for name in args.cells:
        print(name, file=sys.stderr)
        try:
            figures, fault = measure(Trial.of(CELLS[name], args.apps, args.seed), parameters)
        except (engine.EngineError, NoResultError) as error:
            figures, fault = [NOT_MEASURED] * (len(HEADINGS) - 1), str(error)
        rows.append([name, *figures])
        if fault:
            faults.append(f"{name}: {fault}")
    print(table(HEADINGS, rows), LEGEND, hardware(), sep="\n\n")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())

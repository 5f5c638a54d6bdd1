"""CP-SAT on the assignment model. A stand-alone script: `child.py` says how it is run."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import ortools
from ortools.sat.python import cp_model

WORKERS = 8
_MOST_DECIMALS = 6

Choices = dict[tuple[int, int, int], cp_model.IntVar]
"""Region, app and server to the Boolean that puts the app there."""

_weighted_sum = cp_model.LinearExpr.weighted_sum


class _Trace(cp_model.CpSolverSolutionCallback):
    def __init__(self) -> None:
        super().__init__()
        self.points: list[tuple[float, float]] = []

    def on_solution_callback(self) -> None:
        self.points.append((self.wall_time, self.objective_value))


def solve(task: dict[str, Any]) -> dict[str, Any]:
    model, start = cp_model.CpModel(), np.array(task["start"])
    placed = [_hinted(model, hint) for hint in (start >= 0).any(axis=0).tolist()]
    choices: Choices = {}
    for number, region in enumerate(task["regions"]):
        choices |= _add_region(model, number, region, placed, task["start"][number])
    profits, unit = whole_profits(np.array(task["profits"]))
    model.maximize(_weighted_sum(placed, profits))

    solver, trace = cp_model.CpSolver(), _Trace()
    solver.parameters.num_workers = WORKERS
    solver.parameters.max_time_in_seconds = task["seconds"]
    status = solver.solve(model, trace)
    answer = {"seconds": solver.wall_time, "version": ortools.__version__}
    if status == cp_model.UNKNOWN:  # out of time before it had taken up the hint
        return answer | {"plan": task["start"]}
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        sys.exit(f"CP-SAT says {solver.status_name(status)}")
    plan = np.full_like(start, -1)
    for (number, app, server), choice in choices.items():
        if solver.boolean_value(choice):
            plan[number, app] = server
    return answer | {
        "plan": plan.tolist(),
        "bound": solver.best_objective_bound * unit,
        "trace": [(seconds, value * unit) for seconds, value in trace.points],
    }


def _add_region(
    model: cp_model.CpModel,
    number: int,
    region: dict[str, Any],
    placed: list[cp_model.IntVar],
    start: list[int],
) -> Choices:
    demands, needed = np.array(region["demands"]), np.array(region["needed"])
    capacities = np.array(region["capacities"], np.int64).reshape(-1, demands.shape[1])
    fits = (demands[:, None] <= capacities).all(axis=2) & needed[:, None]
    choices: Choices = {}
    for app in np.flatnonzero(needed).tolist():
        row = {
            (number, app, server): _hinted(model, server == start[app])
            for server in np.flatnonzero(fits[app]).tolist()
        }
        model.add_exactly_one([~placed[app], *row.values()])
        choices |= row
    for server, capacity in enumerate(capacities.tolist()):
        apps = np.flatnonzero(fits[:, server]).tolist()
        hosted = [choices[number, app, server] for app in apps]
        for weights, most in zip(demands[apps].T.tolist(), capacity, strict=True):
            model.add(_weighted_sum(hosted, weights) <= most)
    # Redundant, but these rows give it the pooled bound at once.
    for weights, most in zip(demands.T.tolist(), capacities.sum(axis=0).tolist(), strict=True):
        model.add(_weighted_sum(placed, weights) <= most)
    return choices


def _hinted(model: cp_model.CpModel, hint: bool) -> cp_model.IntVar:
    variable = model.new_bool_var("")
    model.add_hint(variable, hint)
    return variable


def whole_profits(profits: np.ndarray) -> tuple[list[int], float]:
    """In lowest terms, with the unit. What is finer is rounded up, which keeps the bound true."""
    whole = [math.ceil(round(profit * 10**_MOST_DECIMALS, 3)) for profit in profits.tolist()]
    divisor = math.gcd(*whole) or 1
    return [each // divisor for each in whole], divisor / 10**_MOST_DECIMALS


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(solve(json.loads(Path(sys.argv[1]).read_text()))))

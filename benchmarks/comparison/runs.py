"""Runs each solver on one fleet."""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.comparison.results import CP_SAT, GREEDY, REBALANCER, Run
from benchmarks.rivals import greedy
from benchmarks.rivals.child import run_guarded
from benchmarks.rivals.problem import Ints, NoResultError, Problem
from mkcp_service.fleet import Fleet
from mkcp_service.planning import PlanOptions, Progress, plan_fleet

_SCRIPTS = Path(greedy.__file__).parent
_MOST_BOOLEANS = 1_500_000


@dataclass(frozen=True)
class RivalOptions:
    cp_sat_seconds: float
    rebalancer_seconds: float
    rebalancer_python: str | None
    gibibytes: float


def run_mkcp(fleet: Fleet, time_limit: float) -> Run:
    """Timed from the parsed fleet to the checked plan, with its steps and reasons."""
    trace: list[tuple[float, float]] = []

    def note(progress: Progress) -> None:
        if not trace or progress.profit > trace[-1][1]:
            trace.append((time.monotonic() - started, progress.profit))

    started = time.monotonic()
    plan = plan_fleet(fleet, PlanOptions(time_limit=time_limit), note)
    seconds = time.monotonic() - started
    stages = {stage.name: stage.profit for stage in plan.stages}
    return Run(plan.profit, seconds, time_limit, plan.upper_bound, trace, stages)


def run_rivals(fleet: Fleet, options: RivalOptions, with_cp_sat: bool) -> dict[str, Run]:
    try:
        problem = Problem.of(fleet)
    except NoResultError as error:
        return {GREEDY: Run(note=str(error))}
    started = time.monotonic()
    start = greedy.solve(problem)
    seconds = time.monotonic() - started
    runs = {GREEDY: Run(problem.checked_profit(start), seconds)}
    if with_cp_sat:
        booleans = sum(int(r.needed.sum()) * len(r.capacities) for r in problem.regions)
        if booleans > _MOST_BOOLEANS:
            runs[CP_SAT] = Run(note=f"skipped, as its model would have up to {booleans:,} Booleans")
        else:
            command = [sys.executable, str(_SCRIPTS / "cp_sat.py")]
            runs[CP_SAT] = _improve(command, problem, start, options.cp_sat_seconds, options)
    if len(problem.regions) == 1 and options.rebalancer_python:
        command = [options.rebalancer_python, str(_SCRIPTS / "meta_rebalancer.py")]
        runs[REBALANCER] = _improve(command, problem, start, options.rebalancer_seconds, options)
    return runs


def _improve(
    command: list[str], problem: Problem, start: Ints, seconds: float, options: RivalOptions
) -> Run:
    """A rival that does worse than the plan that it was handed is credited with that plan."""
    try:
        answer = run_guarded(command, problem, start, seconds, options.gibibytes)
        profit = problem.checked_profit(np.array(answer["plan"]))
    except NoResultError as error:
        return Run(note=str(error))
    handed = problem.checked_profit(start)
    return Run(
        max(profit, handed),
        answer["seconds"],
        seconds,
        answer.get("bound"),
        [(at, value) for at, value in answer.get("trace", ()) if value >= handed],
        version=answer["version"],
        note="" if profit > handed else "found nothing better than the greedy plan",
    )

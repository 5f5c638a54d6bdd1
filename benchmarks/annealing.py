"""Annealing's moves a second, in processor time. Run it with and without the image's target:

[NUMBA_CPU_NAME=generic] python -m benchmarks.annealing
"""

import time

import numpy as np

import mkcp_engine
from benchmarks.fleets import make_fleet
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.annealing.cooling import Schedule, cool
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning.translate.instance import Translation
from mkcp_service.planning.translate.tables import FleetTables

MOVES, TRIES = 5_000_000, 15


def moves_a_second(family, apps):
    """The best of a few equal coolings, and the profit, which must not depend on the target."""
    fleet = parse_fleet(make_fleet(family, apps))
    problem = Problem.of(Translation(FleetTables(fleet)).instance)
    dual, seconds = pooled_bound(Residual.whole(problem)), []
    for _ in range(TRIES):
        rng, started = np.random.default_rng(0), time.thread_time()
        cooled = cool(Packing.empty(problem), dual, Schedule(), MOVES, rng, Deadline())
        seconds.append(time.thread_time() - started)
    return MOVES / min(seconds), cooled.packing.value


if __name__ == "__main__":
    mkcp_engine.warm_up()
    for family, apps in [
        ("mixed", 1_000),
        ("mixed", 20_000),
        ("vector", 1_000),
        ("vector", 20_000),
    ]:
        rate, profit = moves_a_second(family, apps)
        print(
            f"{family}, {apps:,} apps: {rate / 1e6:.2f} million moves a second, profit {profit:g}"
        )

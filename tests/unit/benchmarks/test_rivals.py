import sys
from itertools import product

import numpy as np
import pytest

from benchmarks.comparison.results import CP_SAT, GREEDY
from benchmarks.comparison.runs import RivalOptions, run_rivals
from benchmarks.fleets import make_fleet
from benchmarks.rivals import greedy, lazy_greedy
from benchmarks.rivals.child import run_guarded
from benchmarks.rivals.problem import NoResultError, Problem
from mkcp_service.fleet import parse_fleet

OPTIONS = RivalOptions(cp_sat_seconds=20, rebalancer_seconds=1, rebalancer_python=None, gibibytes=4)
TRAP = {  # the densest app shuts out the two that fill the server
    "servers": [{"id": region, "region": region, "capacity": 1} for region in ("eu", "us")],
    "apps": [
        {"id": "dense", "profit": 7.5, "demand": {"eu": 0.6, "us": 0.6}},
        {"id": "left", "profit": 5.25, "demand": {"eu": 0.5, "us": 0.5}},
        {"id": "right", "profit": 2.5, "demand": {"us": 0.5}},
    ],
}


@pytest.fixture
def trap():
    return Problem.of(parse_fleet(TRAP))


def test_cp_sat_finds_and_proves_what_greedy_misses():
    runs = run_rivals(parse_fleet(TRAP), OPTIONS, with_cp_sat=True)
    assert (runs[GREEDY].profit, runs[CP_SAT].profit) == (7.5, 7.75)
    assert runs[CP_SAT].bound == pytest.approx(7.75)


def test_a_model_that_is_too_large_is_skipped_with_the_reason():
    runs = run_rivals(parse_fleet(make_fleet("heavy", 2_000)), OPTIONS, with_cp_sat=True)
    assert runs[CP_SAT].profit is None
    assert "Booleans" in runs[CP_SAT].note


def test_rivals_stand_aside_for_rules_that_they_do_not_model():
    runs = run_rivals(parse_fleet(TRAP | {"limits": {"a": 1}}), OPTIONS, with_cp_sat=True)
    assert [run.profit for run in runs.values()] == [None]


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        ([[0, 0, -1], [0, 0, -1]], "overfull"),
        ([[0, -1, -1], [-1, -1, -1]], "exactly its regions"),
        ([[1, -1, -1], [0, -1, -1]], "does not exist"),
    ],
)
def test_an_invalid_plan_does_not_count(trap, plan, cause):
    with pytest.raises(NoResultError, match=cause):
        trap.checked_profit(np.array(plan))


def test_greedy_leaves_out_no_app_that_still_fits():
    problem = Problem.of(parse_fleet(make_fleet("gpu", 40, region_count=1)))
    plan = greedy.solve(problem)
    rejected = np.flatnonzero(plan[0] < 0)
    assert 0 < len(rejected) < 40
    for app, server in product(rejected, range(len(problem.regions[0].capacities))):
        fuller = plan.copy()
        fuller[0, app] = server
        with pytest.raises(NoResultError, match="overfull"):
            problem.checked_profit(fuller)


def test_lazy_greedy_updates_a_gain_that_has_fallen():
    problem = Problem.of(parse_fleet(make_fleet("light", 3, region_count=1)))
    covers = [{1, 2, 3, 4}, {1, 2, 3}, {5, 6}]

    def gain(app, chosen):
        return len(covers[app].difference(*(covers[other] for other in chosen)))

    by_gain, _ = lazy_greedy.plans(problem, gain, lambda apps: len(apps) <= 2)
    assert by_gain.tolist() == [[0, -1, 0]]


@pytest.mark.parametrize(
    ("code", "gibibytes", "grace", "cause"),
    [
        ("import time; time.sleep(60)", 4, 0.1, "no answer"),
        ("import time; time.sleep(60)", 1e-6, 30, "GiB"),
        ("raise SystemExit('broken')", 4, 30, "broken"),
    ],
)
def test_a_rival_that_misbehaves_is_reported(trap, code, gibibytes, grace, cause):
    with pytest.raises(NoResultError, match=cause):
        run_guarded([sys.executable, "-c", code], trap, trap.empty_plan(), 0, gibibytes, grace)

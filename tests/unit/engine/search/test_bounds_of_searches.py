"""A search's bound is another's word, and is held against what is known."""

import json
from pathlib import Path

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.search import polish
from mkcp_engine.search.exact.cp_sat import search_exactly
from mkcp_engine.search.incumbent import Incumbent, SearchResult
from tests.support.instances import fleet_like, repeatable

FALSE_BOUND = Path(__file__).parents[3] / "cases" / "false-bound.json"


@pytest.mark.parametrize("seed", range(10))
def test_cp_sat_keeps_the_optimum_with_amounts_in_bytes(seed):
    fleet = json.loads(FALSE_BOUND.read_text())
    knapsacks = [
        engine.Knapsacks(
            [app["demand"][region]["memory"] for app in fleet["apps"]],
            [each["capacity"]["memory"] for each in fleet["servers"] if each["region"] == region],
        )
        for region in ("eu", "us")
    ]
    instance = engine.Instance(engine.Modular([app["profit"] for app in fleet["apps"]]), knapsacks)
    problem = Problem.of(instance.internal())
    hint = engine.solve(instance, repeatable(polish=False, seed=seed))
    where = problem.global_bins(list(hint.bins))
    found = search_exactly(Packing.of(problem, hint.selected, where), 10.0, Deadline())
    assert (found.packing.value, found.bound) == pytest.approx((474.48, 474.48))


def test_a_bound_that_a_later_solution_refutes_is_withdrawn(caplog):
    problem = Problem.of(
        engine.Instance(engine.Modular([5, 7]), [engine.Knapsacks([1, 1], [2])]).internal()
    )
    best = Incumbent(Packing.empty(problem), 0.0, 0.0, None)
    best.offer_bound(20)
    best.consider(SearchResult(bound=6))
    assert best.bound == 6
    best.offer(Packing.of(problem, np.array([False, True]), np.array([-1, 0])))
    best.consider(SearchResult(bound=8))
    assert (best.bound, best.refuted_bounds) == (20, 1)
    assert "below a solution" in caplog.text
    caplog.clear()


def test_a_false_bound_is_counted_and_never_published(monkeypatch, caplog):
    monkeypatch.setattr(polish, "_search_exactly", lambda *_: SearchResult(bound=1.0))
    instance = fleet_like(40, np.random.default_rng(0), low=1_000, high=40_000)
    solution = engine.solve(instance, repeatable(200_000))
    assert solution.refuted_bounds > 0
    assert solution.upper_bound >= solution.value > 1
    caplog.clear()

from itertools import product

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.exact.cp_sat import search_exactly
from mkcp_engine.search.exact.diving import Diver
from mkcp_engine.search.exact.knapsack import solve_knapsacks
from mkcp_engine.search.exact.surrogate_relaxation import solve_surrogate
from mkcp_engine.verify import verify
from tests.support.instances import BruteForce, random_objective


def run(search, instance, rng):
    problem = Problem.of(instance.internal())
    empty, dual = Packing.empty(problem), pooled_bound(Residual.whole(problem))
    if search == "solve_surrogate":
        found = solve_surrogate(dual, rng, empty, 0.1, Deadline())
    elif search == "dive":
        found = Diver(problem, dual.slot_costs, rng).search(empty, 0.1, Deadline())
    else:
        found = search_exactly(empty, 5.0, Deadline())
    verify(
        problem.instance,
        found.packing.state.selected,
        problem.local_bins(found.packing.state.where),
    )
    return found


@pytest.mark.parametrize("seed", range(5))
def test_the_knapsack_is_exact_for_every_size(seed):
    rng = np.random.default_rng(seed)
    weights, values, sizes = rng.integers(0, 20, 9), rng.random(9), rng.integers(0, 60, 4)
    sets = np.array(list(product([0, 1], repeat=9)))
    best, members = solve_knapsacks(weights, values, sizes)
    assert best == pytest.approx([(sets @ values)[sets @ weights <= size].max() for size in sizes])
    assert members @ values == pytest.approx(best)
    assert (members @ weights <= sizes).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("search", "regions"), [("solve_surrogate", 1), ("dive", 1), ("dive", 2), ("exact", 2)]
)
def test_each_search_comes_close_under_a_true_bound(search, regions, seed):
    rng = np.random.default_rng(seed)
    objective, value = random_objective("modular", 8, rng)
    knapsacks = [
        engine.Knapsacks(rng.integers(5, 60, 8), rng.integers(40, 70, 3)) for _ in range(regions)
    ]
    instance = engine.Instance(objective, knapsacks)
    found, optimum = run(search, instance, rng), BruteForce(instance, value).optimum()
    assert 0.9 * optimum <= found.packing.value <= optimum <= found.bound


@pytest.mark.parametrize(("search", "parts"), [("solve_surrogate", 6), ("dive", 3)])
def test_a_planted_perfect_packing_is_found(search, parts):
    rng = np.random.default_rng(0)
    weights = rng.integers(100, 900, (12, parts))
    knapsacks = engine.Knapsacks(rng.permutation(weights.ravel()), weights.sum(axis=1))
    instance = engine.Instance(engine.Modular(knapsacks.weights[:, 0]), [knapsacks])
    turns = (run(search, instance, rng) for _ in range(4))  # As in the polish, each is a new try.
    assert any(found.packing.value == weights.sum() for found in turns)

"""The exact searches for one bin, and for bins that few sets fill."""

from itertools import product

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.exact.cores import CoreSearch
from mkcp_engine.search.exact.dominance import DominanceSearch
from mkcp_engine.search.exact.knapsack import solve_knapsacks
from mkcp_engine.search.exact.set_packing import pack_sets


def empty(profits, weights, capacities):
    instance = engine.Instance(engine.Modular(profits), [engine.Knapsacks(weights, capacities)])
    return Packing.empty(Problem.of(instance.internal()))


@pytest.mark.parametrize("seed", range(8))
def test_dominance_agrees_with_the_table_at_any_scale_and_over_several_turns(seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 60, 90)
    profits = weights + rng.integers(0, 9, 90) / 4
    optimum = solve_knapsacks(weights, profits, np.array([1000]))[0][0]
    best = empty(profits, weights * 10**9, [1000 * 10**9])
    search = DominanceSearch(best)
    assert search.search(best, 1e-7, Deadline()).packing is None
    found = search.search(best, 10, Deadline())
    assert (found.packing.state.room >= 0).all()
    assert found.packing.value == optimum <= found.bound < optimum + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_core_that_holds_every_item_gives_the_optimum(seed):
    rng = np.random.default_rng(seed)
    weights, profits = rng.integers(1, 20, (10, 3)), rng.integers(1, 30, 10)
    sets = np.array(list(product((0, 1), repeat=10)))
    best = empty(profits, weights, [[50, 50, 50]])
    found = CoreSearch(best.problem).search(best, 1, Deadline())
    assert found.packing.value == (sets @ profits)[(sets @ weights <= 50).all(axis=1)].max()


def test_hidden_triples_are_found():
    rng = np.random.default_rng(0)
    two = rng.integers(26, 37, (2, 40, 6))
    weights = rng.permutation(np.concatenate([*two, 100 - two.sum(axis=0)]))
    best = empty(weights.sum(axis=1), weights, np.full((40, 6), 100))
    found = pack_sets(pooled_bound(Residual.whole(best.problem)), best, 0.05, Deadline())
    assert found.packing.state.selected.all()
    assert (found.packing.state.room == 0).all()

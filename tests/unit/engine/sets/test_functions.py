from itertools import product

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.annealing.cooling import Schedule
from mkcp_engine.search.annealing.guide import build_guide
from mkcp_engine.search.annealing.loop import anneal
from mkcp_engine.search.moves.search_state import SCORE, begin_search
from tests.support.instances import random_objective


def both_parts(count, rng):
    (cover, covered), (rest, earned) = (
        random_objective(k, count, rng) for k in ("coverage", "overlaps")
    )
    return cover + rest, lambda items: covered(items) + earned(items)


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_forms_are_the_multilinear_extension_and_its_gradient(seed):
    rng = np.random.default_rng(seed)
    objective, value = both_parts(6, rng)
    point = np.array([0, 1, *rng.random(4)])

    def extension(at):
        draws = map(np.array, product([False, True], repeat=6))
        return sum(np.where(d, at, 1 - at).prod() * value({*np.flatnonzero(d)}) for d in draws)

    ends = [[np.where(np.arange(6) == item, end, point) for end in (1, 0)] for item in range(6)]
    gradient = [extension(high) - extension(low) for high, low in ends]
    assert objective.internal.extension(point) == pytest.approx(extension(point))
    assert objective.internal.gradient(point, rng) == pytest.approx(gradient, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_incremental_gains_survive_many_moves(seed):
    rng = np.random.default_rng(seed)
    objective, _ = both_parts(40, rng)
    problem = Problem.of(
        engine.Instance(objective, [engine.Knapsacks(rng.integers(1, 9, 40), [30, 40])]).internal()
    )
    packing = Packing.empty(problem)
    guide = build_guide(packing, pooled_bound(Residual.whole(problem)), 1.0)
    search, level = begin_search(packing, rng), Schedule(temperature=1.0).at(0.0, 30.0, 0.0)
    anneal(problem.data, packing.state, guide, search, level, 20_000)
    assert packing.state.selected.any()
    assert packing.state.gains == pytest.approx(objective.internal.gains(packing.state.selected))
    assert search.scores[SCORE] == pytest.approx(packing.value)

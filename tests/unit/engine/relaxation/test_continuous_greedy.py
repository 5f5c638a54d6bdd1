import math

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.relaxation.continuous_greedy import optimise
from mkcp_engine.relaxation.polytope import Polytope
from tests.support.instances import BruteForce, best_vertex, random_objective, random_side


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("objective", "side", "ratio"),
    [
        ("coverage", None, 1 - 1 / math.e),
        ("coverage", "partition", 1 - 1 / math.e),
        ("monotone oracle", "graphic", 1 - 1 / math.e),
        ("overlaps", None, 0.385),
        ("cut oracle", None, 0.385),
    ],
)
def test_the_point_is_feasible_and_worth_its_share_of_the_optimum(objective, side, ratio, seed):
    rng = np.random.default_rng(seed)
    function, value = random_objective(objective, 8, rng)
    constraint, allows = random_side(side, 8, rng)
    weights = rng.integers(1, 9, 8)
    instance = engine.Instance(function, [engine.Knapsacks(weights, [9, 9])], constraint)
    point = optimise(Polytope(best_vertex(instance)[0]), rng, Deadline()).variables
    assert ((point >= 0) & (point <= 1 + 1e-9)).all()
    assert weights @ point <= 18 + 1e-6
    assert (
        instance.objective.internal.extension(point)
        >= ratio * BruteForce(instance, value, allows).optimum()
    )

"""Each rounding returns allowed sets, and holds each item with the right probability."""

from itertools import islice

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.rounding.pipage import pipage
from mkcp_engine.rounding.purging import purge
from mkcp_engine.rounding.sampling import samples
from tests.support.instances import SIDES, random_objective, random_side

COUNT, DRAWS = 10, 1_200


def assert_marginals(draws, expected):
    deviation = np.sqrt(expected * (1 - expected) / len(draws))
    assert (np.abs(np.mean(draws, axis=0) - expected) <= 4 * deviation + 1e-6).all()


def point_inside(allows, rng):
    """A random mixture of maximal allowed sets, and those sets."""
    sets = [set() for _ in range(5)]
    for items in sets:
        for item in rng.permutation(COUNT).tolist():
            items |= {item} if allows(items | {item}) else set()
    corners = np.array([np.isin(range(COUNT), list(items)) for items in sets])
    return (rng.dirichlet(np.ones(5)) @ corners).clip(max=1)


@pytest.mark.parametrize("kind", [None, *SIDES])
def test_samples_are_allowed_and_have_the_marginals_of_the_point(kind):
    rng = np.random.default_rng(len(str(kind)))
    constraint, allows = random_side(kind, COUNT, rng)
    side = engine.Instance(engine.Modular([1] * COUNT), [], constraint).internal().side
    point, delta = point_inside(allows, rng) * (1 if kind else rng.random(COUNT)), 0.05
    count = DRAWS // 4 if "oracle" in str(kind) else DRAWS
    draws = list(islice(samples(side, point, np.zeros(COUNT, bool), delta, rng, Deadline()), count))
    assert all(allows(set(np.flatnonzero(each).tolist())) for each in np.unique(draws, axis=0))
    assert_marginals(draws, (1 - delta) ** 2 * point)


def test_swaps_make_separate_parts_independent():
    side = engine.PartitionMatroid([0, 0, 1, 1], [1, 1]).internal(4)
    draws = samples(
        side, np.full(4, 0.5), np.zeros(4, bool), 0, np.random.default_rng(0), Deadline()
    )
    assert_marginals([each[0] and each[2] for each in islice(draws, DRAWS)], 0.25)


@pytest.mark.parametrize("seed", range(3))
def test_pipage_keeps_marginals_and_cost_and_loses_no_value(seed):
    rng = np.random.default_rng(seed)
    objective, _ = random_objective("coverage", COUNT, rng)
    shares, costs = rng.random(COUNT), rng.integers(0, 9, COUNT) * 1.0
    draws = np.array([pipage(shares, costs, rng) for _ in range(DRAWS)])
    values = [objective.internal.value(each) for each in draws]
    assert_marginals(draws, shares)
    assert (draws @ costs <= shares @ costs + costs.max() + 1e-9).all()
    assert np.mean(values) >= objective.internal.extension(shares) - 3 * np.std(values) / DRAWS**0.5


@pytest.mark.parametrize("kind", ["overlaps", "cut oracle"])
def test_purging_keeps_exactly_the_items_that_lose_nothing_in_order(kind):
    objective, value = random_objective(kind, 30, np.random.default_rng(0))
    problem = Problem.of(engine.Instance(objective, [engine.Knapsacks([1] * 30, [30])]).internal())
    expected = set()
    for item in range(30):
        expected |= {item} if value(expected | {item}) >= value(expected) else set()
    purged = purge(Residual.after(Packing.empty(problem)), np.ones(30, bool))
    assert set(np.flatnonzero(purged)) == expected != set(range(30))

"""No amount that the parser accepts may spoil a solve."""

import itertools
import random

import numpy as np
import pytest

from mkcp_service.planning.translate.scaling import MAX_AMOUNT, scale
from tests.unit.planning.builders import app, best_profit, codes, fleet_of, planned, server

HAIR = "1e-30"


def test_amounts_are_put_in_lowest_terms():
    scaled = scale(np.array([2**60, 2**61]), np.array([2**61 + 2**60 + 5]))
    assert (scaled.weights.tolist(), scaled.capacities.tolist()) == ([1, 2], [3])
    assert (scaled.step, scaled.exact) == (2**60, True)


def test_a_vast_capacity_costs_no_precision():
    scaled = scale(np.array([3, 4], dtype=object), np.array([10**40, 5], dtype=object))
    assert (scaled.capacities.tolist(), scaled.exact) == ([7, 5], True)


@pytest.mark.parametrize("seed", range(20))
def test_rounding_errs_only_on_the_side_that_was_asked_for(seed):
    rng = random.Random(seed)
    demands = np.array([rng.randrange(10**30) for _ in range(5)], dtype=object)
    capacity = max(demands.max(), sum(demands[:3]) + rng.choice([-1, 0, 1]))
    safe, hopeful = (scale(demands, np.array([capacity]), side) for side in (False, True))
    assert not safe.exact
    assert max(safe.weights.max(), safe.capacities.max()) <= MAX_AMOUNT
    for subset in map(np.array, itertools.product([False, True], repeat=5)):
        fits = demands[subset].sum() <= capacity
        assert fits or safe.weights[subset].sum() > safe.capacities[0]
        assert not fits or hopeful.weights[subset].sum() <= hopeful.capacities[0]


def test_a_hair_too_much_does_not_fit():
    apps = [app("a", 5, us=0.5), app("b", 5, us=0.5), app("hair", 1, us=HAIR)]
    plan = planned(fleet_of([server("us-1", 1)], apps))
    assert set(plan.placements) == {"a", "b"}


THIRDS = ["0." + "3" * 30, "0." + "3" * 30, "0." + "3" * 29 + "4"]


def test_amounts_too_fine_for_the_engine_still_fill_a_server_exactly():
    apps = [app(f"a{n}", 1, us=size) for n, size in enumerate(THIRDS)]
    plan = planned(fleet_of([server("us-1", 1)], apps))
    assert plan.profit == 3 <= plan.upper_bound


def test_rounding_disturbs_no_running_app():
    apps = [app(f"a{n}", 1, us=size, on="us-1", pinned=True) for n, size in enumerate(THIRDS)]
    assert planned(fleet_of([server("us-1", 1), server("us-2", 1)], apps)).steps == []


def test_a_giant_app_is_merely_too_large():
    apps = [app("giant", 1e15, us="1e24"), app("a", 1, us="1m")]
    plan = planned(fleet_of([server("us-1", 1)], apps))
    assert (list(plan.placements), codes(plan, "giant")) == (["a"], [("too_large", "us")])


@pytest.mark.parametrize("seed", range(40))
def test_extreme_amounts_and_profits_get_a_plan_and_a_true_bound(seed):
    rng = random.Random(seed)
    amounts = [0, "1e-36", 0.30000000000000004, "1n", 1, "7Ei", 2**53 + 1, 2**53, "1e24"]
    servers = [server(f"us-{n}", rng.choice(amounts)) for n in range(2)]
    apps = [
        app(
            f"a{n}",
            rng.choice([0, 1e-30, 0.1, 1, 1e15]),
            us=rng.choice(amounts),
            on=rng.choice([(), "us-0"]),
        )
        for n in range(5)
    ]
    fleet = fleet_of(servers, apps, policy={"move_cost": rng.choice([0, 1e-30, 1e6])})
    assert planned(fleet, time_limit=0.02).upper_bound >= best_profit(fleet) * (1 - 1e-12)

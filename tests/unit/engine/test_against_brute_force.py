import numpy as np
import pytest

import mkcp_engine as engine
from tests.support.instances import (
    MATROIDS,
    OBJECTIVES,
    SIDES,
    BruteForce,
    random_knapsacks,
    random_objective,
    random_side,
    repeatable,
)

TABLE = [
    *(("modular", side) for side in (None, *SIDES[:-1])),
    *(
        (objective, side)
        for objective in ("coverage", "monotone oracle")
        for side in (None, *MATROIDS)
    ),
    ("overlaps", None),
    ("cut oracle", None),
]
OUTSIDE = [(objective, "tangled") for objective in OBJECTIVES]
OUTSIDE += [("overlaps", "graphic"), ("coverage", "matching"), ("cut oracle", "two partitions")]


def tiny(seed, objective="modular", side=None, *, rules=False, count=8):
    rng = np.random.default_rng(seed)
    function, value = random_objective(objective, count, rng)
    constraint, allows = random_side(side, count, rng)
    knapsacks = [random_knapsacks(count, rng, rules=rules) for _ in range(rng.integers(1, 4))]
    apart = rng.integers(-2, 2, count).clip(-1) if rules else None
    return BruteForce(engine.Instance(function, knapsacks, constraint, apart), value, allows)


def assert_solved(brute, seed):
    optimum = brute.optimum()
    polished = engine.solve(brute.instance, repeatable(400_000, seed=seed))
    rounded = engine.solve(brute.instance, repeatable(polish=False, seed=seed))
    brute.check(polished)
    brute.check(rounded)
    assert polished.value == pytest.approx(optimum)
    assert min(polished.upper_bound, rounded.upper_bound) >= optimum - 1e-9
    return polished


@pytest.mark.parametrize("rules", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_tiny_modular_instance_is_solved_and_proved(seed, rules):
    assert assert_solved(tiny(seed, rules=rules), seed).gap == 0


@pytest.mark.parametrize(("objective", "side"), TABLE + OUTSIDE)
def test_every_cell_reaches_the_optimum_under_a_true_bound(objective, side):
    for seed in range(1 if "oracle" in f"{objective}{side}" else 2):  # Oracles are not compiled.
        assert_solved(tiny(100 + seed, objective, side), seed)


@pytest.mark.parametrize("seed", range(4))
def test_equal_bins_reach_the_optimum_by_pipage_rounding(seed):
    rng = np.random.default_rng(seed)
    function, value = random_objective("coverage", 8, rng)
    instance = engine.Instance(function, [engine.Knapsacks(rng.integers(1, 12, 8), [12, 12])])
    assert assert_solved(BruteForce(instance, value), seed).case == "monotone, equal bins"


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_of_the_relaxations_alone_is_true(seed):
    brute = tiny(
        seed, OBJECTIVES[seed % 5], (None, *SIDES)[seed // 6], rules=seed % 2 == 1, count=7
    )
    assert engine.upper_bound(brute.instance) >= brute.optimum() - 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_weight_classes_never_cut_off_a_tight_packing(seed):
    """Bins are split exactly into items, so all fit, and any overcharge would show."""
    rng = np.random.default_rng(seed)
    capacities = rng.choice(rng.integers(10**3, 10**6, 3) * rng.choice([1, 256]), 20)
    cuts = [np.sort([0, size, *rng.integers(1, size, rng.integers(0, 4))]) for size in capacities]
    weights = np.concatenate([np.diff(each) for each in cuts])
    profits = weights * rng.uniform(0.5, 2, len(weights))
    instance = engine.Instance(engine.Modular(profits), [engine.Knapsacks(weights, capacities)])
    assert engine.upper_bound(instance) >= profits.sum() * (1 - 1e-12)

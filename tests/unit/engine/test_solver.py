import threading

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.search import polish
from tests.support.instances import fleet_like, repeatable


def stage(solution, name):
    return next(each for each in solution.stages if each.name == name)


@pytest.mark.parametrize("sizes", [(32_000, 48_000, 64_000), range(32_000, 128_000)])
def test_the_paper_alone_beats_greedy_on_heavy_items(sizes):
    instance = fleet_like(2_000, np.random.default_rng(1), sizes=sizes)
    solution = engine.solve(instance, repeatable(polish=False))
    assert [each.name for each in solution.stages] == ["greedy", "rounding"]
    assert solution.value == stage(solution, "rounding").value
    assert solution.value > 1.02 * stage(solution, "greedy").value
    assert solution.gap < 0.03


def test_without_polish_greedy_never_stands_in_for_a_finished_pipeline():
    instance = fleet_like(300, np.random.default_rng(2))
    solution = engine.solve(instance, repeatable(polish=False, delta=0.5, max_blocks=1))
    assert solution.value == stage(solution, "rounding").value


def test_a_large_instance_is_solved_through_a_core():
    solution = engine.solve(fleet_like(30_000, np.random.default_rng(3)), repeatable(polish=False))
    assert solution.gap < 0.003


def test_several_resources_are_packed_tightly():
    rng = np.random.default_rng(4)
    weights = rng.integers(1, 40, (600, 1)) * rng.integers(100, 400, (600, 3))
    capacities = rng.choice([20_000, 30_000], (60, 3))
    instance = engine.Instance(
        engine.Modular(weights.sum(axis=1)), [engine.Knapsacks(weights, capacities)]
    )
    solution = engine.solve(instance, repeatable(1_000_000))
    assert solution.gap < 0.04
    assert solution.value > stage(solution, "rounding").value > stage(solution, "greedy").value


def test_a_seed_and_an_iteration_limit_repeat_the_solution():
    instance = fleet_like(500, np.random.default_rng(5), low=1_000, high=40_000)
    one, again, other = (engine.solve(instance, repeatable(200_000, seed=s)) for s in (7, 7, 8))
    assert (one.bins == again.bins).all()
    assert one.upper_bound == again.upper_bound
    assert (one.bins != other.bins).any()


def test_no_time_at_all_still_gives_a_solution_and_a_bound():
    solution = engine.solve(
        fleet_like(500, np.random.default_rng(6)), engine.Parameters(time_limit=0)
    )
    assert 0 <= solution.value < solution.upper_bound < np.inf


def test_the_search_stops_at_the_gap():
    instance = fleet_like(500, np.random.default_rng(7), low=1_000, high=40_000)
    solution = engine.solve(instance, repeatable(10**15, gap=0.05))
    assert solution.gap <= 0.05
    assert "polish" not in [each.name for each in solution.stages]


def test_an_interruption_ends_the_other_threads_too(monkeypatch):
    real = polish.cool

    def interrupted_or_endless(start, dual, schedule, moves, rng, deadline):
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        return real(start, dual, schedule, 10**15, rng, deadline)

    caller = threading.current_thread()
    monkeypatch.setattr(polish, "cool", interrupted_or_endless)
    instance = fleet_like(500, np.random.default_rng(7), low=1_000, high=40_000)
    with pytest.raises(KeyboardInterrupt):
        engine.solve(instance, repeatable())
    assert not [each for each in threading.enumerate() if each.name.startswith("mkcp-engine")]


def test_progress_hears_of_every_stage():
    heard = []
    instance = fleet_like(300, np.random.default_rng(8), low=1_000, high=40_000)
    solution = engine.solve(instance, repeatable(), on_progress=heard.append)
    assert set(solution.stages) <= set(heard)
    assert [each.name for each in solution.stages] == ["greedy", "rounding", "polish"]


def test_a_warm_start_proves_as_much_and_a_foreign_one_does_no_harm():
    instance, other = (fleet_like(1_000, np.random.default_rng(seed)) for seed in (9, 10))
    cold = engine.solve(instance, repeatable(0))
    warm = engine.solve(instance, repeatable(0), warm_start=cold.warm_start)
    assert warm.upper_bound == cold.upper_bound
    for foreign in (engine.solve(other, repeatable(0)).warm_start, "nonsense"):
        bound = engine.solve(instance, repeatable(0), warm_start=foreign).upper_bound
        assert cold.value <= bound <= 1.01 * cold.upper_bound


def test_prices_name_the_scarce_resource():
    knapsacks = engine.Knapsacks([[1, 10]] * 200, [[1_000, 300]] * 3)
    solution = engine.solve(engine.Instance(engine.Modular([20] * 200), [knapsacks]), repeatable())
    assert solution.prices[0] == pytest.approx([0, 2], abs=1e-6)
    assert solution.room_costs == pytest.approx(20)


@pytest.mark.parametrize(
    ("profits", "knapsacks", "value"),
    [
        ([], [engine.Knapsacks([], [5])], 0),
        ([3, -1], [], 3),
        ([3, 4], [engine.Knapsacks([1, 0], [])], 0),
        ([3, 4], [engine.Knapsacks([1, 1], [], needed=[True, False])], 4),
        ([3, 4], [engine.Knapsacks([0, 0], [0])], 7),
        ([0, 0], [engine.Knapsacks([1, 1], [1])], 0),
        ([3, 4], [engine.Knapsacks(np.zeros((2, 0)), np.zeros((1, 0)))], 7),
        ([3, 4, 2], [engine.Knapsacks([2**53, 2**53 - 1, 1], [2**53])], 6),
        ([1e-12, 3e-12], [engine.Knapsacks([2, 2], [3])], 3e-12),
        ([1e90, 3e90], [engine.Knapsacks([2, 2], [3])], 3e90),
    ],
)
def test_edge_cases(profits, knapsacks, value):
    solution = engine.solve(engine.Instance(engine.Modular(profits), knapsacks), repeatable())
    assert solution.value == value <= solution.upper_bound

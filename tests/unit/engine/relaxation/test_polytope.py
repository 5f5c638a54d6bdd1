from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import mkcp_engine as engine
from mkcp_engine.relaxation.grid import Rounding
from mkcp_engine.relaxation.point import blocks_of
from mkcp_engine.relaxation.pricing import best_fillings
from tests.support.instances import best_vertex, fleet_like


@pytest.mark.parametrize("seed", range(5))
def test_pricing_solves_the_unbounded_knapsack(seed):
    prices = np.append(0, np.random.default_rng(seed).random(30) * np.arange(1, 31))
    expected = [0.0]
    for room in range(1, 31):
        expected.append(max(prices[size] + expected[room - size] for size in range(1, room + 1)))
    assert best_fillings(prices)[0] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_column_generation_reaches_the_lp_over_all_configurations(seed):
    rng = np.random.default_rng(seed)
    sizes, profits = rng.choice(np.arange(21, 70), 6, replace=False), rng.integers(10, 99, 18)
    classes, weights = np.repeat(np.eye(6), 3, axis=1), np.repeat(sizes, 3)
    seats = np.array([each for each in product(range(5), repeat=6) if sizes @ each <= 100]).T
    rows = np.block([[classes, -seats], [np.zeros(18), np.ones(seats.shape[1])]])
    costs = np.append(-profits, np.zeros(seats.shape[1]))
    bounds = [(0, 1)] * 18 + [(0, None)] * seats.shape[1]
    full = linprog(costs, rows, np.append(np.zeros(6), 3), bounds=bounds)
    instance = engine.Instance(engine.Modular(profits), [engine.Knapsacks(weights, [100] * 3)])
    _, vertex = best_vertex(instance)
    assert profits @ vertex.variables == pytest.approx(-full.fun, rel=1e-4)


@pytest.mark.parametrize("sizes", [(32_000, 48_000, 64_000), range(40_000, 90_000)])
def test_a_vertex_is_a_point_of_the_extended_partition_polytope(sizes):
    instance = fleet_like(400, np.random.default_rng(0), sizes=sizes)
    program, vertex = best_vertex(instance, max_blocks=40)
    items = program.residual.problem.data.item
    for constraint in range(2):
        total, blocks = np.zeros(400), blocks_of(program, vertex, constraint, 1.0)
        assert len(blocks) <= 40
        for block in blocks:
            total[items[block.slots]] += block.shares
            assert sum(count for count, _ in block.configurations) <= len(block.bins) + 1e-6
            assert all(sum(seats) <= block.capacity for _, seats in block.configurations)
            for weight in block.weights:
                seats = sum(
                    count * sum(s >= weight for s in own) for count, own in block.configurations
                )
                assert block.shares[block.weights >= weight].sum() <= seats + 1e-4
        assert total == pytest.approx(vertex.variables, abs=1e-4)


def test_a_block_of_one_bin_takes_no_gamma_heavy_item():
    instance = engine.Instance(engine.Modular([9, 1, 1]), [engine.Knapsacks([8, 2, 3], [10, 4, 4])])
    assert best_vertex(instance)[1].variables[0] == pytest.approx(1)
    assert best_vertex(instance, gamma=0.5)[1].variables.tolist() == [0, 1, 1]


def test_odd_sets_cut_off_half_a_triangle():
    pentagon = [[3, 4], [4, 5], [5, 6], [6, 7], [7, 3]]
    edges = [[0, 1], [1, 2], [2, 0], *pentagon, [2, 3]]
    instance = engine.Instance(engine.Modular([1] * 8 + [0.5]), [], engine.Matching(edges))
    _, vertex = best_vertex(instance, Rounding.SPLIT)
    assert vertex.variables @ ([1] * 8 + [0.5]) == pytest.approx(3.5)


def test_bins_that_rules_bar_do_not_count_toward_the_bound():
    rules = engine.Eligibility([0] * 50, [0, 1], [[True, False]])
    knapsacks = engine.Knapsacks([1] * 50, [10, 1000], eligibility=rules)
    assert engine.upper_bound(engine.Instance(engine.Modular([1] * 50), [knapsacks])) == 10

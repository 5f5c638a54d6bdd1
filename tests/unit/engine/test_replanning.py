import numpy as np
import pytest

import mkcp_engine as engine
from tests.support.instances import (
    BruteForce,
    fleet_like,
    random_knapsacks,
    random_objective,
    random_side,
    repeatable,
)


def restarted(instance, start, objective=None):
    parts = instance.knapsacks, instance.side_constraint, instance.apart
    return engine.Instance(objective or instance.objective, *parts, start)


def changes(start, items, assignments):
    """The cost of a solution and the items that it disrupts, for a start that is valid."""
    cost, disrupted = 0.0, set()
    for item in np.flatnonzero((start.bins >= 0).any(axis=0)).tolist():
        moves = sum(own.get(item, -1) != start.bins[t, item] for t, own in enumerate(assignments))
        cost += moves * start.move_costs[item] if item in items else start.evict_costs[item]
        disrupted |= {item} if moves else set()
    return cost, disrupted


@pytest.mark.parametrize("seed", range(14))
def test_the_best_net_value_within_pins_and_budget_is_found(seed):
    rng, count = np.random.default_rng(seed), 6
    knapsacks = [random_knapsacks(count, rng) for _ in range(2)]
    side, allows = random_side([None, "uniform", "graphic"][seed % 3], count, rng)
    earlier = engine.Instance(random_objective("modular", count, rng)[0], knapsacks, side)
    bins = engine.solve(earlier, repeatable(polish=False)).bins
    costs = rng.integers(0, 4, count), rng.integers(0, 10, count)
    start = engine.Start(bins, *costs, max_disrupted=seed % 4, pinned=rng.random(count) < 0.2)
    objective, value = random_objective(["modular", "overlaps"][seed % 2], count, rng)
    brute = BruteForce(restarted(earlier, start, objective), value, allows)

    def net(items, assignments):
        cost, disrupted = changes(start, items, assignments)
        is_allowed = len(disrupted) <= start.max_disrupted and not start.pinned[[*disrupted]].any()
        return value(items) - cost if is_allowed else -np.inf

    solution = engine.solve(brute.instance, repeatable(400_000))
    found = brute.check(solution)
    assert net(*found) == max(net(*each) for each in brute.solutions())
    assert solution.cost == pytest.approx(changes(start, *found)[0], abs=1e-5)
    assert solution.disrupted == len(changes(start, *found)[1])
    assert solution.upper_bound >= brute.optimum()


@pytest.mark.parametrize("seed", range(20))
def test_any_start_however_broken_gives_a_valid_solution(seed):
    rng, count = np.random.default_rng(seed), 12
    knapsacks = [random_knapsacks(count, rng, rules=True) for _ in range(2)]
    bins = [rng.integers(engine.LOST_BIN, len(each.capacities), count) for each in knapsacks]
    start = engine.Start(bins, np.ones(count), np.ones(count), seed % 3, rng.random(count) < 0.3)
    objective, value = random_objective(["modular", "coverage", "cut oracle"][seed % 3], count, rng)
    side, allows = random_side([None, "laminar", "graphic", "matching"][seed % 4], count, rng)
    instance = engine.Instance(objective, knapsacks, side, rng.integers(-1, 4, count), start)
    solution = engine.solve(instance, repeatable(polish=seed % 5 > 0))
    BruteForce(instance, value, allows).check(solution)
    assert solution.disrupted <= seed % 3


@pytest.mark.parametrize("budget", [0, 3, 30])
def test_annealing_keeps_to_the_budget_and_the_pins(budget):
    rng = np.random.default_rng(budget)
    instance = fleet_like(400, rng, low=2_000, high=30_000)
    poor = restarted(instance, None, engine.Modular(rng.random(400)))
    bins = engine.solve(poor, repeatable(polish=False)).bins
    start = engine.Start(bins, max_disrupted=budget, pinned=rng.random(400) < 0.3)
    solution = engine.solve(restarted(instance, start), repeatable(200_000))
    changed = (solution.bins != bins).any(axis=0) & (bins[0] >= 0)
    assert budget // 2 <= changed.sum() == solution.disrupted <= budget
    assert not (changed & start.pinned).any()
    assert solution.held_back


def test_a_free_move_is_made_only_for_a_gain():
    instance = fleet_like(300, np.random.default_rng(0), low=100, high=900, sizes=(5_000,))
    roomy = [engine.Knapsacks(each.weights, each.capacities * 3) for each in instance.knapsacks]
    first = engine.solve(engine.Instance(instance.objective, roomy), repeatable())
    again = engine.Instance(instance.objective, roomy, start=engine.Start(first.bins))
    assert (engine.solve(again, repeatable(seed=1)).bins == first.bins).all()


def test_a_pinned_item_gives_way_last():
    start = engine.Start([[0, 0, 0]], max_disrupted=0, pinned=[False, True, False])
    shrunken = engine.Knapsacks([4, 4, 4], [9])
    solution = engine.solve(engine.Instance(engine.Modular([5, 1, 3]), [shrunken], start=start))
    assert solution.selected.tolist() == [True, True, False]
    assert solution.disrupted == 0


def test_an_overfull_bin_sheds_the_item_that_has_somewhere_to_go():
    knapsacks = engine.Knapsacks([3, 8], [10, 3])
    start = engine.Start([[0, 0]], max_disrupted=0)
    solution = engine.solve(engine.Instance(engine.Modular([9, 1]), [knapsacks], start=start))
    assert solution.bins.tolist() == [[1, 0]]


def test_small_items_are_moved_to_let_large_valuable_ones_in():
    """Every bin has a hole of 4. Fillers fit those, but two moves make room for a better item."""
    bins, running = 400, np.repeat(np.arange(400), 3)
    weights = np.concatenate([np.full(3 * bins, 2), np.full(bins, 4), np.full(bins, 8)])
    profits = weights * np.repeat([2.0, 1.0, 1.5], [3 * bins, bins, bins])
    where = np.append(running, np.full(2 * bins, engine.NO_BIN))
    start = engine.Start([where], 0.01 * profits, 0.1 * profits, max_disrupted=600)
    instance = engine.Instance(
        engine.Modular(profits), [engine.Knapsacks(weights, [10] * bins)], start=start
    )
    solution = engine.solve(instance, repeatable(900_000))
    assert solution.selected[-bins:].sum() > bins // 3
    assert solution.disrupted <= 600

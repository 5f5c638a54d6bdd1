"""Residual instances, and the enumeration of Algorithm 3."""

import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.rounding.enumeration import residuals
from tests.support.instances import BruteForce, random_objective, repeatable


def guesses(instance, xi, threshold=0.0):
    return list(
        residuals(Packing.empty(Problem.of(instance.internal())), threshold, xi, Deadline())
    )


@pytest.mark.parametrize("objective", ["modular", "coverage", "overlaps"])
@pytest.mark.parametrize("seed", range(3))
def test_some_guess_of_xi_items_keeps_the_optimum(seed, objective):
    rng, xi = np.random.default_rng(seed), 2
    function, value = random_objective(objective, 5, rng)
    knapsacks = [engine.Knapsacks(rng.integers(2, 8, 5), rng.integers(7, 12, 2)) for _ in range(2)]
    instance = engine.Instance(function, knapsacks)
    optima = []
    for residual in guesses(instance, xi)[1:]:
        guessed, free = (
            set(np.flatnonzero(each)) for each in (residual.base.state.selected, residual.free)
        )
        assert 1 <= len(guessed) <= xi
        assert all(
            value(guessed | {i}) - value(guessed) <= value(guessed) / len(guessed) for i in free
        )
        assert (residual.capacities >= 0).all()
        left = [
            engine.Knapsacks(each.weights, room)
            for each, room in zip(knapsacks, np.split(residual.capacities, 2), strict=True)
        ]
        rest = BruteForce(
            engine.Instance(function, left), lambda s, g=guessed: value(s | g), free.issuperset
        )
        optima += [rest.optimum()] if len(guessed) == xi else [value(guessed)]
    assert max(optima) == BruteForce(instance, value).optimum()


def test_valuable_items_come_first_and_symmetric_bins_are_skipped():
    instance = engine.Instance(engine.Modular([5, 9, 1]), [engine.Knapsacks([4, 4, 4], [8, 8, 8])])
    found = [each.base.state.where.tolist() for each in guesses(instance, 3, threshold=2)]
    assert found[:3] == [[-1, -1, -1], [-1, 0, -1], [0, 0, -1]]
    assert sorted(found[3:]) == [[0, -1, -1], [1, 0, -1]]


def test_an_item_that_cannot_join_costs_no_assignments():
    """It has 20 unlike bins in each of 12 constraints, and its group is full."""
    knapsacks = [engine.Knapsacks([1], range(10, 30)) for _ in range(12)]
    instance = engine.Instance(engine.Modular([9]), knapsacks, engine.GroupLimits([[0]], [0]))
    assert len(guesses(instance, 1)) == 1


def test_enumeration_ends_at_the_deadline():
    instance = engine.Instance(engine.Modular([9]), [engine.Knapsacks([1], range(10, 30))] * 12)
    empty = Packing.empty(Problem.of(instance.internal()))
    assert len(list(residuals(empty, 0.0, 1, Deadline.after(0)))) == 1


def test_enumeration_places_what_the_gamma_polytope_cannot():
    instance = engine.Instance(engine.Modular([90, 1, 1]), [engine.Knapsacks([9, 2, 2], [10])])
    assert engine.solve(instance, repeatable(polish=False, gamma=0.3, guesses=1)).value == 2
    assert engine.solve(instance, repeatable(polish=False, gamma=0.3)).value == 90

"""Instances by slots, which can say more than the public classes: several copies of an item in
one constraint, and bins in which an item may stay though it could not enter."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

import mkcp_engine as engine
from mkcp_engine.api.slots import Constraint, SlotInstance, StartPolicy
from mkcp_engine.solver import bound_slots, solve_slots
from tests.support.instances import repeatable


def with_copies(rng, count, bins):
    """Each item has one or two copies. Half of the slots run, and most of those may stay."""
    items = np.repeat(np.arange(count), rng.integers(1, 3, count))
    running = rng.random(count) < 0.5
    origins = np.where(running[items], rng.integers(0, bins, len(items)), engine.NO_BIN)
    constraint = Constraint(
        items=items,
        copies=np.append(0, items[1:] == items[:-1]),
        weights=rng.integers(1, 7, (count, 1))[items],
        capacities=rng.integers(5, 12, (bins, 1)),
        origins=origins,
        slot_kinds=rng.integers(0, 2, count)[items],
        bin_kinds=rng.integers(0, 2, bins),
        allowed=csr_array(np.array([[1.0, 1], [1, 0]])),
        closed=np.zeros(bins, bool),
        may_stay=(origins >= 0) & (rng.random(len(items)) < 0.9),
        keys=np.where(rng.random(count) < 0.5, np.arange(count), -1)[items],
    )
    profits, free = rng.integers(1, 50, count), np.zeros(count)
    start = StartPolicy(running, np.zeros(count, bool), free, free, None)
    side = engine.GroupLimits([], []).internal(count)
    return SlotInstance(count, engine.Modular(profits).internal, side, (constraint,), start)


def optimum(instance):
    (own,), best = instance.constraints, 0
    choices = [
        [-1]
        + [
            bin_
            for bin_, kind in enumerate(own.bin_kinds)
            if (stays if bin_ == origin else own.allowed[slot_kind, kind])
        ]
        for origin, stays, slot_kind in zip(own.origins, own.may_stay, own.slot_kinds, strict=True)
    ]
    for where in map(np.array, product(*choices)):
        placed = where >= 0
        loads = np.bincount(where[placed], own.weights[placed, 0], len(own.capacities))
        keys = [pair for pair in zip(where, own.keys, strict=True) if min(pair) >= 0]
        if (loads <= own.capacities[:, 0]).all() and len(set(keys)) == len(keys):
            whole = np.bincount(own.items[~placed], minlength=instance.item_count) == 0
            best = max(best, instance.objective.profits[whole].sum())
    return best


@pytest.mark.parametrize("seed", range(12))
def test_copies_and_stayers_reach_the_optimum_under_a_true_bound(seed):
    instance = with_copies(np.random.default_rng(seed), 4, 3)
    best = optimum(instance)
    assert solve_slots(instance, repeatable()).figures.value == best
    assert solve_slots(instance, repeatable(polish=False)).figures.upper_bound >= best
    assert bound_slots(instance, 10) >= best


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [25, 600])
def test_every_search_keeps_copies_valid_and_within_the_budget(seed, count):
    rng = np.random.default_rng(seed)
    instance = with_copies(rng, count, count // 3)
    start = replace(instance.start, pinned=rng.random(count) < 0.1, max_disrupted=count // 20)
    solution = solve_slots(replace(instance, start=start), repeatable(200_000, look_ahead=True))
    assert solution.figures.value > solution.figures.stages[0].value  # and it passed the check
    assert solution.figures.disrupted <= count // 20

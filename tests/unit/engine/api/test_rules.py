"""Bundles, spreads, quotas and priorities, through the library."""

import itertools
import random
from collections import Counter

import numpy as np
import pytest

from mkcp_engine import (
    NO_BIN,
    Bundles,
    Instance,
    InvalidInputError,
    Knapsacks,
    Modular,
    Parameters,
    Quotas,
    Spread,
    Start,
    ValueOracle,
    solve,
    upper_bound,
)

QUICK = Parameters(time_limit=None, iterations=20_000)
GROUPS = [-1, -1, 0, 0, 0, 1, 1, -1]  # Items 0 and 1 are the heads.
NEEDED, DOMAINS = [False] * 2 + [True] * 6, [0, 0, 1]


class Tiny:
    def __init__(self, seed):
        rng = random.Random(seed)
        self.profits = [rng.randint(0, 9) for _ in GROUPS]
        self.weights = [rng.randint(1, 4) * needs for needs in NEEDED]
        self.capacities = [rng.randint(2, 6) for _ in DOMAINS]
        self.least, self.caps = [rng.randint(1, 3), rng.randint(1, 2)], [rng.randint(1, 2), 1]
        self.quota, levels = rng.randint(4, 14), [rng.randint(0, seed % 2) for _ in range(3)]
        self.priorities = np.array([*levels[:2], *(levels[group] for group in GROUPS[2:])])

    def instance(self):
        spreads = [Spread(GROUPS, self.caps, DOMAINS)]
        return Instance(
            Modular(self.profits),
            [Knapsacks(self.weights, self.capacities, NEEDED, spreads=spreads)],
            bundles=Bundles(GROUPS, [0, 1], self.least),
            quotas=Quotas([self.weights], [self.quota]),
            priorities=self.priorities,
        )

    def values(self, bins):
        """By priority, from the highest. None if these bins of the members break a rule."""
        used = [(item, own) for item, own in enumerate(bins, 2) if own != NO_BIN]
        loads = np.bincount([own for _, own in used], [self.weights[i] for i, _ in used], 3)
        counts = Counter(GROUPS[item] for item, _ in used if GROUPS[item] >= 0)
        crowds = Counter((GROUPS[item], DOMAINS[own]) for item, own in used if GROUPS[item] >= 0)
        if (
            (loads > self.capacities).any()
            or loads.sum() > self.quota
            or any(count < self.least[group] for group, count in counts.items())
            or any(count > self.caps[group] for (group, _), count in crowds.items())
        ):
            return None
        items = [*counts, *(item for item, _ in used)]
        return [sum(self.profits[i] for i in items if self.priorities[i] == p) for p in (1, 0)]


@pytest.mark.parametrize("seed", range(12))
def test_a_solution_is_valid_and_the_highest_priority_gets_its_optimum(seed):
    tiny = Tiny(seed)
    every = list(filter(None, map(tiny.values, itertools.product(range(-1, 3), repeat=6))))
    solution = solve(tiny.instance(), QUICK)
    found = tiny.values(solution.bins[0, 2:])
    assert sum(found) == solution.value
    assert found == max(every) if len(set(tiny.priorities)) == 1 else found[0] == max(every)[0]
    assert upper_bound(tiny.instance()) >= max(map(sum, every)) <= solution.upper_bound
    assert [tier.value for tier in solution.tiers] in ([], found)


def test_a_floor_keeps_members_that_a_richer_item_would_displace():
    def kept(floor):
        instance = Instance(
            Modular([0, 1, 1, 50, 50]),
            [Knapsacks([0, 1, 1, 1, 1], [2], [False, True, True, True, True])],
            start=Start([[NO_BIN, 0, 0, NO_BIN, NO_BIN]]),
            bundles=Bundles([-1, 0, 0, -1, -1], [0], [1], [floor]),
        )
        return solve(instance, QUICK).selected[1:3].sum()

    assert [kept(floor) for floor in (0, 1, 2)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"bundles": Bundles([-1, 0, -1], [2], [1])}, "item 2 is a head"),
        ({"bundles": Bundles([0, -1, -1], [0], [1])}, "item 0 is a head"),
        ({"bundles": Bundles([-1, 0], [0], [1])}, "groups"),
        ({"bundles": Bundles([-1, 0, 0], [0], [1]), "priorities": [0, 0, 1]}, "another priority"),
        ({"quotas": Quotas([[1, 1]], [1])}, "quotas' weights"),
        ({"priorities": [0, 0.5, 1]}, "priorities"),
        ({"priorities": [0, 0, 1], "objective": ValueOracle(len)}, "built-in objective"),
    ],
)
def test_bad_rules_are_refused(rules, message):
    knapsacks = [Knapsacks([0, 1, 1], [2], [False, True, True])]
    with pytest.raises(InvalidInputError, match=message):
        Instance(**{"objective": Modular([1, 1, 1]), "knapsacks": knapsacks} | rules)

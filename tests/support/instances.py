"""Seeded engine instances, and brute force in plain Python to hold the engine against."""

from dataclasses import dataclass
from itertools import combinations, product

import networkx as nx
import numpy as np

import mkcp_engine as engine
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.grid import Rounding
from mkcp_engine.relaxation.polytope import Polytope
from mkcp_engine.relaxation.program import Program

OBJECTIVES = ("modular", "coverage", "overlaps", "monotone oracle", "cut oracle")
MATROIDS = ("uniform", "partition", "laminar", "graphic", "oracle")
SIDES = (*MATROIDS, "two partitions", "graphic and oracle", "matching", "tangled")


def repeatable(iterations=20_000, **others):
    """Parameters that do the same on a busy machine."""
    settings = {"time_limit": None, "iterations": iterations, "gap": 0, "guesses": 2, "samples": 2}
    return engine.Parameters(**settings | others)


def random_objective(kind, count, rng):
    """The engine's objective, and the same function on a plain set."""
    profits = rng.integers(1, 60, count)
    covers = [set(rng.choice(count, 3).tolist()) for _ in range(count)]
    values = rng.integers(0, 40, count)
    pairs = [rng.choice(count, 2, replace=False).tolist() for _ in range(2 * count)]
    losses = rng.integers(0, 30, len(pairs))

    def earned(items):
        return float(sum(profits[item] for item in items))

    def covered(items):
        return float(sum(values[element] for element in set().union(*(covers[i] for i in items))))

    def lost(items):
        return float(
            sum(loss for pair, loss in zip(pairs, losses, strict=True) if {*pair} <= items)
        )

    def cut(items):
        return float(
            sum(w for pair, w in zip(pairs, losses, strict=True) if len({*pair} & items) == 1)
        )

    def concave(items):
        return 5 + earned(items) ** 0.5

    overlaps = engine.Modular(profits) + engine.Overlaps(pairs, losses)
    return {
        "modular": (engine.Modular(profits), earned),
        "coverage": (engine.Coverage(covers, values), covered),
        "overlaps": (overlaps, lambda items: earned(items) - lost(items)),
        "monotone oracle": (engine.ValueOracle(concave, monotone=True), concave),
        "cut oracle": (engine.ValueOracle(cut), cut),
    }[kind]


def random_side(kind, count, rng):
    """The engine's side constraint, and the same test on a plain set."""
    edges = [rng.choice(count // 2 + 1, 2, replace=False).tolist() for _ in range(count)]
    parts = [np.arange(count) % 3, np.arange(count) // 3]
    vectors = rng.integers(0, 2, (count, 4))
    nested = [range(count), range(count // 2), range(2), range(count // 2, count)]
    tangled = [rng.choice(count, 4, replace=False).tolist() for _ in range(5)]

    def within(groups, limits):
        pairs = list(zip(groups, limits, strict=True))
        return lambda items: all(len(items & {*group}) <= limit for group, limit in pairs)

    def partition(labels, limit):
        groups = [np.flatnonzero(labels == part).tolist() for part in range(labels.max() + 1)]
        limits = [limit] * len(groups)
        return engine.PartitionMatroid(labels, limits), within(groups, limits)

    def is_forest(items):
        return not items or nx.is_forest(nx.MultiGraph([edges[item] for item in items]))

    def is_free(items):
        return not items or bool(np.linalg.matrix_rank(vectors[list(items)]) == len(items))

    def is_matching(items):
        return len({end for item in items for end in edges[item]}) == 2 * len(items)

    def both(one, other):
        return engine.MatroidIntersection(one[0], other[0]), lambda s: one[1](s) and other[1](s)

    graphic = engine.GraphicMatroid(edges), is_forest
    oracle = engine.OracleMatroid(is_free), is_free
    return {
        None: (None, lambda items: True),
        "uniform": (engine.UniformMatroid(3), lambda items: len(items) <= 3),
        "partition": partition(parts[0], 1),
        "laminar": (engine.LaminarMatroid(nested, [4, 2, 1, 3]), within(nested, [4, 2, 1, 3])),
        "graphic": graphic,
        "oracle": oracle,
        "two partitions": both(partition(parts[0], 2), partition(parts[1], 1)),
        "graphic and oracle": both(graphic, oracle),
        "matching": (engine.Matching(edges), is_matching),
        "tangled": (engine.GroupLimits(tangled, [2] * 5), within(tangled, [2] * 5)),
    }[kind]


def random_knapsacks(count, rng, *, rules=False):
    """A few bins, on a scale that is sometimes finer than the LP's grid."""
    bins, resources, scale = rng.integers(1, 4), rng.integers(1, 3), rng.choice([1, 1, 97, 10**9])
    weights = rng.integers(0, 12 * scale, (count, resources))
    capacities = rng.integers(6 * scale, 20 * scale, (bins, resources))
    if not rules:
        return engine.Knapsacks(weights, capacities)
    kinds = rng.integers(0, 2, count), rng.integers(0, 2, bins)
    eligibility = engine.Eligibility(*kinds, [[True, True], [True, False]])
    needed, closed = rng.random(count) < 0.8, rng.random(bins) < 0.2
    return engine.Knapsacks(weights, capacities, needed, eligibility, closed)


def fleet_like(count, rng, *, low=17_000, high=60_000, sizes=(32_000, 48_000, 64_000), regions=2):
    """Demand of twice the capacity, and profits that follow size."""
    weights = rng.integers(low, high, (regions, count))
    bin_count = int(count * (low + high) / 4 / np.mean(sizes))
    knapsacks = [engine.Knapsacks(row, rng.choice(sizes, bin_count)) for row in weights]
    profits = weights.sum(axis=0) * rng.uniform(0.009, 0.011, count)
    return engine.Instance(engine.Modular(profits), knapsacks)


def best_vertex(instance, rounding=Rounding.UP, **parameters):
    problem = Problem.of(instance.internal())
    residual = Residual.after(Packing.empty(problem))
    program = Program(residual, rounding, engine.Parameters(**parameters))
    return program, Polytope(program).maximise(problem.first_gains, Deadline())


@dataclass
class BruteForce:
    instance: engine.Instance
    value: object
    allows: object = lambda items: True

    def is_valid(self, index, assignment):
        """Whether a dict of items to bins obeys constraint `index`."""
        knapsacks, start = self.instance.knapsacks[index], self.instance.start
        rules = knapsacks.eligibility
        for bin_ in set(assignment.values()):
            items = [item for item, own in assignment.items() if own == bin_]
            tags = [self.instance.apart[item] for item in items if self.instance.apart[item] >= 0]
            stays = start is not None and (start.bins[index, items] == bin_).all()
            if not (
                (knapsacks.weights[items].sum(axis=0) <= knapsacks.capacities[bin_]).all()
                and rules.allowed[rules.item_kinds[items], rules.bin_kinds[bin_]].all()
                and len(tags) == len(set(tags))
                and (stays or not knapsacks.closed[bin_])
            ):
                return False
        return True

    def assignments(self, index, items):
        knapsacks, found = self.instance.knapsacks[index], [{}]
        for item in (item for item in items if knapsacks.needed[item]):
            longer = (
                each | {item: bin_} for each in found for bin_ in range(len(knapsacks.capacities))
            )
            found = [each for each in longer if self.is_valid(index, each)]
        return found

    def allowed_sets(self):
        everything = range(self.instance.item_count)
        sets = (
            set(each)
            for size in range(len(everything) + 1)
            for each in combinations(everything, size)
        )
        return sorted(filter(self.allows, sets), key=self.value, reverse=True)

    def solutions(self):
        for items in self.allowed_sets():
            choices = [self.assignments(t, items) for t in range(len(self.instance.knapsacks))]
            yield from ((items, assignments) for assignments in product(*choices))

    def optimum(self):
        constraints = range(len(self.instance.knapsacks))
        sets = (s for s in self.allowed_sets() if all(self.assignments(t, s) for t in constraints))
        return self.value(next(sets))

    def check(self, solution):
        """Assert that a solution is valid and honest, and return its items and assignments."""
        items = set(np.flatnonzero(solution.selected).tolist())
        assignments = [{i: int(b) for i, b in enumerate(row) if b >= 0} for row in solution.bins]
        for index, knapsacks in enumerate(self.instance.knapsacks):
            assert set(assignments[index]) == {item for item in items if knapsacks.needed[item]}
            assert self.is_valid(index, assignments[index])
        assert self.allows(items)
        assert abs(solution.value - self.value(items)) < 1e-9
        return items, assignments

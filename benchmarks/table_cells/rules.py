"""Made-up side constraints, each with its own test beside the form that the engine is given.

Each allows about a third of the apps, which is also about what the servers hold.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from networkx.utils import UnionFind

import mkcp_engine as engine
from benchmarks.rivals.problem import Ints


@dataclass(frozen=True)
class Rule:
    for_engine: object
    allows: Callable[[Collection[int]], bool]


def no_rule(count: int, rng: np.random.Generator) -> Rule:
    return Rule(None, lambda apps: True)


def variants(count: int, rng: np.random.Generator) -> Rule:
    """Multiple choice: one of each three apps."""
    return _partition(rng.permutation(count) // 3, 1)


def nested_quotas(count: int, rng: np.random.Generator) -> Rule:
    """Teams within tenants within resellers, each level a little tighter than the one below."""
    seats = rng.permutation(count)
    levels = [(seats // size, limit) for size, limit in ((5, 2), (50, 17), (500, 160))]
    groups, limits = [], []
    for parts, limit in levels:
        groups += [np.flatnonzero(parts == part).tolist() for part in range(parts.max() + 1)]
        limits += [limit] * (parts.max() + 1)
    return Rule(
        engine.LaminarMatroid(groups, limits),
        lambda apps: all(_within(parts, limit, apps) for parts, limit in levels),
    )


def quotas_by_oracle(count: int, rng: np.random.Generator) -> Rule:
    allows = nested_quotas(count, rng).allows
    return Rule(engine.OracleMatroid(allows), allows)


def variants_and_quotas(count: int, rng: np.random.Generator) -> Rule:
    first, second = variants(count, rng), _partition(rng.permutation(count) // 10, 3)
    return Rule(
        engine.MatroidIntersection(first.for_engine, second.for_engine),
        lambda apps: first.allows(apps) and second.allows(apps),
    )


def forest(count: int, rng: np.random.Generator) -> Rule:
    edges = _local_edges(count, math.ceil(count / 3), rng)

    def allows(apps: Collection[int]) -> bool:
        trees = UnionFind()
        for one, other in edges[list(apps)].tolist():
            if trees[one] == trees[other]:
                return False
            trees.union(one, other)
        return True

    return Rule(engine.GraphicMatroid(edges), allows)


def matching(count: int, rng: np.random.Generator) -> Rule:
    edges = _local_edges(count, math.ceil(0.75 * count), rng)
    return Rule(engine.Matching(edges), lambda apps: _within(edges, 1, apps))


def _local_edges(count: int, vertex_count: int, rng: np.random.Generator) -> Ints:
    """Between near neighbours on a ring, which makes many short cycles, odd ones among them."""
    tails = rng.integers(vertex_count, size=count)
    return np.column_stack([tails, (tails + rng.integers(1, 5, size=count)) % vertex_count])


def _partition(parts: Ints, limit: int) -> Rule:
    matroid = engine.PartitionMatroid(parts, [limit] * (parts.max() + 1))
    return Rule(matroid, lambda apps: _within(parts, limit, apps))


def _within(parts: Ints, limit: int, apps: Collection[int]) -> bool:
    rows = np.fromiter(apps, np.int64, len(apps))
    return bool(np.bincount(parts[rows].ravel()).max(initial=0) <= limit)

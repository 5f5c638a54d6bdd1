"""Pools: bins that share one price for each amount of each resource.

With one resource, a bin is just an amount of room, so one pool serves a whole constraint. With
several resources, or with rules that bar many items from many bins, unlike bins get own pools.
"""

from dataclasses import dataclass

import numpy as np

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.grid import Grid, Rounding
from mkcp_engine.relaxation.leveling import level_if_needed

_MOST_POOLS = 24
_MOST_KNOTS = 256
_KNOTS_BESIDE_LOGIC = 128  # Groups, markets and overlaps make each solve slower, or many.
_MOST_KNOT_ROWS = 1024
_BARRED_SHARE = 0.1  # Below this share of slots with a rule, the packing alone deals with rules.


@dataclass(frozen=True, eq=False)
class Pool:
    constraint: int
    bins: Ints
    capacities: Ints  # by bin and resource, leveled if they had to be
    grids: tuple[Grid, ...]
    slots: Ints  # the constraint's candidates
    takes: Bools  # which of `slots` may fit one of the bins
    rounding: Rounding

    def classed_weights(self, grid: Grid, weights: Ints) -> Ints:
        return grid.classed_weights(weights[:, grid.resource], self.rounding)

    def classed_capacities(self, grid: Grid) -> Ints:
        return grid.classed_capacities(self.capacities[:, grid.resource], self.rounding)


def build_pools(
    residual: Residual, rounding: Rounding, parameters: Parameters, is_coarse: bool
) -> list[list[Pool]]:
    """The pools of each constraint. Those for a plan are leveled, and obey γ."""
    problem, first_row = residual.problem, 0
    pools: list[list[Pool]] = []
    for constraint in range(problem.constraint_count):
        slots = residual.candidate_slots(constraint)
        weights = problem.data.weights[slots]
        resources = np.flatnonzero(weights.any(axis=0)) if weights.any() else np.zeros(1, np.int64)
        families = _families(residual, constraint, slots, resources) if len(slots) else []
        grid_count = max(1, problem.constraint_count * len(families) * len(resources))
        knots = max(1, min(_MOST_KNOTS, _MOST_KNOT_ROWS // grid_count))
        knots = knots if len(families) == 1 else max(1, knots // 2)
        knots = knots if problem.is_plain else min(knots, _KNOTS_BESIDE_LOGIC)
        knots = 1 if is_coarse else knots
        is_scalar = len(resources) == 1
        classing = rounding if is_scalar and len(families) == 1 else Rounding.SPLIT
        pools.append([])
        for bins in families:
            capacities = residual.capacities[bins]
            if rounding is Rounding.UP and is_scalar:
                lone = resources[0]
                capacities[:, lone] = level_if_needed(capacities[:, lone], parameters.max_blocks)
            takes = problem.data.eligibility.reaches(slots, bins)
            gamma = parameters.gamma if rounding is Rounding.UP else 1.0
            takes &= (weights <= _heaviest_allowed(capacities, gamma)).all(axis=1)
            grids = []
            for resource in resources.tolist():
                amounts = weights[takes, resource], capacities[:, resource]
                grids.append(Grid.fitted(resource, *amounts, knots, first_row))
                first_row += grids[-1].size
            pool = Pool(constraint, bins, capacities, tuple(grids), slots, takes, classing)
            pools[-1].append(pool)
    return pools


def _heaviest_allowed(capacities: Ints, gamma: float) -> Floats:
    """A bin that is a block by itself takes only γ-light items."""
    if gamma < 1:
        distinct, counts = np.unique(capacities, axis=0, return_counts=True)
        return np.asarray((distinct * np.where(counts == 1, gamma, 1.0)[:, None]).max(axis=0))
    return np.asarray(capacities.max(axis=0), np.float64)


def _families(residual: Residual, constraint: int, slots: Ints, resources: Ints) -> list[Ints]:
    problem = residual.problem
    bins = problem.bins_of(constraint)
    traits: list[Floats] = [np.zeros(len(bins))]
    if len(resources) > 1:
        capacities = residual.capacities[bins][:, resources]
        sizes = capacities / np.maximum(1, capacities.max(axis=0))
        traits += [*np.log(sizes + 0.01).T]
    shares, rows = problem.data.eligibility.barriers(slots, bins, _MOST_POOLS)
    if shares[0] > _BARRED_SHARE:
        traits += [row * 10.0 * share for row, share in zip(rows, shares[1:], strict=True)]
    return [bins[members] for members in _cluster(np.column_stack(traits))]


def _cluster(traits: Floats) -> list[Ints]:
    """Halve the most varied cluster until all are uniform, or there are enough."""

    def variety(members: Ints) -> Floats:
        own = traits[members]
        spread: Floats = own.var(axis=0) * len(members) * (np.ptp(own, axis=0) > 1e-9)
        return spread

    clusters = [np.arange(len(traits))]
    varieties = [variety(clusters[0])]
    while len(clusters) < _MOST_POOLS:
        widest = int(np.argmax([spread.max() for spread in varieties]))
        if varieties[widest].max() == 0:
            break
        members = clusters.pop(widest)
        trait = traits[members, varieties.pop(widest).argmax()]
        halves = [members[trait <= trait.mean()], members[trait > trait.mean()]]
        clusters += halves
        varieties += map(variety, halves)
    return clusters

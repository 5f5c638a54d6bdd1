"""A vertex in the paper's terms: x, and for each block j its share yʲ and its configurations z."""

from dataclasses import dataclass

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints, offsets
from mkcp_engine.relaxation.configurations import Configuration, apply_cuts
from mkcp_engine.relaxation.grid import FLUID_KNOTS, Grid
from mkcp_engine.relaxation.master import Vertex
from mkcp_engine.relaxation.pools import Pool
from mkcp_engine.relaxation.program import Program

_NOTHING = 1e-7


@dataclass(frozen=True, eq=False)
class Block:
    """Bins of one capacity. The paper has one weight, so `resource` is the dearest one."""

    bins: Ints
    resource: int
    capacity: int
    slots: Ints  # the support of yʲ, heaviest first
    weights: Ints
    shares: Floats  # yʲ
    configurations: list[tuple[float, list[int]]]  # how many bins, and the sizes of their seats


def blocks_of(program: Program, vertex: Vertex, constraint: int, gamma: float) -> list[Block]:
    pools, data = program.pools[constraint], program.residual.problem.data
    if not pools:
        return []
    slots = pools[0].slots
    shares = vertex.variables[data.item[slots]]
    if len(pools) == 1:
        parts = [(slots[shares > _NOTHING], shares[shares > _NOTHING])]
    else:
        parts = _route(program, vertex, constraint, shares)
    return [
        block
        for pool, (own, own_shares) in zip(pools, parts, strict=True)
        for block in _split_pool(pool, vertex, own, data.weights[own], own_shares, gamma)
    ]


def overlay(left: Floats, right: Floats) -> tuple[Ints, Ints, Floats]:
    """Lay two rows of lengths side by side: which two overlap, and by how much."""
    left_ends, right_ends = np.cumsum(left), np.cumsum(right)
    ends = np.sort(np.concatenate([[0.0], left_ends, right_ends]))
    ends = ends[ends <= min(left_ends.max(initial=0), right_ends.max(initial=0))]
    lengths = np.diff(ends)
    middles = (ends[1:] - lengths / 2)[lengths > _NOTHING]
    found = np.searchsorted(left_ends, middles), np.searchsorted(right_ends, middles)
    return *found, lengths[lengths > _NOTHING]


def _route(
    program: Program, vertex: Vertex, constraint: int, shares: Floats
) -> list[tuple[Ints, Floats]]:
    """Deal each class's slots out to the pools, in proportion to its flows."""
    classes, span = program.classes[constraint]
    pools, (sources, targets) = program.pools[constraint], classes.routes.T
    order = np.argsort(classes.of_slot, kind="stable")
    units, flows = shares * classes.units, vertex.flows[span] + 1e-12
    wanted = np.bincount(classes.of_slot, units)
    flows *= wanted[sources] / np.bincount(sources, flows)[sources]
    positions, routes, lengths = overlay(units[order], flows)
    dealt, pool_of = order[positions], targets[routes]
    slots, dealt_shares = pools[0].slots[dealt], lengths / classes.units[dealt]
    return [(slots[pool_of == at], dealt_shares[pool_of == at]) for at in range(len(pools))]


def _split_pool(
    pool: Pool, vertex: Vertex, slots: Ints, all_weights: Ints, shares: Floats, gamma: float
) -> list[Block]:
    """The heaviest slots take the largest seats, and the light ones share the room left."""
    grid = max(pool.grids, key=lambda each: float(vertex.prices[each.rows].max()))
    order = np.argsort(-all_weights[:, grid.resource], kind="stable")
    slots, weights, shares = slots[order], all_weights[order, grid.resource], shares[order]
    sizes = pool.capacities[:, grid.resource]
    keys = sizes if len(pool.grids) == 1 else np.full(len(sizes), sizes.max())
    capacities, block_of = np.unique(keys, return_inverse=True)
    configurations = _configurations(pool, grid, vertex, block_of)
    seats = [(knot, each.block, each.bins) for each in configurations for knot in each.knots]
    table = np.array(sorted(seats, reverse=True)).reshape(-1, 3)
    heavy = weights > FLUID_KNOTS * grid.step
    members, seated_at, seated = overlay(shares[heavy], table[:, 2])
    blocks = table[seated_at, 1].astype(np.int64)

    left = np.maximum(0, shares - np.bincount(members, seated, len(slots)))
    room = np.bincount(block_of, sizes) - np.bincount(
        blocks, seated * weights[members], len(capacities)
    )
    light, light_blocks, poured = _pour(left, weights, np.maximum(room, 0) + 1e-9)
    pairs = np.concatenate([blocks, light_blocks]) * len(slots) + np.concatenate([members, light])
    pairs, at = np.unique(pairs, return_inverse=True)
    masses = np.bincount(at, np.concatenate([seated, poured]), len(pairs)).astype(np.float64)
    blocks, members = np.divmod(pairs, max(1, len(slots)))

    bin_counts = np.bincount(block_of)
    fits = weights[members] <= (capacities * np.where(bin_counts == 1, gamma, 1.0))[blocks]
    blocks, members, masses = blocks[fits], members[fits], masses[fits]
    own: list[list[tuple[float, list[int]]]] = [[] for _ in capacities]
    for each in configurations:
        own[each.block].append((each.bins, [knot * grid.step for knot in each.knots]))
    cuts = offsets(np.bincount(blocks, minlength=len(capacities)))[1:-1]
    bins = np.split(pool.bins[np.argsort(block_of, kind="stable")], offsets(bin_counts)[1:-1])
    parts = zip(bins, capacities, np.split(members, cuts), np.split(masses, cuts), own, strict=True)
    return [
        Block(its_bins, grid.resource, int(capacity), slots[its], weights[its], its_shares, types)
        for its_bins, capacity, its, its_shares, types in parts
    ]


def _configurations(pool: Pool, grid: Grid, vertex: Vertex, block_of: Ints) -> list[Configuration]:
    below, share = grid.split(pool.classed_capacities(grid))
    keys = np.concatenate([below, below + 1]) + np.tile(block_of, 2) * (grid.size + 1)
    keys, at = np.unique(keys, return_inverse=True)
    counts = np.bincount(at, np.concatenate([1 - share, share]))
    bins = [
        Configuration(key // (grid.size + 1), count, (key % (grid.size + 1),))
        for key, count in zip(keys.tolist(), counts.tolist(), strict=True)
        if count > _NOTHING
    ]
    cuts = {cut: amount for (row, cut), amount in vertex.cuts.items() if row == grid.first_row}
    return apply_cuts(bins, cuts, FLUID_KNOTS)


def _pour(shares: Floats, weights: Ints, room: Floats) -> tuple[Ints, Ints, Floats]:
    """Spread slots over blocks in proportion to `room`, so that each gets a mix of sizes."""
    order = np.random.default_rng(0).permutation(np.flatnonzero(shares > _NOTHING))
    sizes = weights[order] / max(1, weights.max(initial=0)) + 1e-4
    volumes = shares[order] * sizes
    positions, blocks, lengths = overlay(volumes, room * volumes.sum() / room.sum())
    return order[positions], blocks, lengths / sizes[positions]

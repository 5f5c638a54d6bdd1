"""Sampling and association from a point of the fluid relaxation, whose pools are the blocks.

Sampling draws each unit, and then a whole number for each branch of its lots, so that every bundle
and every cap holds. Association gives each slot the pool that keeps all rows nearest to the point.
"""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel
from mkcp_engine.core.state import Lists
from mkcp_engine.relaxation.fluid.program import FluidProgram
from mkcp_engine.relaxation.fluid.smoothing import Response
from mkcp_engine.relaxation.point import Block
from mkcp_engine.rounding.association import Association
from mkcp_engine.rounding.grouping import LIGHT

_LEAST_SHARE = 1e-3


def sample(
    program: FluidProgram, response: Response, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints, Bools]:
    """The units' items. Then slots, each with its cell and whether its unit needs it.

    A lot's amounts are rounded systematically: each, and their sum, goes to a neighbouring number.
    """
    network = program.network
    is_drawn = rng.random(len(program.units)) < response.chances
    lots = np.repeat(np.arange(len(network.sizes)), np.diff(network.first_branch))
    owners = np.repeat(np.arange(len(program.units)), np.diff(network.first_lot))
    amounts = response.amounts * is_drawn[owners[lots]]
    sums = np.append(0.0, np.cumsum(amounts))
    shifts = (rng.uniform(0.01, 0.99, len(owners)) - sums[network.first_branch[:-1]])[lots]
    counts = (np.floor(sums[1:] + shifts) - np.floor(sums[:-1] + shifts)).astype(np.int64)
    branches = np.repeat(np.arange(len(counts)), np.minimum(counts, network.caps))
    branches = branches[np.lexsort((rng.random(len(branches)), lots[branches]))]
    own = lots[branches]
    ranks = np.arange(len(own)) - np.searchsorted(own, own)
    kept = ranks < network.sizes[own]
    own, ranks, branches = own[kept], ranks[kept], branches[kept]
    slots = program.slots[np.searchsorted(program.lots, own) + ranks]
    return program.units[is_drawn], slots, network.cells[branches], ranks < network.least[own]


def associate_pools(program: FluidProgram, response: Response, costs: Floats, cells: Ints) -> Ints:
    """By slot. The largest go first, and the smaller ones even out what those leave."""
    usage = Lists.of(program.usage)
    usage = usage._replace(
        weights=usage.weights / np.maximum(1, program.room_limits)[usage.entries]
    )
    order, routes = np.argsort(-costs, kind="stable"), np.empty_like(cells)
    owed, found = np.zeros(len(program.room_limits)), np.empty_like(cells)
    _follow_shares(program.network.first_route, response.shares, usage, cells[order], owed, found)
    routes[order] = found
    return program.pools[routes]


@hot_kernel
def _follow_shares(
    first_route: Ints, shares: Floats, usage: Lists, cells: Ints, owed: Floats, found: Ints
) -> None:
    """Greedy vector balancing: `owed` is what each row should have got so far, less what it has."""
    for at, cell in enumerate(cells):
        routes, best, most = (
            range(first_route[cell], first_route[cell + 1]),
            first_route[cell],
            -np.inf,
        )
        for route in routes:
            for entry in range(usage.first[route], usage.first[route + 1]):
                owed[usage.entries[entry]] += shares[route] * usage.weights[entry]
        for route in routes:
            score, size = 0.0, 1e-300
            for entry in range(usage.first[route], usage.first[route + 1]):
                weight = usage.weights[entry]
                score += weight * (owed[usage.entries[entry]] - weight / 2)
                size += weight * weight
            if shares[route] * len(routes) > _LEAST_SHARE and score / size > most:
                best, most = route, score / size
        for entry in range(usage.first[best], usage.first[best + 1]):
            owed[usage.entries[entry]] -= usage.weights[entry]
        found[at] = best


def as_blocks(program: FluidProgram, slots: Ints, pools: Ints) -> list[Association]:
    """With no configurations: to the packer, every slot is light."""
    pool_of, weights = program.pool_of, program.residual.problem.data.weights
    count = int(pool_of.max()) + 1
    bins, held = (
        Lists.by_owner(owners, entries, count)
        for owners, entries in ((pool_of, np.arange(len(pool_of))), (pools, slots))
    )
    found = []
    for pool in np.unique(pools).tolist():
        own, ones = np.array(held.get(pool), np.int64), np.ones(len(held.get(pool)))
        block = Block(np.array(bins.get(pool), np.int64), 0, 0, own, weights[own, 0], ones, [])
        found.append(Association(block, np.full(len(own), LIGHT), ones > 0))
    return found

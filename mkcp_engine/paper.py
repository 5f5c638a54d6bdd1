"""The algorithm of Fairstein, Kulik and Shachnai, "Modular and Submodular Optimization with
Multiple Knapsack Constraints via Fractional Grouping". docs/algorithm.md walks through it."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.bounds.dual_bound import dual_bound
from mkcp_engine.bounds.fluid import FluidPoint
from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.core.workers import ALONE, Workers
from mkcp_engine.problem.packing import Packing, best_of
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.continuous_greedy import optimise
from mkcp_engine.relaxation.grid import Rounding
from mkcp_engine.relaxation.point import Block, blocks_of
from mkcp_engine.relaxation.polytope import Polytope
from mkcp_engine.relaxation.program import Program
from mkcp_engine.rounding import fluid
from mkcp_engine.rounding.association import VARIANTS, associate
from mkcp_engine.rounding.bin_packing import pack_blocks
from mkcp_engine.rounding.enumeration import residuals
from mkcp_engine.rounding.pipage import uniform_samples
from mkcp_engine.rounding.purging import purge
from mkcp_engine.rounding.sampling import samples
from mkcp_engine.search.construction import admit, by_density, fill
from mkcp_engine.search.pooling import round_pooled

_MOST_FOR_BLOCKS = 5_000  # items: with more, pooled blocks always pack better


class Limits(NamedTuple):
    point: Deadline  # for the first fractional point
    retries: Deadline  # for further samples and guesses
    end: Deadline  # for rounding a point that was found
    workers: Workers = ALONE
    pools: bool = False  # Whether the first point is also rounded with the blocks pooled.
    is_coarse: bool = False  # Whether time is too short for configurations.


def solve_by_enumeration(
    base: Packing,
    upper_bound: float,
    parameters: Parameters,
    rng: np.random.Generator,
    limits: Limits,
) -> Packing | None:
    """Algorithm 3: extend `base` by each guess, solve what is left, and keep the best."""
    best = None
    guesses = residuals(base, upper_bound / parameters.xi, parameters.xi, limits.retries)
    for residual in islice(guesses, parameters.guesses):
        if (found := solve_restricted(residual, parameters, rng, limits)) is None:
            break
        best, limits = (
            best_of(best or found, found),
            limits._replace(point=limits.retries, pools=False),
        )
        if limits.retries.passed or best.value >= upper_bound * (1 - parameters.gap):
            break
    return best


def solve_restricted(
    residual: Residual, parameters: Parameters, rng: np.random.Generator, limits: Limits
) -> Packing | None:
    """Algorithm 2, on bins that the program has leveled. Nothing if time ran out."""
    problem = residual.problem
    program = Program(residual, Rounding.UP, parameters, is_coarse=limits.is_coarse)
    vertex = optimise(Polytope(program), rng, limits.point)
    if vertex is None:
        return None
    room_costs = problem.room_costs(
        dual_bound(program, problem.first_gains, vertex.prices).slot_costs
    )
    best = None
    if limits.pools:
        is_drawn = rng.random(problem.item_count) < vertex.variables[: problem.item_count]
        items = np.flatnonzero(residual.candidates)
        items = items[np.lexsort((-(problem.first_gains / room_costs)[items], ~is_drawn[items]))]
        best = round_pooled(problem, items, room_costs, rng, limits.workers)
        if len(items) > _MOST_FOR_BLOCKS or limits.is_coarse:
            return best
    blocks = []
    for constraint in range(problem.constraint_count):
        if limits.end.passed:
            return best
        blocks += blocks_of(program, vertex, constraint, parameters.gamma)
    associated = cache(partial(associate, blocks, parameters.mu))
    draws = _draws(
        residual, vertex.variables, blocks, parameters, rng, limits.retries.at_least(0.1)
    )
    for drawn, variant in zip(islice(draws, parameters.samples), cycle(VARIANTS)):
        sampled, packing = purge(residual, drawn), residual.base.copy()
        pack_blocks(
            packing,
            associated(variant),
            sampled,
            packing.densities(room_costs),
            rng,
            limits.workers,
        )
        _repair(packing, sampled, room_costs, limits.end)
        best = best_of(best or packing, packing)
        if limits.retries.passed:
            break
    return best


def round_point(
    point: FluidPoint, rng: np.random.Generator, deadline: Deadline, workers: Workers = ALONE
) -> Packing:
    """Algorithm 2 from a point of the fluid relaxation. What bundles cannot do without is packed
    first, so that what overflows is what they can."""
    program, problem = point.program, point.program.residual.problem
    data, packing = problem.data, program.residual.base.copy()
    room_costs = problem.room_costs(point.dual.slot_costs)
    units, slots, cells, is_needed = fluid.sample(program, point.response, rng)
    pools = fluid.associate_pools(program, point.response, point.dual.slot_costs[slots], cells)
    for turn in (True, False):
        own = is_needed == turn
        items = np.zeros(problem.item_count, np.bool_)
        items[data.item[slots[own]]], items[units] = True, turn
        own &= turn | packing.state.selected[data.bundles.head[data.item[slots]]]
        blocks = fluid.as_blocks(program, slots[own], pools[own])
        pack_blocks(packing, blocks, items, packing.densities(room_costs), rng, workers)
        admit(packing, by_density(packing, items, room_costs), deadline)
    fill(packing, room_costs, deadline)
    return packing


def _repair(packing: Packing, sampled: Bools, room_costs: Floats, deadline: Deadline) -> None:
    """Where Step 6 of Algorithm 2 would return nothing: make a solution of the blocks' packings.

    An item that overflowed its block may use any bin. If none has room, the item leaves every
    constraint, which may let a less valuable one in after all.
    """
    problem, state = packing.problem, packing.state
    items = np.flatnonzero(sampled & ~state.selected)
    missing = problem.sum_by_item(state.where == NO_BIN)[items]
    admit(
        packing, items[np.lexsort((-packing.densities(room_costs)[items], missing > 0))], deadline
    )
    fill(packing, room_costs, deadline)


def _draws(
    residual: Residual,
    point: Floats,
    blocks: list[Block],
    parameters: Parameters,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Iterator[Bools]:
    """Algorithm 1's pipage rounding on equal bins, and else Algorithm 2's sampling."""
    instance, packed = residual.problem.instance, residual.base.state.selected
    if instance.is_uniform and len(blocks) == 1:
        return uniform_samples(residual, point, blocks[0], parameters.mu, rng)
    return samples(instance.side, point, packed, parameters.delta, rng, deadline)

"""The bound that the fluid relaxation's prices prove. It rests on the sums here alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN, DualBound, safe_sum
from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.fluid.program import FluidProgram
from mkcp_engine.relaxation.fluid.smoothing import Response, SmoothDual

_HARDLY_SOFT = 1e-7


class FluidPoint(NamedTuple):
    program: FluidProgram
    response: Response
    dual: DualBound
    """Its bound holds only for a whole instance."""


def relax(residual: Residual, guess: DualBound, deadline: Deadline) -> FluidPoint | None:
    """The last point, with the best bound of any stage. Nothing if there was no time for one."""
    if (program := FluidProgram.of(residual, deadline)) is None:
        return None
    smooth, point = SmoothDual(program, guess.prices), None
    for response in smooth.stages(deadline):
        offsets = smooth.respond(smooth.prices, _HARDLY_SOFT)[1].offsets
        dual = _prove(program, smooth.prices, offsets, response)
        best = dual.bound if point is None else min(dual.bound, point.dual.bound)
        point = FluidPoint(program, response, replace(dual, bound=best))
    return point


def _prove(program: FluidProgram, prices: Floats, offsets: Floats, point: Response) -> DualBound:
    """For any offset, a lot earns at most what its branches do beyond that, at their caps, plus
    the offset for as many slots as it may have, or as few if that is negative."""
    residual, network, problem = program.residual, program.network, program.residual.problem
    room_prices, row_prices = np.split(prices, [len(program.room_limits)])
    row_prices = np.minimum(row_prices, program.most_prices)
    rents = np.asarray(program.rows.T @ row_prices)
    gains, count = program.gains - rents, len(network.sizes)
    lots = np.repeat(np.arange(count), np.diff(network.first_branch))
    owners = np.repeat(np.arange(len(program.units)), np.diff(network.first_lot))
    costs = np.zeros(0)
    if len(lots):
        costs = np.minimum.reduceat(
            np.asarray(program.usage @ room_prices), network.first_route[:-1]
        )[network.cells]
    items, lot_gains = problem.data.item[program.slots], np.full(count, -np.inf)
    np.maximum.at(lot_gains, program.lots, gains[items] * (problem.data.bundles.group[items] >= 0))
    beyond = network.caps * np.maximum(0, lot_gains[lots] - costs - offsets[lots])
    at_offset = offsets * np.where(offsets > 0, network.sizes, network.least)
    by_lot = np.bincount(lots, beyond, count) + at_offset
    is_short = np.minimum(np.bincount(lots, network.caps, count), network.sizes) < network.least
    is_possible = np.bincount(owners, is_short, len(program.units)) == 0
    by_unit = gains[program.units] + np.bincount(owners, by_lot, len(program.units))
    terms = [
        np.array([residual.base.value, program.constant]),
        -residual.bonuses,
        room_prices * program.room_limits,
        row_prices * program.row_limits,
        np.maximum(0, by_unit) * is_possible,
        *(ROUNDING_MARGIN * np.abs(each) for each in (beyond, at_offset, program.gains, rents)),
    ]

    unit_prices = np.zeros((problem.constraint_count, problem.data.weights.shape[1]))
    for constraint, rows, width in program.supplies:
        supply = program.room_limits[rows].reshape(-1, width)
        earned = (room_prices[rows].reshape(-1, width) * supply).sum(axis=0)
        unit_prices[constraint, :width] = earned / np.maximum(1, supply.sum(axis=0))
    slot_costs, weights = problem.cost_of_slots(unit_prices), point.amounts + 1e-9
    totals = np.bincount(lots, weights, count)
    is_routed = totals[program.lots] > 0
    means = np.bincount(lots, weights * costs, count) / np.maximum(totals, 1e-30)
    slot_costs[program.slots[is_routed]] = means[program.lots[is_routed]]
    rents = np.maximum(0, rents) * (np.diff(problem.data.first_slot) > 0)
    slot_costs += (rents / np.maximum(1, np.diff(problem.data.first_slot)))[problem.data.item]
    # A member is as near to the margin as its bundle is, or as it is itself if it may be left out.
    surplus = program.gains - problem.sum_by_item(slot_costs)
    shared = by_unit / np.maximum(1, np.bincount(owners, totals, len(by_unit)))
    is_extra = (network.sizes > network.least)[program.lots]
    is_member = problem.data.bundles.group[items] >= 0
    own = np.minimum(np.where(is_extra, surplus[items], np.inf), shared[owners[program.lots]])
    surplus[items[is_member]] = own[is_member]
    surplus[program.units] = np.where(problem.data.bundles.is_head[program.units], shared, by_unit)
    return DualBound(unit_prices, slot_costs, surplus, residual.candidates, safe_sum(terms), rents)

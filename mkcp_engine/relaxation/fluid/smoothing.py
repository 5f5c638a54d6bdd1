"""Solves the fluid relaxation through its Lagrangian dual, made smooth (Nesterov, 2005).

At given prices each unit has a best response of its own. A softened response is differentiable, so
L-BFGS finds the prices at which the responses just fill the rows: they are the fractional point.
The softening is then reduced, stage by stage. There are as many unknowns as rows, however many
items there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.compiled import hot_kernel, step
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.references import by_reference
from mkcp_engine.relaxation.fluid.program import FluidProgram, Network

_SOFTENINGS = (0.2, 0.06, 0.02, 0.006, 0.002)  # of a slot's worth
_MOST_STEPS, _BISECTIONS = 120, 28
_LEAST_WORTH = 0.3  # of what the slots earn


@by_reference
class Response(NamedTuple):
    """A fractional point."""

    chances: Floats  # by unit
    amounts: Floats  # by branch, if the unit is selected
    shares: Floats  # by route: of its cell
    costs: Floats  # by cell
    offsets: Floats  # by lot: the price of its own `least` or size
    flows: Floats  # by route


class SmoothDual:
    def __init__(self, program: FluidProgram, guess: Floats) -> None:
        """`guess` has a price for each resource of each constraint."""
        self._program, network, self._members = program, program.network, program.members
        self._by_row = program.usage.T.tocsr()
        rents = program.rows.T.tocsr()
        self._unit_rents, self._lot_rents = (
            rents[program.units],
            rents[np.maximum(0, self._members)],
        )
        self._limits = np.concatenate([program.room_limits, program.row_limits])
        self._split = len(program.room_limits)
        self.prices = np.zeros(len(self._limits))
        for constraint, rows, width in program.supplies:
            self.prices[rows] = np.resize(guess[constraint, :width], rows.stop - rows.start)
        self._lots = np.repeat(np.arange(len(network.sizes)), np.diff(network.first_branch))
        self._owners = np.repeat(np.arange(len(program.units)), np.diff(network.first_lot))
        self._lot_worth = self._worth_of_lots(guess)
        self._cell_worth = np.ones(len(network.first_route) - 1)
        self._cell_worth[network.cells] = self._lot_worth[self._lots]
        own = np.bincount(
            self._owners, self._lot_worth * np.maximum(1, network.least), len(program.units)
        )
        self._unit_worth = np.where(own > 0, own, self._lot_worth.mean())

    def _worth_of_lots(self, guess: Floats) -> Floats:
        """For one slot. It is the same within a type, as those share their cells."""
        program, problem = self._program, self._program.residual.problem
        network, slots = program.network, program.slots
        shares = 1 / np.maximum(1, problem.pooled(program.residual.capacities))
        sizes = problem.cost_of_slots(shares)[slots]
        items = problem.data.item[slots]
        gains = np.abs(problem.first_gains[items]) / np.diff(problem.data.first_slot)[items]
        usual = sizes * gains.sum() / (sizes.sum() or 1.0)
        worth = np.maximum(
            problem.cost_of_slots(guess)[slots], _LEAST_WORTH * np.maximum(gains, usual)
        )
        types = np.append(network.cells, 0)[network.first_branch[:-1]][program.lots]
        means = np.bincount(types, worth) / np.maximum(1, np.bincount(types))
        by_lot = np.zeros(len(network.sizes))
        by_lot[program.lots] = means[types]
        return np.maximum(by_lot, 1e-6 * by_lot.mean() or 1.0)

    def respond(self, prices: Floats, softening: float) -> tuple[float, Response]:
        """With the sum of the units' surpluses."""
        program, network, rents = self._program, self._program.network, prices[self._split :]
        owners = program.units, network.cells, program.pools, self._cell_worth, network.sizes
        response = Response(*(np.zeros(len(each)) for each in (*owners, program.pools)))
        costs = np.asarray(program.usage @ prices[: self._split])
        _soften_routes(network, costs, softening * self._cell_worth, response)
        unit_gains = program.gains[program.units] - self._unit_rents @ rents
        lot_gains = (program.gains[self._members] - self._lot_rents @ rents) * (self._members >= 0)
        widths = softening * self._unit_worth, softening * self._lot_worth
        surplus = _soften_units(
            network, unit_gains, lot_gains, *widths, response, np.zeros_like(response.costs)
        )
        return surplus, response

    def _use(self, response: Response) -> Floats:
        counts = np.bincount(self._lots, response.amounts, len(self._members))
        placed = counts * response.chances[self._owners] * (self._members >= 0)
        by_items = response.chances * ~self._program.network.is_selected @ self._unit_rents
        return np.concatenate([self._by_row @ response.flows, by_items + placed @ self._lot_rents])

    def _scales(self) -> Floats:
        """Roughly the root of the dual's curvature in each price, so that steps suit them all."""
        network = self._program.network
        widths = np.diff(network.first_branch)[self._lots]
        flows = np.bincount(
            network.cells, network.sizes[self._lots] / widths, len(self._cell_worth)
        )
        by_route = np.repeat(flows / self._cell_worth, np.diff(network.first_route))
        by_lot = network.sizes / self._lot_worth * (self._members >= 0)
        room = self._by_row.power(2) @ (by_route * np.exp(network.log_shares))
        rows = (1 / self._unit_worth) @ self._unit_rents.power(2) + by_lot @ self._lot_rents.power(
            2
        )
        curvatures = np.concatenate([room, rows])
        return np.asarray(
            np.sqrt(np.where(curvatures > 0, curvatures, 1.0) / self._unit_worth.sum())
        )

    def stages(self, deadline: Deadline) -> Iterator[Response]:
        """The point after each stage, whose prices are `prices`."""
        from scipy.optimize import Bounds, minimize  # slow to load, and most solves do without

        scales, total = self._scales(), float(self._unit_worth.sum())
        caps = np.append(np.full(self._split, np.inf), self._program.most_prices) * scales

        def dual(scaled: Floats, softening: float) -> tuple[float, Floats]:
            surplus, response = self.respond(prices := scaled / scales, softening)
            slopes = (self._limits - self._use(response)) / scales
            return float(surplus + prices @ self._limits) / total, slopes / total

        for number, softening in enumerate(_SOFTENINGS):
            until = deadline.share(1 / (len(_SOFTENINGS) - number))

            def check_clock(_: Floats, until: Deadline = until) -> None:
                if until.passed:
                    raise StopIteration

            options = {"maxiter": _MOST_STEPS, "maxcor": 20, "ftol": 1e-6 * softening, "gtol": 0}
            start, bounds = self.prices * scales, Bounds(np.zeros(len(caps)), caps)
            found = minimize(
                dual,
                start,
                softening,
                "L-BFGS-B",
                True,
                None,
                None,
                bounds,
                callback=check_clock,
                options=options,
            )  # type: ignore[call-overload]
            self.prices = np.clip(found.x, 0, caps) / scales
            yield self.respond(self.prices, softening)[1]
            if deadline.passed:
                return


@hot_kernel
def _soften_routes(network: Network, costs: Floats, widths: Floats, response: Response) -> None:
    """A cell's cost is a soft minimum over its routes."""
    for cell in range(len(widths)):
        routes, least, total = (
            range(network.first_route[cell], network.first_route[cell + 1]),
            np.inf,
            0.0,
        )
        for route in routes:
            least = min(least, costs[route])
        for route in routes:
            excess = (costs[route] - least) / widths[cell]
            response.shares[route] = (
                np.exp(network.log_shares[route] - excess) if excess < 40 else 0.0
            )
            total += response.shares[route]
        for route in routes:
            response.shares[route] /= total
        response.costs[cell] = least - widths[cell] * np.log(total)


@hot_kernel
def _soften_units(
    network: Network,
    unit_gains: Floats,
    lot_gains: Floats,
    unit_widths: Floats,
    lot_widths: Floats,
    response: Response,
    by_cell: Floats,
) -> float:
    total = 0.0
    for unit in range(len(unit_gains)):
        is_in, width = network.is_selected[unit], unit_widths[unit]
        surplus = 0.0 if is_in else unit_gains[unit]
        for lot in range(network.first_lot[unit], network.first_lot[unit + 1]):
            surplus += _fill_lot(network, lot, lot_gains[lot], lot_widths[lot], response)
        is_in &= surplus > -np.inf
        response.chances[unit] = 1.0 if is_in else _slope(surplus, width)
        total += surplus if is_in else _ramp(surplus, width)
        first, last = network.first_lot[unit], network.first_lot[unit + 1]
        for branch in range(network.first_branch[first], network.first_branch[last]):
            by_cell[network.cells[branch]] += response.chances[unit] * response.amounts[branch]
    for cell in range(len(by_cell)):
        for route in range(network.first_route[cell], network.first_route[cell + 1]):
            response.flows[route] = by_cell[cell] * response.shares[route]
    return total


@step
def _slope(margin: float, width: float) -> float:
    return min(1.0, max(0.0, 0.5 + margin / width))


@step
def _ramp(margin: float, width: float) -> float:
    """The margin if it is positive, with the corner rounded off."""
    return margin if margin >= width / 2 else _slope(margin, width) ** 2 * width / 2


@step
def _fill_lot(network: Network, lot: int, gain: float, width: float, response: Response) -> float:
    """Each branch is filled as far as it gains, less an offset that keeps the sum in its range."""
    branches = range(network.first_branch[lot], network.first_branch[lot + 1])
    least, size, room, count = network.least[lot], network.sizes[lot], 0, 0.0
    low, high = np.inf, -np.inf
    for branch in branches:
        margin = gain - response.costs[network.cells[branch]]
        low, high = min(low, margin - width / 2), max(high, margin + width / 2)
        room, count = (
            room + network.caps[branch],
            count + network.caps[branch] * _slope(margin, width),
        )
    if min(room, size) < least:
        return -np.inf
    target, offset = (size if count > size else least), 0.0
    if room == least and count < least:
        offset = low
    elif not least <= count <= size:
        for _ in range(_BISECTIONS):
            offset, count = (low + high) / 2, 0.0
            for branch in branches:
                margin = gain - response.costs[network.cells[branch]] - offset
                count += network.caps[branch] * _slope(margin, width)
            if abs(count - target) < 1e-7:
                break
            low, high = (offset, high) if count > target else (low, offset)
    surplus, response.offsets[lot] = offset * target, offset
    for branch in branches:
        margin = gain - response.costs[network.cells[branch]] - offset
        response.amounts[branch] = network.caps[branch] * _slope(margin, width)
        surplus += network.caps[branch] * _ramp(margin, width)
    return float(surplus)

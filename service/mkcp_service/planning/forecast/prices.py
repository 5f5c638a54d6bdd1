"""What each app's presence in a period is likely to cost in evictions later.

With a price on each resource of each region in each period, an app's best schedule follows from a
recursion over the periods. The prices that clear all periods are the duals of the reduction's LP,
with the whole horizon as one window. They are found by smoothing that recursion.
"""

import time

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array
from scipy.special import expit

from mkcp_service.planning.forecast.horizon import Horizon
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules.replicas import REPLICAS

Floats = NDArray[np.float64]

_SOFTENINGS = (0.1, 0.03, 0.01)  # of an app's profit
_MOST_STEPS = 60
_NEVER = -1e200  # the surplus of an app that cannot be placed


def eviction_risks(horizon: Horizon, seconds: float) -> Floats:
    """By period and app: what having run in the period before costs from then on. It is from 0 to
    the cost of an eviction, and is the multiplier of that in the bound."""
    until, usage, is_open = time.monotonic() + seconds, *_usage(horizon)
    profits, costs = horizon.profits, horizon.evict_costs
    worth = np.maximum(profits.max(axis=0), 1e-6 * profits.mean() or 1.0)
    unit = profits.sum() / max(1, usage.shape[1]) or 1.0

    def surplus(prices: Floats) -> Floats:
        return np.where(is_open, profits - unit * (usage @ prices).reshape(profits.shape), _NEVER)

    def dual(prices: Floats, widths: Floats) -> tuple[float, Floats]:
        total, chances = _soft_schedules(surplus(prices) / widths, costs / widths, horizon.running)
        return float(total @ widths / unit + prices.sum()), 1 - usage.T @ chances.ravel()

    def check_clock(_: Floats) -> None:
        if time.monotonic() > until:
            raise StopIteration

    prices = np.full(usage.shape[1], 0.3)
    for softening in _SOFTENINGS if len(prices) else ():
        prices = minimize(  # type: ignore[call-overload]
            dual,
            prices,
            (softening * worth,),
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds(0, np.inf),
            callback=check_clock,
            options={"maxiter": _MOST_STEPS},
        ).x
    risks, margins = np.zeros((len(profits) + 1, len(worth))), surplus(prices)
    for at in reversed(range(len(profits))):
        risks[at] = np.clip(risks[at + 1] - margins[at], 0, costs[at])
    return risks


def _usage(horizon: Horizon) -> tuple[csr_array, NDArray[np.bool_]]:
    """A row for each period and app, and a column for each resource of each region and period, in
    shares of its supply. Also which apps could be placed at all."""
    rows, columns, shares = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    is_open, width = np.zeros(horizon.profits.shape, np.bool_), 0
    for at, fleet in enumerate(horizon.loosened):
        tables = FleetTables(fleet)
        numbers = np.array([horizon.numbers[app.id] for app in tables.apps], np.int64)
        is_open[at, numbers] = tables.hostable
        for region, table in tables.regions.items():
            copies = np.array([REPLICAS.at(app, region, 1) for app in table.apps])
            own = table.demand.astype(np.float64) * copies[:, None]
            apps, resources = np.nonzero(own * tables.hostable[table.app_numbers, None])
            rows.append(at * len(horizon.names) + numbers[table.app_numbers[apps]])
            columns.append(width + resources)
            shares.append(
                own[apps, resources] / table.capacity.astype(np.float64).sum(0)[resources]
            )
            width += own.shape[1]
    places = np.concatenate(rows), np.concatenate(columns)
    return csr_array((np.concatenate(shares), places), (is_open.size, width)), is_open


def _soft_schedules(surplus: Floats, costs: Floats, running: Floats) -> tuple[Floats, Floats]:
    """Each app's soft maximum over its schedules, and its chance to run in each period."""
    total, later = np.zeros((2, surplus.shape[1]))
    margins, chances = np.empty_like(surplus), np.empty_like(surplus)
    for at in reversed(range(len(surplus))):
        margins[at] = surplus[at] + later
        total += (if_out := np.logaddexp(margins[at], 0))
        later = np.logaddexp(margins[at], -costs[at]) - if_out
    before = running
    for at, margin in enumerate(margins):
        before = chances[at] = before * expit(margin + costs[at]) + (1 - before) * expit(margin)
    return total + running * later, chances

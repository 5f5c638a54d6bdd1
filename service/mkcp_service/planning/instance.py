"""A fleet in the engine's terms, and the engine's answer in the fleet's."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import mkcp_engine as engine
from mkcp_service.fleet import App, Fleet, Placement, collector_paused
from mkcp_service.planning.ledger import disruption_budget
from mkcp_service.planning.plan import Prices
from mkcp_service.planning.scaling import scale
from mkcp_service.planning.tables import LOST, NOT_RUNNING, FleetTables, Indices, RegionTable

_PRICE_NOISE = 1e-9  # a resource that is worth less than this share of the bound is free


class _Region(NamedTuple):
    knapsacks: engine.Knapsacks
    start_bins: Indices
    units: dict[str, float]
    """For each column of the knapsacks, its resource and what 1 stands for."""
    exact: bool


class Translation:
    """The instance of a fleet that has a hostable app. Its items are the hostable apps.

    Amounts that the engine's integers cannot hold are rounded: against the apps, which gives
    valid plans, or for them if `optimistic`, which gives valid bounds.
    """

    @collector_paused()
    def __init__(self, tables: FleetTables, optimistic: bool = False) -> None:
        self._tables = tables
        self._app_numbers = np.flatnonzero(tables.hostable)
        self._apps = apps = [tables.apps[number] for number in self._app_numbers.tolist()]
        self._regions = {
            name: self._translate_region(table, optimistic)
            for name, table in tables.regions.items()
            if tables.hostable[table.app_numbers].any()
        }
        self.exact = all(region.exact for region in self._regions.values())
        profits = np.array([app.profit for app in apps], dtype=np.float64)
        self.instance = engine.Instance(
            objective=_objective(tables.fleet, apps, profits),
            knapsacks=[region.knapsacks for region in self._regions.values()],
            side_constraint=_group_limits(tables.fleet, apps),
            apart=_apart_tags(apps),
            start=self._start(profits),
        )

    def _translate_region(self, table: RegionTable, optimistic: bool) -> _Region:
        rows = np.flatnonzero(self._tables.hostable[table.app_numbers])
        items = np.searchsorted(self._app_numbers, table.app_numbers[rows])
        demand = table.demand[rows]
        columns = {
            number: scale(demand[:, number], table.capacity[:, number], optimistic)
            for number in range(len(table.resources))
            if demand[:, number].any()
        }
        width = max(1, len(columns))
        weights = np.zeros((len(self._apps), width), dtype=np.int64)
        capacities = np.zeros((len(table.servers), width), dtype=np.int64)
        for position, column in enumerate(columns.values()):
            weights[items, position], capacities[:, position] = column.weights, column.capacities

        def by_item(values: Indices, default: int) -> Indices:
            spread = np.full(len(self._apps), default, dtype=np.int64)
            spread[items] = values
            return spread

        app_kinds, server_kinds, allowed = table.matching
        eligibility = engine.Eligibility(by_item(app_kinds[rows], 0), server_kinds, allowed)
        homes = table.homes[rows]
        homes = np.select(
            [homes == NOT_RUNNING, homes == LOST], [engine.NO_BIN, engine.LOST_BIN], homes
        )
        return _Region(
            knapsacks=engine.Knapsacks(
                weights=weights,
                capacities=capacities,
                needed=by_item(np.ones_like(items), 0).astype(np.bool_),
                eligibility=None if allowed[app_kinds[rows]].all() else eligibility,
                closed=None if table.active.all() else ~table.active,
            ),
            start_bins=by_item(homes, engine.NO_BIN),
            units={table.resources[n]: float(table.units[n] * c.step) for n, c in columns.items()},
            exact=all(column.exact for column in columns.values()),
        )

    def _start(self, profits: NDArray[np.float64]) -> engine.Start | None:
        bins = np.array([region.start_bins for region in self._regions.values()])
        running = (bins != engine.NO_BIN).any(axis=0)
        if not running.any():
            return None
        fleet = self._tables.fleet
        return engine.Start(
            bins=bins,
            move_costs=fleet.policy.move_cost * profits,
            evict_costs=fleet.policy.evict_cost * profits,
            max_disrupted=min(disruption_budget(fleet), len(self._apps)),
            pinned=running & np.array([app.pinned for app in self._apps], dtype=np.bool_),
        )

    def placements(self, solution: engine.Solution) -> dict[str, Placement]:
        selected = np.flatnonzero(solution.selected)
        found: list[Placement] = [{} for _ in range(len(selected))]
        for name, bins in zip(self._regions, solution.bins, strict=True):
            ids = [server.id for server in self._tables.regions[name].servers]
            for placement, number in zip(found, bins[selected].tolist(), strict=True):
                if number >= 0:
                    placement[name] = ids[number]
        return dict(zip((self._apps[item].id for item in selected.tolist()), found, strict=True))

    def prices(self, solution: engine.Solution) -> Prices:
        """In the user's units: per core and per byte, say."""
        prices: Prices = {}
        for (name, region), duals in zip(self._regions.items(), solution.prices, strict=True):
            worth = duals * region.knapsacks.capacities.sum(axis=0, dtype=np.float64)
            cleaned = np.where(worth > _PRICE_NOISE * solution.upper_bound, duals, 0.0).tolist()
            prices[name] = {
                resource: cleaned[position] / unit
                for position, (resource, unit) in enumerate(region.units.items())
            }
        return prices

    def room_costs(self, solution: engine.Solution) -> list[float]:
        costs = np.zeros(len(self._tables.apps))
        costs[self._app_numbers] = solution.room_costs
        return [*costs.tolist()]


def _objective(fleet: Fleet, apps: list[App], profits: NDArray[np.float64]) -> Any:
    objective: Any = engine.Modular(profits)
    if fleet.markets:
        elements: dict[str, int] = {}
        covers = [
            [elements.setdefault(m, len(elements)) for m in app.covers if fleet.markets.get(m)]
            for app in apps
        ]
        if elements:
            objective += engine.Coverage(covers, np.array([fleet.markets[m] for m in elements]))
    if fleet.overlaps:
        items = {app.id: item for item, app in enumerate(apps)}
        losses = {
            (items[first], items[second]): loss
            for (first, second), loss in fleet.overlaps.items()
            if loss and first in items and second in items
        }
        if losses:
            objective += engine.Overlaps(np.array(list(losses)), np.array(list(losses.values())))
    return objective


def _group_limits(fleet: Fleet, apps: list[App]) -> engine.GroupLimits | None:
    members: dict[str, list[int]] = defaultdict(list)
    for item, app in enumerate(apps if fleet.limits else ()):
        for group in app.groups:
            members[group].append(item)
    # A limit that cannot be reached would only hide the structure of the others.
    binding = {g: limit for g, limit in fleet.limits.items() if limit < len(members.get(g, ()))}
    if not binding:
        return None
    return engine.GroupLimits([members[group] for group in binding], list(binding.values()))


def _apart_tags(apps: list[App]) -> Indices | None:
    numbers: dict[str, int] = {}
    tags = [numbers.setdefault(app.apart, len(numbers)) if app.apart else -1 for app in apps]
    return np.array(tags, dtype=np.int64) if numbers else None

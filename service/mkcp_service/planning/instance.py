"""A fleet in the engine's terms, and the engine's answer in the fleet's."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import mkcp_engine as engine
from mkcp_engine.model.solution import ExplainedSolution, Outlook
from mkcp_service.fleet import App, Fleet, Placement, collector_paused
from mkcp_service.fleet.model import disruption_budget
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.plan import Prices
from mkcp_service.planning.scaling import scale
from mkcp_service.planning.tables import LOST, NOT_RUNNING, FleetTables, Indices, Mask, RegionTable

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
        self._profits = profits = np.array([app.profit for app in apps], dtype=np.float64)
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

        is_exact, closed = all(column.exact for column in columns.values()), ~table.active
        if not (is_exact or optimistic):
            closed = closed | _spare_full_servers(table, rows, weights[items], capacities)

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
                closed=closed if closed.any() else None,
            ),
            start_bins=by_item(homes, engine.NO_BIN),
            units={table.resources[n]: float(table.units[n] * c.step) for n, c in columns.items()},
            exact=is_exact,
        )

    def _start(self, profits: NDArray[np.float64]) -> engine.Start | None:
        bins = np.array([region.start_bins for region in self._regions.values()])
        running = np.array([bool(app.running_on) for app in self._apps], dtype=np.bool_)
        if not running.any():
            return None
        # An app that runs only in regions that it no longer asks for moves to the new ones.
        needed = np.array([region.knapsacks.needed for region in self._regions.values()])
        bins[needed & running & (bins == engine.NO_BIN).all(axis=0)] = engine.LOST_BIN
        fleet = self._tables.fleet
        return engine.Start(
            bins=bins,
            move_costs=fleet.policy.move_cost * profits,
            evict_costs=fleet.policy.evict_cost * profits,
            max_disrupted=min(disruption_budget(fleet), len(self._apps)),
            pinned=running & np.array([app.pinned for app in self._apps], dtype=np.bool_),
        )

    def by_item(self, by_app: Mask) -> Mask:
        return by_app[self._app_numbers]

    def bins(self, placements: Mapping[str, Placement]) -> Indices:
        """By region and item, as far as the servers are still there. Other apps stay put."""
        table = np.array([region.start_bins for region in self._regions.values()])
        numbers = {name: self._tables.regions[name].server_numbers for name in self._regions}
        rows = {name: row for row, name in enumerate(self._regions)}
        found = [
            (rows[region], item, numbers[region].get(server, engine.NO_BIN))
            for item, app in enumerate(self._apps)
            if placements.get(app.id, app.running_on) != app.running_on
            for region, server in placements[app.id].items()
            if region in rows
        ]
        entries = np.array(found, dtype=np.int64).reshape(-1, 3)
        table[entries[:, 0], entries[:, 1]] = entries[:, 2]
        return table

    def auction(self, solution: engine.Solution) -> Auction:
        assert isinstance(solution, ExplainedSolution)
        outlook, blank = solution.outlook, Auction.of_nothing(self._tables.fleet)
        blank.room_costs[self._app_numbers] = solution.room_costs
        blank.deferred[self._app_numbers] = outlook.deferred
        blank.raises[self._app_numbers] = self._raises(solution, outlook)
        return blank._replace(
            placements=self._placements(solution),
            disrupted=solution.disrupted,
            held_back=bool(solution.held_back),
            is_staged=outlook.is_staged,
            refuted_bounds=solution.refuted_bounds,
        )

    def _raises(self, solution: engine.Solution, outlook: Outlook) -> NDArray[np.float64]:
        """More profit also raises what it costs to evict a running app, and to move it."""
        if self.instance.start is None:
            return outlook.shortfalls
        policy = self._tables.fleet.policy
        homes = (self.instance.start.bins != engine.NO_BIN).sum(axis=0)
        rates = np.where(homes > 0, 1 + policy.evict_cost - policy.move_cost * homes, 1.0)
        # An app that waits for a later plan, or is too dear to move, comes back as a new one.
        raises = outlook.shortfalls / np.where(outlook.takes_steps | (rates <= 0), 1.0, rates)
        # So could a displaced rival, which is then worth more if moving costs more than evicting.
        comeback = max(0.0, 1 - rates.min()) if solution.cost else 0.0
        return raises + comeback * (self._profits + raises) if comeback else raises

    def _placements(self, solution: engine.Solution) -> dict[str, Placement]:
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


def _spare_full_servers(
    table: RegionTable, rows: Indices, weights: Indices, capacities: Indices
) -> Mask:
    """Rounding can make a full server look overfull. It gets the room that its own apps need, or
    its pinned ones, and must then take no others. Returns those servers."""
    loads, is_home = np.zeros_like(capacities), table.homes[rows] >= 0
    is_pinned = np.array([table.apps[row].pinned for row in rows.tolist()], dtype=np.bool_)
    for own in (np.flatnonzero(is_home & is_pinned), np.flatnonzero(is_home)):
        homes = table.homes[rows[own]]
        holds = np.asarray((table.room_left(rows[own], homes) >= 0).all(axis=1))
        loads[holds] = 0
        np.add.at(loads, homes[holds[homes]], weights[own[holds[homes]]])
    is_spared = np.asarray((loads > capacities).any(axis=1))
    np.maximum(capacities, loads, out=capacities)
    return is_spared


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

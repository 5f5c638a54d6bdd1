"""A fleet in the engine's terms, and the engine's answer in the fleet's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

import mkcp_engine as engine
from mkcp_engine.api.slots import Constraint, SlotInstance
from mkcp_engine.api.solution import SlotSolution
from mkcp_service.fleet import App, Fleet, Placement, collector_paused
from mkcp_service.planning.plan import PlanStage, Prices
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.rules import (
    bundling_of,
    count_keys,
    priorities_of,
    rows_of,
    spread_of,
)
from mkcp_service.planning.translate.scaling import scale
from mkcp_service.planning.translate.start import start_policy, unbeatable
from mkcp_service.planning.translate.tables import (
    LOST,
    NOT_RUNNING,
    FleetTables,
    Indices,
    Mask,
    RegionTable,
)
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import part_of, whole_of
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.server_costs import COST

_PRICE_NOISE = 1e-9  # a resource that is worth less than this share of the bound is free
_ANYWHERE = csr_array(np.ones((1, 1)))
_MAKING_WAY = 2  # apps that are disturbed for one that is kept, as an estimate


class _Region(NamedTuple):
    table: RegionTable
    constraint: Constraint
    units: list[tuple[list[str], float]]
    """For each column of the weights, its resources and what 1 stands for."""
    exact: bool


class Translation:
    """The instance of a fleet that has a hostable app. Its items are the hostable apps, with a
    slot in each of their regions.

    Amounts that the engine's integers cannot hold are rounded: against the apps, which gives
    valid plans, or for them if `optimistic`, which gives valid bounds.
    """

    @collector_paused()
    def __init__(
        self,
        tables: FleetTables,
        optimistic: bool = False,
        drains_first: bool = False,
        penalties: Mapping[str, float] | None = None,
    ) -> None:
        """`penalties` are taken off some apps' profits, but not off their costs."""
        self._tables, fleet = tables, tables.fleet
        self._app_numbers = np.flatnonzero(tables.hostable)
        self._apps = apps = [tables.apps[number] for number in self._app_numbers.tolist()]
        self._profits = np.array([app.profit for app in apps], dtype=np.float64)
        self._keys, self._policy = count_keys(apps), tables.policy
        self._start = start_policy(
            fleet, self._policy, apps, self._profits, bool(tables.heads), drains_first
        )
        self._is_relocating = np.zeros(len(apps), np.bool_)
        if self._start is not None:
            # An app that runs only in regions that it no longer asks for moves to the new ones.
            asks_for_home = np.zeros(len(tables.apps), np.bool_)
            for table in tables.regions.values():
                asks_for_home[table.app_numbers[table.homes != NOT_RUNNING]] = True
            self._is_relocating = self._start.running & ~self.by_item(asks_for_home)
        self._regions = [
            self._translate_region(table, optimistic)
            for table in tables.regions.values()
            if tables.hostable[table.app_numbers].any()
        ]
        worth, start = _less(self._profits, apps, penalties), self._start
        if penalties and start:
            # The same objective, but for a constant. The LP sees profits and not costs, so it would
            # take an app with a penalty for worthless, though evicting it now costs as much.
            shift = np.minimum(start.evict_costs, self._profits - worth) * start.running
            worth, start = worth + shift, replace(start, evict_costs=start.evict_costs - shift)
        side, quotas, is_exact = rows_of(fleet, apps, optimistic)
        self.exact = is_exact and all(region.exact for region in self._regions)
        self.proves_bounds = self.exact and not penalties
        self.instance = SlotInstance(
            item_count=len(apps),
            objective=_objective(fleet, apps, worth).internal.over(len(apps)),
            side=side.internal(len(apps)),
            constraints=tuple(region.constraint for region in self._regions),
            start=start,
            bundling=bundling_of(tables),
            quotas=quotas,
            priorities=priorities_of(apps),
            packing=fleet.policy.packing,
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
        weights = np.zeros((len(rows), width), dtype=np.int64)
        capacities = np.zeros((len(table.servers), width), dtype=np.int64)
        for position, column in enumerate(columns.values()):
            weights[:, position], capacities[:, position] = column.weights, column.capacities
        rules, closed, may_stay = table.eligibility
        is_exact = all(column.exact for column in columns.values())
        if not (is_exact or optimistic):
            closed = closed | _spare_full_servers(table, rows, weights, capacities)
        kinds, server_kinds, homes = rules.app_kinds[rows], rules.server_kinds, table.homes[rows]
        # The searches are quicker with no table.
        if rules.is_full or (rules.reach[kinds] == len(server_kinds)).all():
            kinds, server_kinds, allowed = 0 * kinds, 0 * server_kinds, _ANYWHERE
        else:
            allowed = csr_array(
                (np.ones(len(rules.columns)), rules.columns, rules.first), rules.shape
            )
        is_lost = (homes == LOST) | self._is_relocating[items]
        spread = None
        if self._tables.heads:
            apps = [table.apps[row] for row in rows.tolist()]
            spread = spread_of(table.name, apps, table.servers, self._tables.census)
        constraint = Constraint(
            items=items,
            copies=np.zeros_like(items),
            weights=weights,
            capacities=capacities,
            origins=np.where(is_lost, engine.LOST_BIN, np.maximum(homes, engine.NO_BIN)),
            slot_kinds=kinds,
            bin_kinds=server_kinds,
            allowed=allowed,
            closed=closed,
            may_stay=may_stay[rows],
            keys=self._keys[items],
            spread=spread,
            costs=np.array(list(map(COST.of, table.servers)), np.float64),
        )
        units = [(table.resources[n], float(table.units[n]) * c.step) for n, c in columns.items()]
        return _Region(table, constraint, units, is_exact)

    def by_item(self, by_app: Mask) -> Mask:
        return by_app[self._app_numbers]

    def bins(self, placements: Mapping[str, Placement]) -> list[Indices]:
        """By region and slot, as far as the servers are still there. Other apps stay put."""
        apps = self._apps
        differs = np.array([placements.get(a.id, a.running_on) != a.running_on for a in apps])
        found = []
        for table, constraint, *_ in self._regions:
            slots, numbers = np.flatnonzero(differs[constraint.items]), table.server_numbers
            found.append(constraint.origins.copy())
            found[-1][slots] = [
                numbers.get(placements[apps[item].id].get(table.name, ""), engine.NO_BIN)
                for item in constraint.items[slots].tolist()
            ]
        return found

    def result(self, found: SlotSolution) -> SolveResult:
        solution, blank = found.figures, SolveResult.of_nothing(self._tables.fleet)
        blank.room_costs[self._app_numbers] = solution.room_costs
        blank.deferred[self._app_numbers] = found.rejections.deferred
        blank.raises[self._app_numbers] = self._raises(found)
        return blank._replace(
            placements=self._placements(found),
            upper_bound=float(solution.upper_bound),
            prices=self._prices(solution),
            stages=[
                PlanStage(s.name, float(s.value), round(s.seconds, 4)) for s in solution.stages
            ],
            case=solution.case,
            disrupted=solution.disrupted,
            held_back=bool(solution.held_back),
            is_staged=found.rejections.is_staged,
            refuted_bounds=solution.refuted_bounds,
            warm_start=solution.warm_start,
            clearing=self._server_ids(found.rejections.clearing),
            tier_bounds=self._tier_bounds(solution) if self.proves_bounds else {},
            cost_bound=solution.bin_cost_bound * self.exact,
            charges=found.charges,
        )

    def _tier_bounds(self, solution: engine.Solution) -> dict[int, float]:
        """Priorities with no app that could be placed add nothing."""
        bounds = dict.fromkeys(map(PRIORITY.of, self._tables.apps), 0.0)
        if not solution.tiers:
            return bounds | dict.fromkeys(map(PRIORITY.of, self._apps), solution.upper_bound)
        return bounds | {tier.priority: tier.upper_bound for tier in solution.tiers}

    def _server_ids(self, bins: tuple[int, ...]) -> tuple[str, ...]:
        servers = [s for region in (self._regions if bins else ()) for s in region.table.servers]
        return tuple(servers[number].id for number in bins)

    def _raises(self, found: SlotSolution) -> NDArray[np.float64]:
        """More profit also raises what it costs to evict a running app, and to move it."""
        shortfalls, policy = found.rejections.shortfalls, self._tables.fleet.policy
        if self._start is None:
            return shortfalls
        if self._start.evict_costs.max() >= (most := unbeatable(self._tables.fleet, self._profits)):
            shortfalls = np.where(shortfalls >= most / 2, np.inf, shortfalls)
        placed = [each.items[each.origins != engine.NO_BIN] for each in self.instance.constraints]
        homes = np.bincount(
            np.concatenate([np.zeros(0, np.int64), *placed]), minlength=len(shortfalls)
        )
        rates = np.where(homes > 0, 1 + policy.evict_cost - policy.move_cost * homes, 1.0)
        # It raises the mean profit too, and so the charge for each app that makes way for it.
        dilution = self._policy.gain_share / max(1, int(self._start.running.sum()))
        rates -= (homes > 0) * dilution * _MAKING_WAY
        # If the plan lowers that mean, the next one finds the app cheaper to evict.
        selected = self._profits[found.figures.selected]
        fall = max(0.0, self._policy.mean_profit - (selected.mean() if len(selected) else 0.0))
        fall *= self.instance.bundling is None and self.instance.priorities is None
        shortfalls = shortfalls + (homes > 0) * self._policy.gain_share * fall * _MAKING_WAY
        # An app that waits for a later plan, or is too dear to move, comes back as a new one.
        raises = shortfalls / np.where(found.rejections.takes_steps | (rates <= 0), 1.0, rates)
        # So could a displaced rival, which is then worth more if moving costs more than evicting.
        comeback = max(0.0, 1 - rates.min()) if found.figures.cost else 0.0
        return np.asarray(raises + comeback * (self._profits + raises) if comeback else raises)

    def _placements(self, found: SlotSolution) -> dict[str, Placement]:
        selected = found.figures.selected
        placements: list[Placement] = [{} for _ in range(int(selected.sum()))]
        positions = np.cumsum(selected) - 1
        for (table, constraint, *_), bins in zip(self._regions, found.bins, strict=True):
            ids, name, slots = [s.id for s in table.servers], table.name, np.flatnonzero(bins >= 0)
            owners = positions[constraint.items[slots]].tolist()
            for position, number in zip(owners, bins[slots].tolist(), strict=True):
                placements[position][name] = ids[number]
        names = (self._apps[item].id for item in np.flatnonzero(selected).tolist())
        return dict(zip(names, placements, strict=True))

    def _prices(self, solution: engine.Solution) -> Prices:
        """In the user's units: per core and per byte, say."""
        prices: Prices = {}
        for region, duals in zip(self._regions, solution.prices, strict=True):
            worth = duals * region.constraint.capacities.sum(axis=0, dtype=np.float64)
            cleaned = np.where(worth > _PRICE_NOISE * solution.upper_bound, duals, 0.0).tolist()
            prices[region.table.name] = {
                resource: cleaned[position] / unit
                for position, (resources, unit) in enumerate(region.units)
                for resource in resources
            }
        return prices


def _spare_full_servers(
    table: RegionTable, rows: Indices, weights: Indices, capacities: Indices
) -> Mask:
    """Rounding can make a full server look overfull. It gets the room that its own apps need, or
    its pinned ones, and must then take no others. Returns those servers."""
    loads, is_home = np.zeros_like(capacities), table.homes[rows] >= 0
    is_pinned = np.array(
        [RULES.is_pinned(table.apps[row]) for row in rows.tolist()], dtype=np.bool_
    )
    for own in (np.flatnonzero(is_home & is_pinned), np.flatnonzero(is_home)):
        homes = table.homes[rows[own]]
        holds = np.asarray((table.room_left(rows[own], homes) >= 0).all(axis=1))
        loads[holds] = 0
        np.add.at(loads, homes[holds[homes]], weights[own[holds[homes]]])
    is_spared = np.asarray((loads > capacities).any(axis=1))
    np.maximum(capacities, loads, out=capacities)
    return is_spared


def _less(
    profits: NDArray[np.float64], apps: list[App], penalties: Mapping[str, float] | None
) -> NDArray[np.float64]:
    """A copy bears its share of its app's penalty, down to no profit."""
    if not penalties:
        return profits
    own = np.array([penalties.get(whole_of(app).id, 0.0) for app in apps])
    wholes = np.array([whole_of(app).profit or 1.0 for app in apps])
    is_part = np.array([part_of(app) is not None for app in apps])
    return np.asarray(np.where(is_part, profits * np.maximum(0, 1 - own / wholes), profits - own))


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

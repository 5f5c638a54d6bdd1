"""A fleet as arrays of exact integers, one table for each region."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import App, Fleet, Placement, Resources, Server, collector_paused
from mkcp_service.fleet.disruption import PolicyInForce, in_force
from mkcp_service.planning.translate.columns import columns_of, need_for_shared
from mkcp_service.planning.translate.eligibility import KindTable, eligibility_of
from mkcp_service.rules import RULES
from mkcp_service.rules.audit import Census
from mkcp_service.rules.parts import part_of

Amounts = NDArray[Any]
"""Exact integers: `int64` where no sum of them can overflow, and Python's own otherwise."""
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

NOT_RUNNING = -1
LOST = -2

_ZERO = Decimal(0)
_FEW_SERVERS = 8  # An app with no more is tried on each.
_FEW_PAIRS = 2_000  # of an app and a server


class RegionTable:
    """A row for each app that asks for a region, and the servers that may hold any."""

    def __init__(
        self, name: str, servers: list[Server], apps: list[App], app_numbers: list[int]
    ) -> None:
        self.name = name
        self.all_servers = servers
        self.servers = [server for server in servers if not RULES.excludes(server)]
        self.apps = apps
        self.app_numbers: Indices = np.array(app_numbers, dtype=np.int64)
        """Each row's position among the fleet's apps."""
        self.server_numbers = {server.id: number for number, server in enumerate(self.servers)}
        self.homes: Indices = np.array(
            [
                self.server_numbers.get(app.running_on[name], LOST)
                if app.running_on and name in app.running_on
                else NOT_RUNNING
                for app in apps
            ],
            dtype=np.int64,
        )
        self.admitted = eligibility_of(apps, self.servers, self.homes)
        """By the rules alone. `eligibility` also has what shared columns need."""
        self.eligibility = self.admitted
        self._read_amounts()
        self.hostable = self.fit_into(self.capacity, np.arange(len(apps)))
        """Rows that some server could take if it were empty."""

    def _read_amounts(self) -> None:
        demands, demand_rows = _distinct([app.demand[self.name] for app in self.apps])
        capacities, capacity_rows = _distinct([server.capacity for server in self.servers])
        asked = set[str]().union(*demands)
        offered = {name for capacity in capacities for name in capacity if capacity[name]}
        self.resources = columns_of(asked & offered, capacities)
        """By column."""
        if need := need_for_shared(self.resources, demands, capacities):
            app_kinds = np.take(need.app_kinds, demand_rows).tolist()
            server_kinds = np.take(need.server_kinds, capacity_rows).tolist()
            need = need._replace(app_kinds=app_kinds, server_kinds=server_kinds)
            self.eligibility = self.admitted.under(need, self.homes)
        # A resource that no server has gets no column, so that apps cannot widen the table.
        self.unserved: Mask = np.zeros(len(self.apps), dtype=np.bool_)
        if missing := asked - offered:
            unserved = [any(d[name] for name in d if name in missing) for d in demands]
            self.unserved = np.array(unserved)[demand_rows]
        records = demands + capacities
        terms = len(self.apps) + len(self.servers)
        columns = [integers(_amounts(records, names), terms) for names in self.resources]
        self.units = [unit for _, unit in columns]
        """What 1 stands for in each column."""
        amounts = np.zeros((len(records), 0), dtype=np.int64)
        if columns:
            amounts = np.column_stack([column for column, _ in columns])
        self.demand: Amounts = amounts[demand_rows]
        self.capacity: Amounts = amounts[len(demands) + capacity_rows]

    def fit_into(self, room: Amounts, rows: Indices, among: Mask | None = None) -> Mask:
        """For each of `rows`, whether a server that it may be on has that much `room`."""
        among = np.ones(len(self.servers), dtype=np.bool_) if among is None else among
        demand, homes, rules = self.demand[rows], self.homes[rows], self.eligibility
        fits = _fit_where_allowed(
            rules.table, rules.app_kinds[rows], demand, room, among & ~rules.closed
        )
        # An app may stay where it could not start.
        if len(stayers := np.flatnonzero(~fits & (homes >= 0))):
            matches = rules.may_stay[rows[stayers]] & among[homes[stayers]]
            fits[stayers] = matches & (demand[stayers] <= room[homes[stayers]]).all(axis=1)
        return fits & ~self.unserved[rows]

    def placed(self, placements: Mapping[str, Placement]) -> tuple[Indices, Indices]:
        """Rows, and their hosts."""
        found = list(map(placements.get, map(attrgetter("id"), self.apps)))
        rows = np.flatnonzero(np.fromiter(map(bool, found), np.bool_, len(found)))
        names = map(itemgetter(self.name), filter(None, found))
        return rows, np.fromiter(map(self.server_numbers.__getitem__, names), np.int64, len(rows))

    def room_left(self, rows: Indices, hosts: Indices) -> Amounts:
        """Each server's free room once `rows` are on `hosts`."""
        room = self.capacity.copy()
        np.subtract.at(room, hosts, self.demand[rows])
        return room


class FleetTables:
    """A table for each region that an app asks for."""

    @collector_paused()
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.apps = list(fleet.apps.values())
        servers: dict[str, list[Server]] = defaultdict(list)
        for server in fleet.servers.values():
            servers[server.region].append(server)
        askers: dict[str, list[int]] = defaultdict(list)
        for number, app in enumerate(self.apps):
            for region in app.demand:
                askers[region].append(number)
        self.hostable: Mask = np.ones(len(self.apps), dtype=np.bool_)
        """Apps that could be placed if they were the only one."""
        self.regions: dict[str, RegionTable] = {}
        for region, numbers in sorted(askers.items()):
            if region in servers:
                apps = [self.apps[number] for number in numbers]
                table = self.regions[region] = RegionTable(region, servers[region], apps, numbers)
                self.hostable[table.app_numbers[~table.hostable]] = False
            else:
                self.hostable[numbers] = False
        self.groups: dict[tuple[str, str], list[int]] = defaultdict(list)
        """By app with replicas and region: its copies."""
        self.heads: dict[str, int] = {}
        self.census = Census(fleet)
        self._find_bundles()

    @cached_property
    def policy(self) -> PolicyInForce:
        return in_force(self.fleet)

    def _find_bundles(self) -> None:
        """An app with too few copies that could be placed has none that could."""
        for number, app in enumerate(self.apps if any(not app.demand for app in self.apps) else ()):
            if (part := part_of(app)) and part.role == "head":
                self.heads[app.id] = number
            elif part and part.role == "copy":
                self.groups[part.whole.id, part.region].append(number)
        hostable = self.hostable.tolist()
        for (name, _), copies in self.groups.items():
            if sum(hostable[number] for number in copies) < self.least(copies):
                self.hostable[self.heads[name]] = False
        for (name, _), copies in self.groups.items():
            if not self.hostable[self.heads[name]]:
                self.hostable[copies] = False

    def least(self, copies: list[int]) -> int:
        return part.least if (part := part_of(self.apps[copies[0]])) else 0


def _distinct(records: list[Resources]) -> tuple[list[Resources], Indices]:
    """Each object once, and where each record is among them. The parser shares equal ones."""
    identities = np.fromiter(map(id, records), np.uint64, len(records))
    _, firsts, rows = np.unique(identities, return_index=True, return_inverse=True)
    return [records[first] for first in firsts.tolist()], rows


def _amounts(records: list[Resources], names: list[str]) -> list[Decimal]:
    if len(names) == 1:
        return [record.get(names[0], _ZERO) for record in records]
    shared = set(names)
    return [max((own[n] for n in own if n in shared), default=_ZERO) for own in records]


def integers(amounts: Sequence[Decimal], terms: int) -> tuple[Amounts, Fraction]:
    """The amounts as whole multiples of one unit, and that unit. Up to `terms` will be summed."""
    ratios = list(map(Decimal.as_integer_ratio, amounts))
    scale = math.lcm(*{denominator for _, denominator in ratios})
    column = [numerator * (scale // denominator) for numerator, denominator in ratios]
    return np.array(column, np.int64 if max(column) * terms < 2**63 else object), Fraction(1, scale)


def _fit_where_allowed(
    table: KindTable, kinds: Indices, demands: Amounts, rooms: Amounts, among: Mask
) -> Mask:
    if table.is_full:
        return _fit_into_any(demands, rooms[among])
    fits, is_narrow = np.zeros(len(kinds), np.bool_), table.reach[kinds] <= _FEW_SERVERS
    if len(narrow := np.flatnonzero(is_narrow)):
        own, servers = table.pairs_with(kinds[narrow], table.server_kinds)
        holds = (demands[narrow[own]] <= rooms[servers]).all(axis=1) & among[servers]
        fits[narrow[own[holds]]] = True
    if len(wide := np.flatnonzero(~is_narrow)):
        wide = wide[np.argsort(kinds[wide], kind="stable")]
        for alike in np.split(wide, np.flatnonzero(np.diff(kinds[wide])) + 1):
            usable = table.servers_of(kinds[alike[0]]) & among
            fits[alike] = _fit_into_any(demands[alike], rooms[usable])
    return fits


def _fit_into_any(demands: Amounts, rooms: Amounts) -> Mask:
    """Tries the roomiest servers first, and never one that an earlier one outdoes everywhere."""
    if len(demands) * len(rooms) <= _FEW_PAIRS:
        return np.asarray(np.any(np.all(demands[:, None] <= rooms, axis=2), axis=1))
    fits = np.zeros(len(demands), dtype=np.bool_)
    if len(rooms):
        largest = rooms.max(axis=0)
        open_rows = np.flatnonzero((demands <= largest).all(axis=1))
        sizes = (rooms / np.maximum(largest, 1)).sum(axis=1)
        while len(rooms) and len(open_rows):
            room = rooms[sizes.argmax()]
            taken = (demands[open_rows] <= room).all(axis=1)
            fits[open_rows[taken]] = True
            open_rows = open_rows[~taken]
            still_useful = (rooms > room).any(axis=1)
            rooms, sizes = rooms[still_useful], sizes[still_useful]
    return fits

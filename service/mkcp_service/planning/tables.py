"""A fleet as arrays of exact integers, one table for each region."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import App, Fleet, Placement, Server, collector_paused
from mkcp_service.planning.selectors import match_selectors

Amounts = NDArray[Any]
"""Exact integers: `int64` where no sum of them can overflow, and Python's own otherwise."""
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

NOT_RUNNING = -1
LOST = -2

_ZERO = Decimal(0)


class RegionTable:
    """The apps that ask for a region, one to a row, and its servers that are not draining."""

    def __init__(
        self, name: str, servers: list[Server], apps: list[App], app_numbers: list[int]
    ) -> None:
        self.name = name
        self.all_servers = servers
        self.servers = [server for server in servers if server.state != "draining"]
        self.apps = apps
        self.app_numbers: Indices = np.array(app_numbers, dtype=np.int64)
        """Each row's position among the fleet's apps."""
        self.server_numbers = {server.id: number for number, server in enumerate(self.servers)}
        self.active: Mask = np.array([s.state == "active" for s in self.servers], dtype=np.bool_)
        self.matching = match_selectors(apps, self.servers)
        self.homes: Indices = np.array(
            [
                self.server_numbers.get(app.running_on[name], LOST)
                if app.running_on and name in app.running_on
                else NOT_RUNNING
                for app in apps
            ],
            dtype=np.int64,
        )
        self._read_amounts()
        self.hostable = self.fit_into(self.capacity, np.arange(len(apps)))
        """Rows that some server could take if it were empty."""

    def _read_amounts(self) -> None:
        demands = [app.demand[self.name] for app in self.apps]
        asked = set[str]().union(*demands)
        offered = {name for s in self.servers for name, amount in s.capacity.items() if amount}
        self.resources = sorted(asked & offered)
        # A resource that no server has gets no column, so that apps cannot widen the table.
        self.unserved: Mask = np.zeros(len(demands), dtype=np.bool_)
        if missing := asked - offered:
            self.unserved[:] = [any(d[name] for name in d if name in missing) for d in demands]
        records = demands + [server.capacity for server in self.servers]
        columns = [_integers([r.get(name, _ZERO) for r in records]) for name in self.resources]
        self.units = [unit for _, unit in columns]
        """What 1 stands for in each column."""
        amounts = np.zeros((len(records), 0), dtype=np.int64)
        if columns:
            amounts = np.column_stack([column for column, _ in columns])
        self.demand: Amounts = amounts[: len(demands)]
        self.capacity: Amounts = amounts[len(demands) :]

    def usable_servers(self, app_kind: int) -> Mask:
        """The servers that would take a new app of a kind, room aside."""
        usable: Mask = self.matching.allowed[app_kind, self.matching.server_kinds] & self.active
        return usable

    def fit_into(self, room: Amounts, rows: Indices) -> Mask:
        """For each of `rows`, whether a server that it may be on has that much `room`."""
        demand, kinds, homes = self.demand[rows], self.matching.app_kinds[rows], self.homes[rows]
        fits = np.zeros(len(rows), dtype=np.bool_)
        by_kind = np.argsort(kinds, kind="stable")
        for members in np.split(by_kind, np.flatnonzero(np.diff(kinds[by_kind])) + 1):
            if len(members):
                usable = self.usable_servers(kinds[members[0]])
                fits[members] = _fit_into_any(demand[members], room[usable])
        # A cordoned server still has room for its own apps.
        stayers = np.flatnonzero(~fits & (homes >= 0))
        matches = self.matching.allowed[kinds[stayers], self.matching.server_kinds[homes[stayers]]]
        fits[stayers] = matches & (demand[stayers] <= room[homes[stayers]]).all(axis=1)
        return fits & ~self.unserved[rows]

    def room_left(self, placements: Mapping[str, Placement], rows: Indices) -> Amounts:
        """Each server's free room once `rows` are placed."""
        apps, numbers, name = self.apps, self.server_numbers, self.name
        hosts = [numbers[placements[apps[row].id][name]] for row in rows.tolist()]
        room = self.capacity.copy()
        np.subtract.at(room, np.array(hosts, dtype=np.int64), self.demand[rows])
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


def _integers(amounts: Sequence[Decimal]) -> tuple[Amounts, Fraction]:
    """The amounts as whole multiples of one unit, and that unit."""
    ratios = {amount: amount.as_integer_ratio() for amount in set(amounts)}
    scale = math.lcm(*{denominator for _, denominator in ratios.values()})
    whole = {amount: top * (scale // bottom) for amount, (top, bottom) in ratios.items()}
    column = list(map(whole.__getitem__, amounts))
    return np.array(column, np.int64 if sum(column) < 2**63 else object), Fraction(1, scale)


def _fit_into_any(demands: Amounts, rooms: Amounts) -> Mask:
    """Tries the roomiest servers first, and never one that an earlier one outdoes everywhere."""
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

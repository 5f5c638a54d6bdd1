"""How full each server is, and which apps run, kept up to date one change at a time."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from decimal import Decimal, localcontext

from sqlalchemy import Connection

from mkcp_service.fleet import EXACT, App, Fleet, Resources
from mkcp_service.fleet.disruption import running_apps, runs_in
from mkcp_service.planning.plan import Prices
from mkcp_service.rules.server_costs import COST
from mkcp_service.store import loads
from mkcp_service.store.changes import Changes
from mkcp_service.store.loads import Load, ServerLoad
from mkcp_service.summary import ResourceFigures


class Occupancy:
    def __init__(self, fleet: Fleet, tenants: Mapping[str, Mapping[str, int]]) -> None:
        """It keeps both arguments, and `update` is told what has changed in them."""
        self._fleet, self._tenants = fleet, tenants
        self.used: dict[str, Resources] = {}
        self._totals: dict[str, dict[str, list[Decimal]]] = defaultdict(dict)
        self._counted: dict[str, tuple[str, Resources]] = {}  # each server's region and capacity
        self._costs: dict[str, float] = {}  # of the servers that have one
        self.idle = set[str]()
        self._unsaved: set[str] | None = None  # None stands for all, and for any that are gone
        #: The apps that run on a server of the fleet, as they were counted.
        self.running = {app.id: app for app in running_apps(fleet)}
        self._recount(fleet.servers)

    def update(self, changes: Changes) -> None:
        fleet, edited = self._fleet, changes.edited
        if self._unsaved is not None:
            self._unsaved |= changes.servers
        with localcontext(EXACT):
            for name in changes.apps.union(*(self._tenants.get(each, ()) for each in edited)):
                old, new = self.running.pop(name, None), fleet.apps.get(name)
                if new and runs_in(fleet, new):
                    self.running[name] = new
                if old is not new:
                    self._add(old, -1, edited)
                    self._add(new, 1, edited)
        self._recount(edited)

    def _add(self, app: App | None, sign: int, passed_over: Container[str]) -> None:
        for name in (app.running_on or {}).values() if app else ():
            if app and name in self.used and name not in passed_over:
                region, used = self._counted[name][0], self.used[name]
                for resource, amount in app.demand.get(region, {}).items():
                    if resource in used:
                        used[resource] += sign * amount
                        self._totals[region][resource][0] += sign * amount
                (self.idle.discard if self._tenants.get(name) else self.idle.add)(name)

    def _recount(self, servers: Iterable[str]) -> None:
        apps = self._fleet.apps
        with localcontext(EXACT):
            for name in servers:
                self._costs.pop(name, None)
                self.idle.discard(name)
                if name in self.used:
                    self._count(*self._counted.pop(name), self.used.pop(name), -1)
                if server := self._fleet.servers.get(name):
                    if COST.of(server):
                        self._costs[name] = COST.of(server)
                    if not self._tenants.get(name):
                        self.idle.add(name)
                    used = self.used[name] = dict.fromkeys(server.capacity, Decimal(0))
                    for app, copies in self._tenants.get(name, {}).items():
                        for resource, amount in apps[app].demand.get(server.region, {}).items():
                            if resource in used:
                                used[resource] += amount * copies
                    is_draining = server.state == "draining"
                    self._counted[name] = server.region, {} if is_draining else server.capacity
                    self._count(*self._counted[name], used, 1)

    @property
    def cost(self) -> float | None:
        """Of the servers in use. None if no server has one."""
        paid = (cost for name, cost in self._costs.items() if name not in self.idle)
        return math.fsum(paid) if self._costs else None

    def _count(self, region: str, capacity: Resources, used: Resources, sign: int) -> None:
        for resource, amount in [("", Decimal(0)), *used.items()]:  # "" counts the servers
            totals = self._totals[region].setdefault(resource, [Decimal(0)] * 3)
            for place, term in enumerate((amount, capacity.get(resource, 0), 1)):
                totals[place] += sign * term

    def regions(self, prices: Prices) -> dict[str, dict[str, ResourceFigures]]:
        """Draining servers add no capacity."""
        return {
            region: {
                name: ResourceFigures(
                    float(used), float(most), prices.get(region, {}).get(name, 0.0)
                )
                for name, (used, most, servers) in sorted(totals.items())
                if name and servers
            }
            for region, totals in sorted(self._totals.items())
            if totals[""][2]
        }

    def save(self, connection: Connection) -> None:
        if self._unsaved is None:
            loads.replace(connection, map(self._load, self.used))
        else:
            gone = [name for name in self._unsaved if name not in self.used]
            loads.save(connection, map(self._load, self._unsaved.difference(gone)), gone)
        self._unsaved = set()

    def _load(self, name: str) -> ServerLoad:
        server, used = self._fleet.servers[name], self.used[name]
        resources = {r: Load(float(used[r]), float(most)) for r, most in server.capacity.items()}
        count = len(self._tenants.get(name, ()))
        return ServerLoad(name, server.region, server.state, count, resources)

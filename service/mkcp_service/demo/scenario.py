"""A made-up fleet in two regions, and things that happen to it."""

import itertools
import random
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from mkcp_service.fleet import (
    App,
    AppRequested,
    AppWithdrawn,
    Event,
    Fleet,
    Server,
    ServerRemoved,
    ServerUpdated,
)

_REGIONS = ("us", "eu")
_GIB = 2**30
_MACHINES = ((32, 128), (64, 256), (64, 512))  # cores and GiB
_APPS_PER_SERVER = 22
_NAMES = ("shop", "search", "billing", "video", "chat", "maps", "mail", "games", "ads", "docs")


class Phase(NamedTuple):
    title: str
    events: list[Event]
    failing: str | None = None
    """The app whose first start fails."""


class Scenario:
    """`fleet` is always the inventory that the phases so far have led to."""

    def __init__(self, apps: int, seed: int) -> None:
        self.fleet = Fleet()
        self._size = apps
        self._random = random.Random(seed)
        self._numbers = {kind: itertools.count(1) for kind in (*_REGIONS, "app")}

    def opening(self) -> Phase:
        count = max(3, self._size // _APPS_PER_SERVER)
        servers = [self._new_server(region) for region in _REGIONS for _ in range(count)]
        apps = [self._new_app() for _ in range(self._size)]
        title = f"{len(servers)} servers in two regions, and {len(apps)} apps that want them"
        return Phase(title, [*servers, *apps])

    def changes(self, endless: bool) -> Iterator[Phase]:
        """One round leaves the fleet as large as it was."""
        phases: list[Callable[[], Phase]] = [
            self._arrivals,
            self._failed_start,
            self._drain,
            self._failure,
            self._withdrawals,
            self._new_servers,
        ]
        return (phase() for phase in (itertools.cycle(phases) if endless else phases))

    def _arrivals(self) -> Phase:
        events: list[Event] = [self._new_app(worth=1.5) for _ in range(self._size // 10)]
        return Phase(f"{len(events)} well-paying apps arrive", events)

    def _failed_start(self) -> Phase:
        event = self._new_app(worth=10)
        title = f"{event.app.id} arrives, and its first start fails"
        return Phase(title, [event], failing=event.app.id)

    def _drain(self) -> Phase:
        server = replace(self._some_server("us"), state="draining")
        self.fleet.servers[server.id] = server
        return Phase(f"{server.id} is drained for repair", [ServerUpdated(server)])

    def _failure(self) -> Phase:
        server = self.fleet.servers.pop(self._some_server("eu").id)
        return Phase(f"{server.id} fails", [ServerRemoved(server.id)])

    def _withdrawals(self) -> Phase:
        names = self._random.sample(list(self.fleet.apps), self._size // 10 + 1)
        for name in names:
            del self.fleet.apps[name]
        return Phase(f"{len(names)} apps are withdrawn", [AppWithdrawn(name) for name in names])

    def _new_servers(self) -> Phase:
        drained = [name for name, server in self.fleet.servers.items() if server.state != "active"]
        for name in drained:
            del self.fleet.servers[name]
        events = [*map(ServerRemoved, drained), *map(self._new_server, _REGIONS)]
        return Phase("Each region gets a new server", events)

    def _some_server(self, region: str) -> Server:
        return self._random.choice([s for s in self.fleet.servers.values() if s.region == region])

    def _new_server(self, region: str) -> Event:
        cores, memory = self._random.choice(_MACHINES)
        capacity = {"cpu": Decimal(cores), "memory": Decimal(memory * _GIB)}
        server = Server(f"{region}-{next(self._numbers[region])}", region, capacity)
        self.fleet.servers[server.id] = server
        return ServerUpdated(server)

    def _new_app(self, worth: float = 1.0) -> AppRequested:
        demand = {}
        cost = 0.0
        for region in self._random.choice([_REGIONS, _REGIONS, _REGIONS[:1], _REGIONS[1:]]):
            cores = self._random.choice([1, 1, 2, 2, 3, 4, 6, 8, 12])
            memory = cores * self._random.choice([2, 4, 4, 8])
            demand[region] = {"cpu": Decimal(cores), "memory": Decimal(memory * _GIB)}
            cost += 10 * cores + memory
        name = f"{self._random.choice(_NAMES)}-{next(self._numbers['app'])}"
        app = App(name, round(worth * cost * self._random.uniform(0.6, 1.6), 2), demand)
        self.fleet.apps[name] = app
        return AppRequested(app)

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
    QuotaSet,
    Server,
    ServerRemoved,
    ServerUpdated,
    parse_app,
)
from mkcp_service.rules.replicas import copies_asked

_REGIONS = ("us", "eu")
_ZONES = "abc"
_SERVICE, _TEAM, _TEAM_CORES = "storefront", "retail", 22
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
        self.fleet.quotas[_TEAM] = quota = {"cpu": Decimal(_TEAM_CORES)}
        return Phase(title, [*servers, QuotaSet(_TEAM, quota), *apps])

    def changes(self, endless: bool) -> Iterator[Phase]:
        """One round leaves the fleet as large as it was."""
        phases: list[Callable[[], Phase]] = [
            self._arrivals,
            self._failed_start,
            self._service,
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

    def _service(self) -> Phase:
        """A later round scales it."""
        count = 9 if (old := self.fleet.apps.get(_SERVICE)) and copies_asked(old) == 12 else 6
        request = {
            "id": _SERVICE,
            "profit": 100 * count,
            "demand": {region: {"cpu": 2, "memory": "8Gi"} for region in _REGIONS},
            "replicas": count,
            "min_replicas": 2,
            "min_available": 2,
            "spread": {"zone": "even"},
            "priority": 1,
            "groups": [_TEAM],
        }
        self.fleet.apps[_SERVICE] = app = parse_app(request)
        title = f"{_SERVICE} asks for {count} copies in each region, over {len(_ZONES)} zones"
        return Phase(f"{title}, within a quota of {_TEAM_CORES} cores", [AppRequested(app)])

    def _drain(self) -> Phase:
        server = replace(self._some_server("us"), state="draining")
        self.fleet.servers[server.id] = server
        return Phase(f"{server.id} is drained for repair", [ServerUpdated(server)])

    def _failure(self) -> Phase:
        server = self.fleet.servers.pop(self._some_server("eu").id)
        return Phase(f"{server.id} fails", [ServerRemoved(server.id)])

    def _withdrawals(self) -> Phase:
        names = self._random.sample(
            [a for a in self.fleet.apps if a != _SERVICE], self._size // 10 + 1
        )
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
        zone = _ZONES[(number := next(self._numbers[region])) % len(_ZONES)]
        server = Server(f"{region}-{number}", region, capacity, labels={"zone": zone})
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

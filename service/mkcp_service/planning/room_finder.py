"""A quick search for a server with room for one more app."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import App, Fleet, Server
from mkcp_service.planning.ledger import Ledger, may_host


class RoomFinder:
    """Best fit. Floats narrow the search, and the ledger has the last word."""

    def __init__(self, fleet: Fleet, ledger: Ledger) -> None:
        self._fleet, self._ledger = fleet, ledger
        self._servers: dict[str, list[Server]] = defaultdict(list)
        self._positions: dict[str, int] = {}
        for server in fleet.servers.values():
            if server.state == "active":
                self._positions[server.id] = len(self._servers[server.region])
                self._servers[server.region].append(server)
        self._room: dict[str, dict[str, NDArray[np.float64]]] = defaultdict(dict)
        self._labelled: dict[tuple[str, str, str], NDArray[np.bool_]] = {}

    def find(self, app: App, region: str, preferred: list[str]) -> str | None:
        for name in preferred:
            server = self._fleet.servers.get(name)
            if may_host(server, app, region) and self._ledger[name].fits(app, region):
                return name
        servers = self._servers[region]
        possible = np.ones(len(servers), dtype=np.bool_)
        slack = np.zeros(len(servers))
        for key, value in (app.selector or {}).items():
            possible &= self._with_label(region, key, value)
        for resource, amount in app.demand[region].items():
            if amount:
                ratio = self._room_for(region, resource) / float(amount)
                possible &= ratio >= 1
                slack += ratio
        candidates = np.flatnonzero(possible)
        for position in candidates[np.argsort(slack[candidates], kind="stable")]:
            if self._ledger[servers[position].id].fits(app, region):
                return str(servers[position].id)
        return None

    def refresh(self, server: str) -> None:
        """Take note of a change in the ledger."""
        if server in self._positions:
            room = self._ledger[server].room
            for resource, column in self._room[self._fleet.servers[server].region].items():
                column[self._positions[server]] = float(room.get(resource, 0))

    def _room_for(self, region: str, resource: str) -> NDArray[np.float64]:
        if resource not in self._room[region]:
            accounts = (self._ledger[server.id] for server in self._servers[region])
            self._room[region][resource] = np.array(
                [float(a.room.get(resource, 0)) for a in accounts]
            )
        return self._room[region][resource]

    def _with_label(self, region: str, key: str, value: str) -> NDArray[np.bool_]:
        if (region, key, value) not in self._labelled:
            matches = [server.matches({key: value}) for server in self._servers[region]]
            self._labelled[region, key, value] = np.array(matches, dtype=np.bool_)
        return self._labelled[region, key, value]

"""The periods as arrays over all their apps, with whatever an earlier plan could make possible."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from mkcp_service.fleet import App, Fleet, Server
from mkcp_service.rules.min_available import has_floor
from mkcp_service.rules.replicas import REPLICAS, earned, replicas_of


class Horizon:
    """Tables are by period and app."""

    def __init__(self, fleets: Sequence[Fleet]) -> None:
        self.fleets = fleets
        self.names = list(dict.fromkeys(name for fleet in fleets for name in fleet.apps))
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.loosened = list(_loosened(fleets))
        """Each allows, from an empty start, all that its period allows from any."""
        self.is_start_free = all(
            (loose.servers, loose.apps) == (fleet.servers, _unplaced(fleet))
            for loose, fleet in zip(self.loosened, fleets, strict=True)
        )
        """Whether a bound on a period holds whatever came before it."""
        self.profits, self.evict_costs = np.zeros((2, len(fleets), len(self.names)))
        self.running = np.zeros(len(self.names))
        """The share of each app's copies that runs as the first period begins."""
        for at, fleet in enumerate(fleets):
            before = fleets[max(0, at - 1)].apps
            for name, app in fleet.apps.items():
                self.profits[at, number := self.numbers[name]] = app.profit
                # Where the copies asked for change, a lower share need not be an eviction.
                if name in before and replicas_of(before[name]) == replicas_of(app):
                    self.evict_costs[at, number] = fleet.policy.evict_cost * app.profit
        for name, app in fleets[0].apps.items():
            self.running[self.numbers[name]] = running_share(app)


def running_share(app: App) -> float:
    """Of the copies that it still asks for."""
    if not app.running_on or (counts := replicas_of(app)) is None:
        return float(bool(app.running_on))
    kept = {r: own[: counts[r]] for r, own in app.running_on.items() if r in counts}
    return earned(replace(app, profit=1.0), kept)


def _unplaced(fleet: Fleet) -> dict[str, App]:
    return {n: replace(a, running_on=None) if a.running_on else a for n, a in fleet.apps.items()}


def _loosened(fleets: Sequence[Fleet]) -> Iterator[Fleet]:
    """A copy may stay on a server that it could not start on, and over a cap. That can arise only
    from the first start, or where a server or an app's rules change."""
    is_running = any(app.running_on for app in fleets[0].apps.values())
    rules: dict[str, object] = {}
    servers: dict[str, Server] = {}
    is_unsettled, changed = is_running, set[str]()
    for fleet in fleets:
        for name, app in fleet.apps.items():
            own = app.selector, *(getattr(app, field) for field in _RULES_THAT_STAYERS_ESCAPE)
            is_unsettled |= rules.setdefault(name, own) != own
        changed.update(
            n for n, each in fleet.servers.items() if servers.setdefault(n, each) != each
        )
        may_wait = fleet.policy.drain == "wait" or any(map(has_floor, fleet.apps.values()))
        apps = _unplaced(fleet)
        if is_unsettled or changed or fleet.servers.keys() != fleets[0].servers.keys():
            apps = {name: _uncapped(app) for name, app in apps.items()}
        opened = {
            name: _opened(server, may_wait) if is_unsettled or name in changed else server
            for name, server in fleet.servers.items()
        }
        yield replace(fleet, servers=opened, apps=apps)


_RULES_THAT_STAYERS_ESCAPE = "tolerates", "replicas", "spread", "max_per_server"


def _opened(server: Server, may_wait: bool) -> Server:
    is_emptied = server.state == "draining" and not may_wait
    return replace(server, state="draining" if is_emptied else "active", taints=())


def _uncapped(app: App) -> App:
    has_caps = REPLICAS.of(app) or any(
        getattr(app, name) for name in _RULES_THAT_STAYERS_ESCAPE[2:]
    )
    return replace(app, spread=None, max_per_server=None) if has_caps else app

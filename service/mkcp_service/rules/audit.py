"""A plan under review, with the exact sums that several checks need.

Use it with exact decimal arithmetic on.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, Protocol

from mkcp_service.records import App, Fleet, Placement, Server

_DIGITS_SOLVED = 15

Tenant = tuple[App, str]  # with the region


class Rules(Protocol):
    """What one rule's check may ask of all the others."""

    def may_host(self, server: Server | None, app: App, region: str) -> bool: ...
    def excludes(self, server: Server) -> bool: ...
    def count_key(self, app: App) -> Hashable | None: ...
    def limits(self, fleet: Fleet) -> Mapping[Any, int]: ...
    def rows_of(self, app: App) -> Sequence[Hashable]: ...
    def is_pinned(self, app: App) -> bool: ...


class Room:
    """What some tenants leave of a server."""

    def __init__(self, rules: Rules, server: Server, tenants: Iterable[Tenant]) -> None:
        self.left, self._rules, self._keys = dict(server.capacity), rules, Counter[Hashable]()
        for app, region in tenants:
            if (key := rules.count_key(app)) is not None:
                self._keys[key] += 1
            for name, amount in app.demand[region].items():
                self.left[name] = self.left.get(name, Decimal(0)) - amount

    @property
    def is_troubled(self) -> bool:
        return min(self.left.values(), default=0) < 0 or max(self._keys.values(), default=0) > 1

    def holds(self, app: App, region: str) -> bool:
        fits = all(amount <= self.left.get(name, 0) for name, amount in app.demand[region].items())
        return fits and not self._keys[self._rules.count_key(app)]


class Audit:
    def __init__(
        self,
        rules: Rules,
        fleet: Fleet,
        placements: Mapping[str, Placement],
        blocked: Container[str] = (),
    ) -> None:
        self.rules, self.fleet, self.placements, self.blocked = rules, fleet, placements, blocked
        self.limits = rules.limits(fleet)

    @cached_property
    def running(self) -> list[App]:
        """With those that lost their servers: they are due to be rehomed."""
        return [app for app in self.fleet.apps.values() if app.running_on]

    @cached_property
    def changed(self) -> list[App]:
        return [app for app in self.running if self.placements.get(app.id) != app.running_on]

    @cached_property
    def kept_pins(self) -> list[App]:
        return [
            app for app in filter(self.rules.is_pinned, self.running) if app.id in self.placements
        ]

    @cached_property
    def pins_on(self) -> dict[str, list[Tenant]]:
        return tenants((app, self.placements[app.id]) for app in self.kept_pins)

    def room(self, server: str, tenants: Iterable[Tenant]) -> Room:
        return Room(self.rules, self.fleet.servers[server], tenants)

    def usable_homes(self, app: App) -> Placement:
        servers, may_host = self.fleet.servers, self.rules.may_host
        homes = (app.running_on or {}).items()
        return {r: s for r, s in homes if r in app.demand and may_host(servers.get(s), app, r)}

    def members(self, apps: Iterable[App]) -> Counter[Hashable]:
        """How many of the apps are in each row."""
        return Counter(
            row for app in (apps if self.limits else ()) for row in self.rules.rows_of(app)
        )

    def is_over_limit(self, app: App, members: Counter[Hashable]) -> bool:
        limits = self.limits
        return any(row in limits and members[row] > limits[row] for row in self.rules.rows_of(app))

    @cached_property
    def is_precise(self) -> bool:
        """Whether the solver can see every fit. It rounds amounts that span too many digits."""
        amounts = [(s.region, s.capacity) for s in self.fleet.servers.values()]
        amounts += [each for app in self.fleet.apps.values() for each in app.demand.items()]
        digits: dict[tuple[str, str], list[int]] = defaultdict(list)
        for region, resources in amounts:
            for name, amount in resources.items():
                if amount:
                    last = int(amount.normalize().as_tuple().exponent)
                    digits[region, name] += amount.adjusted(), last
        return all(max(own) - min(own) < _DIGITS_SOLVED for own in digits.values())


def tenants(placed: Iterable[tuple[App, Placement | None]]) -> dict[str, list[Tenant]]:
    by_server: dict[str, list[Tenant]] = defaultdict(list)
    for app, placement in placed:
        for region, server in (placement or {}).items():
            if region in app.demand:
                by_server[server].append((app, region))
    return by_server

"""A plan under review, with the exact sums that several checks need.

Use it with exact decimal arithmetic on.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, Protocol

from msgspec.structs import replace

from mkcp_service.records import App, Fleet, Placement, Server
from mkcp_service.rules.parts import Part, part_of, unseen_demands, whole_of

_DIGITS_SOLVED = 15

Tenant = tuple[App, str]  # with the region


class Rules(Protocol):
    """What one rule's check may ask of all the others."""

    def may_host(self, server: Server | None, app: App, region: str) -> bool: ...
    def excludes(self, server: Server) -> bool: ...
    def count_key(self, app: App) -> Hashable | None: ...
    def caps(self, app: App, region: str, census: "Census") -> Sequence[object]: ...
    def rows(self, fleet: Fleet) -> Any: ...
    def is_pinned(self, app: App) -> bool: ...
    def is_firm(self, app: App) -> bool: ...


class Census:
    """The real fleet's servers, even where a plan is for a part of it or for stand-ins."""

    def __init__(self, fleet: Fleet) -> None:
        self.servers: Mapping[str, Server] = (
            getattr(fleet.policy, "real_servers", None) or fleet.servers
        )
        self.known: dict[Hashable, int] = {}
        """What rules have counted."""

    @cached_property
    def active(self) -> dict[str, list[Server]]:
        """By region."""
        found = defaultdict(list)
        for server in self.servers.values():
            if server.state == "active":
                found[server.region].append(server)
        return found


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
        steps: Sequence[Any] = (),
    ) -> None:
        """Each copy of an app with replicas is an app of its own here."""
        self.rules, self.fleet, self.placements, self.blocked = rules, fleet, placements, blocked
        self.steps, self.census, self.rows = steps, Census(fleet), rules.rows(fleet)
        self.limits: Mapping[Any, Any] = self.rows.limits
        self._troubled: dict[str, bool] = {}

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
        """With the others that no pin pushes out."""
        apps = [*self.running, *(app for app, _ in self.copies if not app.running_on)]
        firm = filter(self.rules.is_firm, apps)
        return tenants((app, self.placements.get(app.id)) for app in firm)

    @cached_property
    def tenants_before(self) -> dict[str, list[Tenant]]:
        return tenants((app, app.running_on) for app in self.running)

    @cached_property
    def copies(self) -> list[tuple[App, Part]]:
        apps = (app for app in self.fleet.apps.values() if type(app) is not self._plain)
        return [(app, part) for app in apps if (part := part_of(app)) and part.role == "copy"]

    @cached_property
    def _plain(self) -> type | None:
        """The type of the apps that are no stand-ins, which is quicker to test for."""
        return next((type(a) for a in self.fleet.apps.values() if not hasattr(a, "part")), None)

    @cached_property
    def copies_by_region(self) -> dict[tuple[str, str], tuple[App, list[str], set[str]]]:
        """For each app and region: the app, the server of each copy, and those that one enters."""
        found: dict[tuple[str, str], tuple[App, list[str], set[str]]] = {}
        for app, part in self.copies:
            if (key := (part.whole.id, part.region)) not in found:
                found[key] = part.whole, list(part.shadows), set()
            if server := self.placements.get(app.id, {}).get(part.region):
                found[key][1].append(server)
                if server != (app.running_on or {}).get(part.region):
                    found[key][2].add(server)
        return found

    def is_troubled(self, server: str) -> bool:
        """Its apps do not all fit, with the pinned ones that had to come to it."""
        if server not in self._troubled:
            arrivals = [
                (app, region)
                for app, region in self.pins_on[server]
                if (app.running_on or {}).get(region) != server
                and self.rules.is_pinned(whole_of(app))
            ]
            room = self.room(server, [*self.tenants_before[server], *arrivals])
            self._troubled[server] = room.is_troubled
        return self._troubled[server]

    @cached_property
    def hurt(self) -> set[str]:
        """The apps with replicas that have too few copies that can surely stay."""
        lacks: dict[tuple[str, str], int] = {}
        for app, part in self.copies:
            homes, key = self.usable_homes(app).values(), (part.whole.id, part.region)
            lacks[key] = lacks.get(key, part.least) - sum(not self.is_troubled(s) for s in homes)
        return {name for (name, _), lack in lacks.items() if lack > 0}

    def is_forced(self, app: App) -> bool:
        """Whether anything but choice or a drain may have stopped it, or its app."""
        whole, servers, homes = whole_of(app), self.fleet.servers, app.running_on or {}
        for region, name in homes.items():
            if (server := servers.get(name)) and server.state == "draining":
                server = replace(server, state="cordoned")
            if server and not (region in app.demand and self.rules.may_host(server, app, region)):
                return True
            if server and self.room(name, self.tenants_before[name]).is_troubled:
                return True
        if whole.id not in self.placements and whole.id in self._down:
            return True
        return whole.id in self.over_limits

    @cached_property
    def _down(self) -> set[str]:
        """The apps with too few copies running in some region."""
        lacks, servers = dict[tuple[str, str], int](), self.fleet.servers
        for app in (*self.running, *(app for app, _ in self.copies if not app.running_on)):
            for region in app.demand:
                key, least = (whole_of(app).id, region), part.least if (part := part_of(app)) else 1
                lacks[key] = lacks.get(key, least) - ((app.running_on or {}).get(region) in servers)
        return {name for (name, _), lack in lacks.items() if lack > 0}

    def room(self, server: str, tenants: Iterable[Tenant]) -> Room:
        return Room(self.rules, self.fleet.servers[server], tenants)

    def usable_homes(self, app: App) -> Placement:
        servers, may_host = self.fleet.servers, self.rules.may_host
        homes = (app.running_on or {}).items()
        return {r: s for r, s in homes if r in app.demand and may_host(servers.get(s), app, r)}

    def members(self, apps: Iterable[App]) -> Counter[Hashable]:
        """What the apps weigh in each row, with the heads of those that are copies."""
        members = Counter[Hashable]()
        for app in self._with_heads(apps):
            members.update(self.rows.of(app))
        return members

    def _with_heads(self, apps: Iterable[App]) -> list[App]:
        own = {app.id: app for app in apps} if self.limits else {}
        heads = {whole_of(app).id for app in own.values()} - own.keys()
        return [*own.values(), *(self.fleet.apps[name] for name in heads)]

    def over(self, apps: Sequence[App]) -> set[str]:
        """The whole apps that are in a row which these take over its limit."""
        members = self.members(apps)
        over = {row for row, limit in self.limits.items() if members[row] > limit}
        own = self._with_heads(apps) if over else ()
        return {whole_of(app).id for app in own if not over.isdisjoint(self.rows.of(app))}

    @cached_property
    def over_limits(self) -> set[str]:
        """At the start. A head also stands for its running copies that are not planned."""
        heads = (self.fleet.apps[p.whole.id] for _, p in self.copies if p.whole.running_on)
        unseen = (app for app in self.fleet.apps.values() if unseen_demands(app))
        return self.over([*self.running, *heads, *unseen]) if self.limits else set()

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

"""Holds a plan to its pins and its budget. A plan does not say what was forced, so each doubt
is settled in its favour. Call it with exact decimal arithmetic on."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import cached_property

from mkcp_service.fleet import App, Fleet, Placement, Server
from mkcp_service.fleet.model import running_apps
from mkcp_service.planning.ledger import may_host

_DIGITS_SOLVED = 15
_NOWHERE: Placement = {}

Tenant = tuple[App, str]  # with the region


def policy_faults(fleet: Fleet, placements: Mapping[str, Placement]) -> Iterator[str]:
    changed = [
        app
        for app in fleet.apps.values()
        if app.running_on and placements.get(app.id) != app.running_on
    ]
    if changed:
        review = _Review(fleet, placements, changed)
        yield from review.pin_faults()
        budget = fleet.policy.budget(len(running_apps(fleet)))
        if review.count_doubtful() > budget and (chosen := review.count_chosen()) > budget:
            yield f"it disturbs {chosen} apps by choice, over the budget of {budget}"


class _Room:
    """What some tenants leave of a server."""

    def __init__(self, server: Server, tenants: Iterable[Tenant]) -> None:
        self.left, self.tags = dict(server.capacity), Counter[str | None]()
        for app, region in tenants:
            self.tags[app.apart] += bool(app.apart)
            for name, amount in app.demand[region].items():
                self.left[name] = self.left.get(name, Decimal(0)) - amount

    @property
    def is_troubled(self) -> bool:
        return min(self.left.values(), default=0) < 0 or max(self.tags.values(), default=0) > 1

    def holds(self, app: App, region: str) -> bool:
        demand = app.demand[region].items()
        return not self.tags[app.apart] and all(n <= self.left.get(name, 0) for name, n in demand)


class _Review:
    def __init__(
        self, fleet: Fleet, placements: Mapping[str, Placement], changed: list[App]
    ) -> None:
        self._fleet, self._placements, self._changed = fleet, placements, changed
        self._running = [app for app in fleet.apps.values() if app.running_on]
        self._pins = [app for app in self._running if app.pinned and app.id in placements]
        self._pins_on = _tenants((app, placements[app.id]) for app in self._pins)
        self._pin_rooms: dict[str, _Room] = {}
        self._troubled: dict[str, bool] = {}

    def pin_faults(self) -> Iterator[str]:
        for app in self._changed:
            if not app.pinned:
                continue
            placement = self._placements.get(app.id)
            homes = self._usable_homes(app)
            left = {r: s for r, s in homes.items() if (placement or _NOWHERE).get(r) != s}
            # Only another pinned app of the same server can force it out.
            is_safe = len(homes) == len(app.demand) and not any(
                _Room(self._fleet.servers[s], self._pins_before[s]).is_troubled
                for s in homes.values()
            )
            if left and is_safe and not self._is_over_limit(app, self._pinned_members_before):
                yield f"{app.id!r} is pinned, yet does not stay"
            elif placement is None and self._fits_beside_pins(app) and self._is_precise:
                yield f"{app.id!r} is pinned and stopped, yet fits beside the other pinned apps"
            elif placement and self._could_stay_beside_pins(app, left) and self._is_precise:
                yield f"{app.id!r} is pinned, yet leaves a server that has room for it"

    def count_doubtful(self) -> int:
        """At most so many apps were moved or evicted by choice. This is quick."""
        count = 0
        for app in self._changed:
            placement, homes = self._placements.get(app.id), self._usable_homes(app)
            is_stopped = placement is None and len(homes) == len(app.demand)
            count += is_stopped or not (placement is None or homes.items() <= placement.items())
        return count

    def count_chosen(self) -> int:
        """At least so many apps were moved or evicted by choice."""
        chosen, grouped = 0, 0
        crowded_out: dict[str, list[Tenant]] = defaultdict(list)
        muddled = set[str]()  # servers that an app leaves for some other cause too
        for app in self._changed:
            placement, homes = self._placements.get(app.id), self._usable_homes(app)
            troubled = {r: s for r, s in homes.items() if self._is_troubled(s)}
            calm = {r: s for r, s in homes.items() if r not in troubled}
            if placement is None:
                is_chosen = len(calm) == len(app.demand)
            else:
                is_chosen = any(placement[region] != server for region, server in calm.items())
            is_grouped = self._is_over_limit(app, self._members_before)
            chosen, grouped = (
                chosen + (is_chosen and not is_grouped),
                grouped + (is_chosen and is_grouped),
            )
            is_plain = len(calm) == len(app.demand) - 1 and not (is_chosen or is_grouped)
            for region, server in troubled.items():
                if (placement or _NOWHERE).get(region) != server and not app.pinned:
                    crowded_out[server].append((app, region))
                    if not is_plain:
                        muddled.add(server)
        limits = self._fleet.limits.items()
        excess = sum(max(0, self._members_before[group] - limit) for group, limit in limits)
        needless = sum(self._needless(s, own) for s, own in crowded_out.items() if s not in muddled)
        return (
            chosen + max(0, grouped - excess) + (needless if needless and self._is_precise else 0)
        )

    def _needless(self, server: str, leavers: list[Tenant]) -> int:
        """However the stayers are picked among these, at least so many more could have stayed."""
        stayers = [
            (app, region)
            for app, region in self._tenants_before[server]
            if not app.pinned and self._placements.get(app.id, _NOWHERE).get(region) == server
        ]
        room = _Room(self._fleet.servers[server], [*stayers, *self._pins_on[server]])
        demands = [app.demand[region] for app, region in leavers]
        largest = {name: sorted(d.get(name, Decimal(0)) for d in demands) for name in room.left}
        plain = [(app, region) for app, region in leavers if not app.apart]
        count = 0
        while sum(room.holds(*tenant) for tenant in plain) > count and count < 64:
            count += 1
            for name, amounts in largest.items():
                room.left[name] -= amounts[-count]
        return count

    def _usable_homes(self, app: App) -> Placement:
        servers, homes = self._fleet.servers, (app.running_on or _NOWHERE).items()
        return {r: s for r, s in homes if r in app.demand and may_host(servers.get(s), app, r)}

    def _is_troubled(self, name: str) -> bool:
        """Its apps do not all fit, with the pinned ones that had to come to it."""
        if name not in self._troubled:
            arrivals = [
                (app, region)
                for app, region in self._pins_on[name]
                if (app.running_on or _NOWHERE).get(region) != name
            ]
            room = _Room(self._fleet.servers[name], [*self._tenants_before[name], *arrivals])
            self._troubled[name] = room.is_troubled
        return self._troubled[name]

    def _is_over_limit(self, app: App, members: Counter[str]) -> bool:
        limits = self._fleet.limits
        return any(group in limits and members[group] > limits[group] for group in app.groups)

    def _could_stay_beside_pins(self, app: App, left: Placement) -> bool:
        return any(self._pin_room(server).holds(app, region) for region, server in left.items())

    def _fits_beside_pins(self, app: App) -> bool:
        members = self._pinned_members + Counter(app.groups) if app.groups else Counter[str]()
        return not self._is_over_limit(app, members) and all(
            any(
                may_host(server, app, region) and self._pin_room(server.id).holds(app, region)
                for server in self._servers_for(app, region)
            )
            for region in app.demand
        )

    def _servers_for(self, app: App, region: str) -> Iterator[Server]:
        demand = app.demand[region].items()
        most, servers = self._regions.get(region, ({}, []))
        if all(amount <= most.get(name, 0) for name, amount in demand):
            yield from servers

    @cached_property
    def _regions(self) -> dict[str, tuple[dict[str, Decimal], list[Server]]]:
        """The most room that pins leave on any one server, and the servers that are in use."""
        regions: dict[str, tuple[dict[str, Decimal], list[Server]]] = {}
        for server in self._fleet.servers.values():
            if server.state != "draining":
                most, servers = regions.setdefault(server.region, ({}, []))
                servers.append(server)
                for name, amount in self._pin_room(server.id).left.items():
                    most[name] = max(amount, most.get(name, amount))
        return regions

    def _pin_room(self, name: str) -> _Room:
        if name not in self._pin_rooms:
            self._pin_rooms[name] = _Room(self._fleet.servers[name], self._pins_on[name])
        return self._pin_rooms[name]

    @cached_property
    def _tenants_before(self) -> dict[str, list[Tenant]]:
        return _tenants((app, app.running_on or _NOWHERE) for app in self._running)

    @cached_property
    def _pins_before(self) -> dict[str, list[Tenant]]:
        return _tenants((app, app.running_on or _NOWHERE) for app in self._running if app.pinned)

    # An app that lost its servers is due to be rehomed, so it still holds its place in a group.
    @cached_property
    def _members_before(self) -> Counter[str]:
        return Counter(group for app in self._running for group in app.groups)

    @cached_property
    def _pinned_members_before(self) -> Counter[str]:
        return Counter(group for app in self._running if app.pinned for group in app.groups)

    @cached_property
    def _pinned_members(self) -> Counter[str]:
        return Counter(group for app in self._pins for group in app.groups)

    @cached_property
    def _is_precise(self) -> bool:
        """Whether the solver can see every fit. It rounds amounts that span too many digits."""
        amounts = [(s.region, s.capacity) for s in self._fleet.servers.values()]
        amounts += [each for app in self._fleet.apps.values() for each in app.demand.items()]
        digits: dict[tuple[str, str], list[int]] = defaultdict(list)
        for region, resources in amounts:
            for name, amount in resources.items():
                if amount:
                    last = int(amount.normalize().as_tuple().exponent)
                    digits[region, name] += amount.adjusted(), last
        return all(max(own) - min(own) < _DIGITS_SOLVED for own in digits.values())


def _tenants(placed: Iterable[tuple[App, Placement]]) -> dict[str, list[Tenant]]:
    tenants: dict[str, list[Tenant]] = defaultdict(list)
    for app, placement in placed:
        for region, server in placement.items():
            if region in app.demand:
                tenants[server].append((app, region))
    return tenants

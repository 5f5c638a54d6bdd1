"""`pinned`: a running app gives way only to other pinned apps."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

from mkcp_service.parsing.fields import parse_flag
from mkcp_service.parsing.value_schemas import described
from mkcp_service.records import App, Server
from mkcp_service.rules.audit import Audit, Room, tenants
from mkcp_service.rules.base import Field, PinRule
from mkcp_service.rules.parts import part_of, whole_of


class Pins(PinRule):
    app_fields = (
        Field(
            "pinned",
            parse_flag,
            described(
                {"enum": [True, False, "true", "false", 1, 0]}, "Never moved or evicted by choice."
            ),
        ),
    )

    def is_pinned(self, app: App) -> bool:
        return app.pinned

    def violations(self, audit: Audit) -> Iterator[str]:
        if disturbed := [app for app in audit.changed if app.pinned]:
            yield from filter(None, map(_PinCheck(audit).fault, disturbed))


class _PinCheck:
    def __init__(self, audit: Audit) -> None:
        pins = list(filter(audit.rules.is_pinned, audit.running))
        self._audit, self._rooms = audit, dict[str, Room]()
        self._pins_before = tenants((app, app.running_on) for app in pins)
        self._over_before, self._members = audit.over(pins), audit.members(audit.kept_pins)

    def fault(self, app: App) -> str | None:
        audit = self._audit
        placement, homes = audit.placements.get(app.id), audit.usable_homes(app)
        left = {r: s for r, s in homes.items() if (placement or {}).get(r) != s}
        # Only another pinned app of the same server or group can force it out.
        is_safe = len(homes) == len(app.demand) and not any(
            audit.room(server, self._pins_before[server]).is_troubled for server in homes.values()
        )
        whole = whole_of(app)
        if part := part_of(app):  # Its app may lack other copies, or its spread may bar its home.
            if whole.id in audit.hurt or whole.id in audit.over_limits:
                return None
            if audit.rules.caps(whole, part.region, audit.census) or not placement:
                left, placement = left if is_safe else {}, placement or {}
        if left and is_safe and whole.id not in self._over_before:
            return f"{app.id!r} is pinned, yet does not stay"
        if placement is None and self._fits_beside_pins(app) and audit.is_precise:
            return f"{app.id!r} is pinned and stopped, yet fits beside the other pinned apps"
        could_stay = placement and any(self._room(s).holds(app, r) for r, s in left.items())
        if could_stay and audit.is_precise:
            return f"{app.id!r} is pinned, yet leaves a server that has room for it"
        return None

    def _fits_beside_pins(self, app: App) -> bool:
        audit = self._audit
        rows = audit.rows.of(app).items()
        if not all(rule.counts_apps for (rule, _), _ in rows):  # A floor may hold the quota.
            return False
        return all(self._members[row] + n <= audit.limits[row] for row, n in rows) and all(
            any(
                audit.rules.may_host(server, app, region)
                and self._room(server.id).holds(app, region)
                for server in self._servers_for(app, region)
            )
            for region in app.demand
        )

    def _servers_for(self, app: App, region: str) -> list[Server]:
        most, servers = self._regions.get(region, ({}, []))
        demand = app.demand[region].items()
        return servers if all(amount <= most.get(name, 0) for name, amount in demand) else []

    @cached_property
    def _regions(self) -> dict[str, tuple[dict[str, Decimal], list[Server]]]:
        """The most room that pins leave on any one server, and the servers."""
        regions: dict[str, tuple[dict[str, Decimal], list[Server]]] = {}
        for server in self._audit.fleet.servers.values():
            if not self._audit.rules.excludes(server):
                most, servers = regions.setdefault(server.region, ({}, []))
                servers.append(server)
                for name, amount in self._room(server.id).left.items():
                    most[name] = max(amount, most.get(name, amount))
        return regions

    def _room(self, server: str) -> Room:
        """What the plan's pinned apps leave of it."""
        if server not in self._rooms:
            self._rooms[server] = self._audit.room(server, self._audit.pins_on[server])
        return self._rooms[server]

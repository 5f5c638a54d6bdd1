"""An app with replicas is planned as a head, and one app for each copy: see `rules/parts.py`.

So all that plans, orders and checks apps serves copies as well. The head needs no room. Copies that
the app no longer asks for are stopped like withdrawn apps.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from mkcp_service.fleet import App, Fleet, Placement, collector_paused
from mkcp_service.fleet.disruption import in_force
from mkcp_service.fleet.stand_ins import MARK, StandIn, stand_in
from mkcp_service.planning.plan import Plan, Reason, Rejection, Step, seat_of_step
from mkcp_service.rules.audit import Census
from mkcp_service.rules.parts import Part
from mkcp_service.rules.replicas import MIN_REPLICAS, REPLICAS, replicas_of
from mkcp_service.seats import by_seat, is_listed, region_of, replica_of, seat_of

Rejections = dict[str, Rejection]

_NO_REPLICAS: dict[str, Any] = {"replicas": None, "min_replicas": None, "frozen": frozenset()}


def copy_id(app: str, seat: str) -> str:
    return f"{app}{MARK}{seat}"


class Expansion:
    """Splits a fleet, and joins the result. It changes nothing if no app has replicas."""

    @collector_paused()
    def __init__(self, fleet: Fleet, withdrawn: Iterable[App] = ()) -> None:
        self.fleet = self.split_fleet = fleet
        self.withdrawn: list[App] = []
        #: By app and region: the id of each copy, or None for one that is frozen.
        self._copies: dict[str, dict[str, list[str | None]]] = {}
        self._owners: dict[str, tuple[str, int]] = {}  # of each copy: its app and its number
        self._heirs: dict[tuple[str, str], str] = {}  # by app and seat: its copy in a new region
        for app in withdrawn:
            if is_listed(app.running_on):
                self._stop(app, by_seat(app.running_on))
            else:
                self.withdrawn.append(app)
        if any(map(_has_copies, fleet.apps.values())):
            apps, self._servers = dict[str, App](), Census(fleet).servers
            for app in fleet.apps.values():
                apps[app.id] = app
                if _has_copies(app):
                    self._expand(app, apps)
            self.split_fleet = replace(fleet, apps=apps, policy=in_force(fleet))

    def _stop(self, app: App, seats: Mapping[str, str]) -> None:
        for seat, server in seats.items():
            name, home = copy_id(app.id, seat), {region_of(seat): server}
            self.withdrawn.append(stand_in(app, id=name, running_on=home, **_NO_REPLICAS))
            self._owners[name] = app.id, replica_of(seat)

    def _expand(self, app: App, apps: dict[str, App]) -> None:
        homes, counts = dict(by_seat(app.running_on)), replicas_of(app)
        if counts is None:  # It had replicas, and keeps the first in each region.
            self._stop(app, {seat: homes.pop(seat) for seat in list(homes) if replica_of(seat)})
            apps[app.id] = replace(app, running_on=homes)
            return
        head, share = stand_in(app, **_NO_REPLICAS), app.profit / sum(counts.values())
        frozen, unseen = app.frozen if isinstance(app, StandIn) else (), []
        runs_in, self._copies[app.id] = set(map(region_of, homes)), {}
        for region, count in sorted(counts.items()):
            seats = [seat_of(region, replica) for replica in range(count)]
            held = [homes.pop(seat) for seat in seats if seat in frozen and seat in homes]
            unseen += [app.demand[region]] * len(held)
            least = max(0, MIN_REPLICAS.at(app, region, 1) - len(held))
            part = Part("copy", app, region, least, tuple(filter(self._servers.__contains__, held)))
            demand = {region: app.demand[region]}
            model = replace(head, profit=share, demand=demand, covers=(), part=part, stake=None)
            names = self._copies[app.id][region] = [
                None if seat in frozen else copy_id(app.id, seat) for seat in seats
            ]
            # A copy in a region that is given up runs on until one in a new region has started.
            given_up = () if region in runs_in else sorted(runs_in - counts.keys())
            for replica, (seat, name) in enumerate(zip(seats, names, strict=True)):
                if name:
                    home = {region: homes.pop(seat)} if seat in homes else {}
                    for old in (seat_of(each, replica) for each in given_up):
                        if old in homes and old not in frozen:
                            home[region_of(old)], self._heirs[app.id, old] = homes.pop(old), name
                    apps[name] = replace(model, id=name, running_on=home or None)
                    self._owners[name] = app.id, replica
        self._stop(app, {seat: server for seat, server in homes.items() if seat not in frozen})
        own: dict[str, Any] = {"demand": {}, "running_on": None, "unseen": tuple(unseen)}
        apps[app.id] = replace(head, profit=share * len(unseen), part=Part("head", app), **own)

    def split(self, placements: Mapping[str, Placement]) -> Mapping[str, Placement]:
        """Placements of the fleet, as placements of the split one."""
        if not self._copies:
            return placements
        split = dict(placements)
        for app in self._copies.keys() & placements.keys():
            split[app], seats = {}, by_seat(placements[app])
            for region, names in self._copies[app].items():
                for replica, name in enumerate(names):
                    if name and (server := seats.get(seat_of(region, replica))):
                        split[name] = {region: server}
        return split

    def with_copies(self, by_app: Mapping[str, Rejection]) -> Rejections:
        """Each copy gets its app's entry."""
        found = dict(by_app)
        for app in self._copies.keys() & by_app.keys():
            for names in self._copies[app].values():
                found.update(dict.fromkeys(filter(None, names), by_app[app]))
        return found

    def join(self, placements: dict[str, Placement]) -> dict[str, Placement]:
        if not self._copies:
            return placements
        joined = {name: own for name, own in placements.items() if name in self.fleet.apps}
        for app in self._copies.keys() & placements.keys():
            homes = by_seat(self.fleet.apps[app].running_on)
            joined[app] = {
                region: [
                    placements.get(name, {}).get(region) if name else homes.get(seat_of(region, n))
                    for n, name in enumerate(names)
                ]
                for region, names in self._copies[app].items()
            }
        return joined

    def join_reasons(self, by_copy: Rejections) -> Rejections:
        """An app gets the reasons of all its copies."""
        joined: Rejections = {}
        for name, own in by_copy.items():
            if name in self._owners:
                earlier = joined.get(name := self._owners[name][0], Rejection(()))
                own = Rejection(tuple(dict.fromkeys((*earlier.reasons, *own.reasons))))
            joined[name] = own
        return joined

    def shortages(self, placements: Mapping[str, Placement], known: Rejections) -> Rejections:
        """For joined placements. What lacks only frozen copies has no reason yet."""
        short = {}
        for app in (app for app in self._copies if app in placements):
            if regions := [region for region, own in placements[app].items() if None in own]:
                waits = (Reason("outbid", "a copy waits for a later plan", r) for r in regions)
                short[app] = known.get(app) or Rejection(tuple(waits))
        return short

    def join_steps(self, steps: list[Step]) -> list[Step]:
        owners = self._owners
        if not owners:
            return steps
        return [
            replace(step, app=own[0], replica=own[1]) if (own := owners.get(step.app)) else step
            for step in steps
        ]

    def split_plan(self, plan: Plan) -> Plan:
        """Its figures are left as they are."""
        if self.split_fleet is self.fleet and not self._owners:
            return plan
        steps = []
        for step in plan.steps:
            if step.replica is not None:
                seat = seat_of_step(step)
                name = self._heirs.get((step.app, seat)) or copy_id(step.app, seat)
                step = replace(step, app=name, replica=None)
            steps.append(step)
        placements, servers = dict(self.split(plan.placements)), self.fleet.servers
        missing = self.with_copies(plan.rejected | plan.short).items()
        blocked = {
            name: stay
            for name, stay in self.with_copies(plan.blocked).items()
            if (name in self.fleet.apps and name not in self._copies)
            or any(
                s in servers and servers[s].state == "draining"
                for s in placements.get(name, {}).values()
            )
        }
        rejected = {name: own for name, own in missing if name not in placements}
        return replace(plan, placements=placements, rejected=rejected, blocked=blocked, steps=steps)


def _has_copies(app: App) -> bool:
    homes = app.running_on
    if REPLICAS.of(app) is not None:
        return True
    return bool(homes and homes.keys() != app.demand.keys() and any(map(replica_of, homes)))

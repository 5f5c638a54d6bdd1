"""The inventory in memory. After its first reading it reads only the rows that changed."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeVar
from weakref import WeakSet

import msgspec
from sqlalchemy import Connection, select

from mkcp_service.execution.holds import Holds
from mkcp_service.fleet import (
    App,
    Fleet,
    Placement,
    Policy,
    Resources,
    collector_paused,
    decode_app,
    decode_server,
)
from mkcp_service.parsing.input_limits import MAX_NAME_LENGTH
from mkcp_service.rules.replicas import replicas_of
from mkcp_service.seats import Seats, by_seat, lengths, listed, replica_of
from mkcp_service.store import decisions
from mkcp_service.store.changes import Changes
from mkcp_service.store.copies import Copies, Notices
from mkcp_service.store.decisions import Decision
from mkcp_service.store.inventory import NOTICES, Kind
from mkcp_service.store.schema import inventory, state

Key = TypeVar("Key")
Value = TypeVar("Value")

_decode_resources = msgspec.json.Decoder(Resources).decode


class Notice(NamedTuple):
    revision: int
    place: int
    kind: str
    name: str
    body: str


class Snapshot(NamedTuple):
    """A copy that later changes leave alone. Records are immutable, so they are shared."""

    revision: int
    fleet: Fleet
    decisions: Mapping[str, Decision]
    corrections: Mapping[str, Placement]
    interrupted: Mapping[str, Copies]
    withdrawn: list[str]
    holds: Holds

    def decided(self, app: str) -> Placement | None:
        """Where the last plan left an app."""
        decision = self.decisions.get(app)
        return by_seat(decision.servers) or None if decision else None

    def counts(self, app: str) -> dict[str, int] | None:
        """Of its replicas, by its request or else by its last decision."""
        if request := self.fleet.apps.get(app):
            return replicas_of(request)
        return lengths(decision.servers) if (decision := self.decisions.get(app)) else None

    def counted(self, app: str) -> Placement | None:
        """The copies that the next plan's steps start from."""
        if app in self.interrupted:
            return self.interrupted[app].counted
        if app in self.corrections:
            return self.corrections[app] or None
        return self.decided(app)


class Mirror:
    """A cache that is valid for one leader's term, during which nobody else stores a plan.

    It takes each plan as carried out. `ConfirmedMirror` does not.
    """

    def __init__(self, connection: Connection, policy: Policy) -> None:
        #: Each app's `running_on` is the daemon's record of where it runs, by seat.
        self.fleet = Fleet(policy=policy)
        #: The apps whose `running_on` names each server, whether or not that is in the fleet,
        #: with the number of their copies there.
        self.tenants: dict[str, dict[str, int]] = defaultdict(dict)
        self.notices = Notices()
        #: The apps with copies that the next plan must stop, wherever it places them.
        self.interrupted: dict[str, Copies] = {}
        self.revision = 0
        #: The last revision that made a difference: an event may repeat what was known.
        self.changed_revision = 0
        self._changes, self._watchers = Changes(), WeakSet[Changes]()
        with collector_paused():
            self.decisions = decisions.load(connection)
            self._may_be_withdrawn = set(self.decisions)
            self._load(connection)
        self.refresh(connection)
        self.changed_revision = self.revision

    def watch(self) -> Changes:
        """It is told of each change from now on, for as long as the caller keeps it."""
        self._watchers.add(changes := Changes())
        return changes

    def refresh(self, connection: Connection) -> None:
        """Call this in a snapshot transaction, or in an exclusive one."""
        revision = connection.execute(select(state.c.revision)).scalar_one()
        if revision == self.revision:
            return
        columns = inventory.c["kind", "id", "body", "revision", "version"]
        rows = connection.execute(select(*columns).where(inventory.c.revision > self.revision))
        with collector_paused():
            notices, has_changed = [], False
            # Sorted, so that the solver's input does not depend on how rows lie on disk.
            for kind, name, body, written, version in sorted(map(tuple, rows)):
                if kind in NOTICES:
                    notices.append(Notice(written, version or 0, kind, name, body))
                else:
                    has_changed |= self._apply(kind, name, body)
            has_changed |= self._take_notices(sorted(notices))
        self.revision = revision
        if has_changed:
            self.changed_revision = revision
        self._tell_watchers()

    def view(self, with_withdrawn: bool = True) -> Snapshot:
        """Not a copy: it holds only until the next change. It has no holds."""
        own = self.fleet, self.decisions, self.notices.corrections, self.interrupted
        return Snapshot(self.revision, *own, self._withdrawn() if with_withdrawn else [], Holds())

    def snapshot(self, now: float) -> Snapshot:
        return self.view()._replace(
            fleet=Fleet(*map(copy.copy, msgspec.structs.astuple(self.fleet))),
            decisions=dict(self.decisions),
            corrections=dict(self.notices.corrections),
            holds=self.holds(now),
        )

    def exported_fleet(self) -> Fleet:
        """As a fleet file has it. That cannot say where an app runs copies but asks for none."""
        apps = dict(self.fleet.apps)
        for name, app in apps.items():
            seats, counts = self._exported_seats(app), replicas_of(app)
            if counts is None:
                seats = {seat: server for seat, server in seats.items() if not replica_of(seat)}
            if (running_on := listed(seats, counts) or None) != app.running_on:
                apps[name] = msgspec.structs.replace(app, running_on=running_on)
        return msgspec.structs.replace(self.fleet, apps=apps)

    def _exported_seats(self, app: App) -> Seats:
        return app.running_on or {}

    def holds(self, now: float, near: tuple[Iterable[str], Iterable[str]] | None = None) -> Holds:
        """All of them, or those `near` some apps and some servers."""
        return Holds()

    def extra_holdings(self, server: str) -> list[Resources]:
        """What holds room there beside its `tenants`."""
        return []

    def record(
        self, changed: Mapping[str, Decision | None], corrected: Collection[str] = ()
    ) -> None:
        """Takes in a stored plan's decisions, once `notices` has lost those that it used up."""
        for app, decision in changed.items():
            _set(self.decisions, app, decision)
        self._changes.apps.update(changed)
        self._find_interrupted([*changed, *corrected])
        self._changes.asked.clear()
        self._tell_watchers()

    def _withdrawn(self) -> list[str]:
        """Apps that left the inventory, and whose removal no plan has published yet."""
        self._may_be_withdrawn = {
            app
            for app in self._may_be_withdrawn
            if app not in self.fleet.apps
            and (app in self.decisions or app in self.notices.corrections)
        }
        return sorted(self._may_be_withdrawn)

    def _load(self, connection: Connection) -> None:
        """Reads whatever else says where apps run."""

    def _apply(self, kind: str, name: str, body: str | None) -> bool:
        def decoded(decode: Callable[[str], Value]) -> Value | None:
            return None if body is None else decode(body)

        match kind:
            case Kind.APP:
                app = decoded(decode_app)
                return self._set_app(name, app and self._located(app))
            case Kind.SERVER:
                if has_changed := _set(self.fleet.servers, name, decoded(decode_server)):
                    self._tighten([name])
                    self._changes.edited.add(name)
                return has_changed
            case Kind.LIMIT:
                has_changed = _set(self.fleet.limits, name, decoded(int))
            case Kind.QUOTA:
                has_changed = _set(self.fleet.quotas, name, decoded(_decode_resources))
            case Kind.MARKET:
                has_changed = _set(self.fleet.markets, name, decoded(float))
            case Kind.OVERLAP:
                pair = msgspec.json.decode(name, type=tuple[str, str])
                has_changed = _set(self.fleet.overlaps, pair, decoded(float))
            case _:
                raise ValueError(f"the inventory holds a row of unknown kind {kind!r}")
        self._changes.has_rules |= has_changed
        return has_changed

    def _take_notices(self, notices: list[Notice]) -> bool:
        """Returns whether they make a difference."""
        corrected = [each.name for each in notices if each.kind == Kind.CORRECTION]
        before, servers = [self._counted(app) for app in corrected], self.notices.servers()
        for revision, place, kind, name, body in notices:
            self.notices.add(kind, name, body, revision, place)
            if kind in (Kind.CORRECTION, Kind.WITHDRAWAL):
                self._changes.apps.add(name)
                self._may_be_withdrawn.add(name)
        self._tighten(self.notices.servers() - servers)
        self._tighten([each.name for each in notices if each.kind == Kind.REMOVAL])
        has_changed = self._find_interrupted(corrected)
        return has_changed or before != [self._counted(app) for app in corrected]

    def _find_interrupted(self, changed: Iterable[str]) -> bool:
        """Works out which copies the notices have ended. Returns whether that has changed."""
        notices, servers = self.notices, self.fleet.servers
        suspects = {*notices.withdrawals, *self.interrupted}
        if doubtful := notices.servers():
            suspects.update(notices.corrections)
            suspects.update(*(self.tenants.get(server, ()) for server in doubtful))
            suspects.update(self._withdrawn())
        regions = {name: servers[name].region for name in doubtful if name in servers}
        found = (
            (app, notices.copies(app, self._decided(app), regions)) for app in sorted(suspects)
        )
        before = self.interrupted
        self.interrupted = {app: each for app, each in found if each.lost or each.withdrawn}
        for app in {*before, *self.interrupted, *changed}:
            self._relocate(app)
        return self.interrupted != before

    def _decided(self, app: str) -> Placement | None:
        decision = self.decisions.get(app)
        return by_seat(decision.servers) or None if decision else None

    def _counted(self, app: str) -> Placement | None:
        if app in self.interrupted:
            return self.interrupted[app].counted
        return self.notices.corrections.get(app, self._decided(app)) or None

    def _running_on(self, app: App) -> Placement | None:
        """A lost copy stays listed, so that its app is rehomed like any other that ran there."""
        if (copies := self.interrupted.get(app.id)) is None:
            return self._counted(app.id)
        return copies.running | self._as_gone(copies.lost) or None

    def _as_gone(self, lost: Placement) -> Placement:
        """To the planner a server is gone if its id is not in the fleet, so find such ids."""
        gone = {}
        for region, server in lost.items():
            name, attempt = server, 0
            while name in self.fleet.servers:
                attempt += 1
                suffix = " (gone)" if attempt == 1 else f" (gone {attempt})"
                name = server[: MAX_NAME_LENGTH - len(suffix)] + suffix
            gone[region] = name
        return gone

    def _located(self, app: App) -> App:
        running_on = self._running_on(app)
        if running_on == app.running_on:
            return app
        return msgspec.structs.replace(app, running_on=running_on)

    def _relocate(self, name: str) -> None:
        if app := self.fleet.apps.get(name):
            self._set_app(name, self._located(app))

    def _set_app(self, name: str, app: App | None) -> bool:
        before = self.fleet.apps.get(name)
        if before is app or not _set(self.fleet.apps, name, app):
            return False
        self._changes.apps.add(name)
        self._changes.asked.add(name)
        for server in before.running_on.values() if before and before.running_on else ():
            self._changes.servers.add(server)
            self.tenants[server].pop(name, None)
            if not self.tenants[server]:
                del self.tenants[server]
        if app is None:
            self._may_be_withdrawn.add(name)
        elif app.running_on:
            self._tighten(app.running_on.values())
            for server in app.running_on.values():
                self.tenants[server][name] = self.tenants[server].get(name, 0) + 1
        return True

    def _tighten(self, servers: Collection[str]) -> None:
        self._changes.servers.update(servers)
        self._changes.tightened.update(servers)

    def _tell_watchers(self) -> None:
        for watcher in self._watchers:
            watcher.add(self._changes)
        self._changes = Changes()


def _set(mapping: dict[Key, Value], key: Key, value: Value | None) -> bool:
    """Sets or, for None, removes an entry. Returns whether that changed it."""
    if mapping.get(key) == value:
        return False
    if value is None:
        del mapping[key]
    else:
        mapping[key] = value
    return True

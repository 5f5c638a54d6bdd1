"""The inventory in memory. After its first reading it reads only the rows that changed."""

import copy
from collections.abc import Callable, Mapping
from typing import TypeVar

import msgspec
from sqlalchemy import Connection, select

from mkcp_service.fleet import (
    App,
    Fleet,
    Placement,
    Policy,
    collector_paused,
    decode_app,
    decode_server,
)
from mkcp_service.parsing.input_limits import MAX_NAME_LENGTH
from mkcp_service.store import decisions
from mkcp_service.store.copies import Copies, Notices
from mkcp_service.store.decisions import Decision
from mkcp_service.store.inventory import ENDINGS, Kind
from mkcp_service.store.schema import inventory, state

Key = TypeVar("Key")
Value = TypeVar("Value")


class Mirror:
    """A cache that is valid for one leader's term, during which nobody else stores a plan."""

    def __init__(self, connection: Connection, policy: Policy) -> None:
        #: Each app's `running_on` is the daemon's record of where it runs.
        self.fleet = Fleet(policy=policy)
        self.notices = Notices()
        #: The apps with copies that the next plan must stop, wherever it places them.
        self.interrupted: dict[str, Copies] = {}
        with collector_paused():
            self.decisions = decisions.load(connection)
        self.revision = 0
        #: The last revision that made a difference: an event may repeat what was known.
        self.changed_revision = 0
        self.refresh(connection)
        self.changed_revision = self.revision

    def refresh(self, connection: Connection) -> None:
        """Call this in a snapshot transaction, or in an exclusive one."""
        revision = connection.execute(select(state.c.revision)).scalar_one()
        if revision == self.revision:
            return
        columns = inventory.c["kind", "id", "body", "revision", "version"]
        rows = connection.execute(select(*columns).where(inventory.c.revision > self.revision))
        with collector_paused():
            # Sorted, so that the solver's input does not depend on how rows lie on disk.
            changes = [self._apply(*row) for row in sorted(map(tuple, rows))]
            changes.append(self._find_interrupted())
        self.revision = revision
        if any(changes):
            self.changed_revision = revision

    def snapshot(self) -> Fleet:
        """A copy that later changes leave alone. Records are immutable, so they are shared."""
        return Fleet(*map(copy.copy, msgspec.structs.astuple(self.fleet)))

    def decided(self, app: str) -> Placement | None:
        """Where the last plan left an app."""
        decision = self.decisions.get(app)
        return decision.servers if decision else None

    def counted(self, app: str) -> Placement | None:
        """The copies that the next plan's steps start from."""
        if app in self.interrupted:
            return self.interrupted[app].counted
        if app in self.notices.corrections:
            return self.notices.corrections[app] or None
        return self.decided(app)

    def withdrawn(self) -> list[str]:
        """Apps that left the inventory, and whose removal no plan has published yet."""
        known = self.decisions.keys() | self.notices.corrections.keys()
        return sorted(known - self.fleet.apps.keys())

    def record(self, changed: Mapping[str, Decision | None]) -> None:
        """Takes in the decisions of a stored plan, which has used up the notices."""
        touched = [*changed, *self.notices.corrections, *self.interrupted]
        self.notices, self.interrupted = Notices(), {}
        for app, decision in changed.items():
            _set(self.decisions, app, decision)
        for app in touched:
            self._relocate(app)

    def _apply(
        self, kind: str, name: str, body: str | None, revision: int, version: int | None
    ) -> bool:
        def decoded(decode: Callable[[str], Value]) -> Value | None:
            return None if body is None else decode(body)

        match kind:
            case Kind.APP:
                app = decoded(decode_app)
                return _set(self.fleet.apps, name, app and self._located(app))
            case Kind.CORRECTION if body:
                before = self.counted(name)
                self.notices.add(kind, name, body, revision, version)
                self._relocate(name)
                return self.counted(name) != before
            case _ if body and kind in ENDINGS:
                self.notices.add(kind, name, body, revision, version)
                return False  # that depends on all the other rows
            case Kind.SERVER:
                return _set(self.fleet.servers, name, decoded(decode_server))
            case Kind.LIMIT:
                return _set(self.fleet.limits, name, decoded(int))
            case Kind.MARKET:
                return _set(self.fleet.markets, name, decoded(float))
            case Kind.OVERLAP:
                pair = msgspec.json.decode(name, type=tuple[str, str])
                return _set(self.fleet.overlaps, pair, decoded(float))
        raise ValueError(f"the inventory holds a row of unknown kind {kind!r}")

    def _find_interrupted(self) -> bool:
        """Works out which copies the notices have ended. Returns whether that has changed."""
        notices, servers = self.notices, self.fleet.servers
        suspects = set(notices.withdrawals)
        if doubtful := notices.servers():
            suspects.update(notices.corrections)
            suspects.update(
                app
                for app, decision in self.decisions.items()
                if decision.servers and not doubtful.isdisjoint(decision.servers.values())
            )
        regions = {name: servers[name].region for name in doubtful if name in servers}
        found = ((app, notices.copies(app, self.decided(app), regions)) for app in sorted(suspects))
        before = self.interrupted
        self.interrupted = {app: each for app, each in found if each.lost or each.withdrawn}
        for app in before.keys() | self.interrupted.keys():
            self._relocate(app)
        return self.interrupted != before

    def _running_on(self, app: str) -> Placement | None:
        """A lost copy stays listed, so that its app is rehomed like any other that ran there."""
        if (copies := self.interrupted.get(app)) is None:
            return self.counted(app)
        lost = {region: self._as_gone(server) for region, server in copies.lost.items()}
        return copies.running | lost or None

    def _as_gone(self, server: str) -> str:
        """To the planner a server is gone if its id is not in the fleet, so find such an id."""
        name, attempt = server, 0
        while name in self.fleet.servers:
            attempt += 1
            suffix = " (gone)" if attempt == 1 else f" (gone {attempt})"
            name = server[: MAX_NAME_LENGTH - len(suffix)] + suffix
        return name

    def _located(self, app: App) -> App:
        running_on = self._running_on(app.id)
        if running_on == app.running_on:
            return app
        return msgspec.structs.replace(app, running_on=running_on)

    def _relocate(self, name: str) -> None:
        if app := self.fleet.apps.get(name):
            self.fleet.apps[name] = self._located(app)


def _set(mapping: dict[Key, Value], key: Key, value: Value | None) -> bool:
    """Sets or, for None, removes an entry. Returns whether that changed it."""
    if mapping.get(key) == value:
        return False
    if value is None:
        del mapping[key]
    else:
        mapping[key] = value
    return True

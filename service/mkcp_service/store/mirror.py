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
from mkcp_service.store import decisions
from mkcp_service.store.decisions import Decision
from mkcp_service.store.inventory import Kind
from mkcp_service.store.schema import inventory, state

Key = TypeVar("Key")
Value = TypeVar("Value")

_decode_placement = msgspec.json.Decoder(Placement).decode


class Mirror:
    """Right for as long as nobody else stores a plan, which is to say for one leader's term."""

    def __init__(self, connection: Connection, policy: Policy) -> None:
        #: Each app's `running_on` is the daemon's record of where it runs.
        self.fleet = Fleet(policy=policy)
        self.corrections: dict[str, Placement] = {}
        with collector_paused():
            self.decisions = decisions.load(connection)
        self.revision = 0
        #: The last revision that made a difference: an event may repeat what was known.
        self.changed_revision = 0
        self.refresh(connection)
        self.changed_revision = self.revision

    def refresh(self, connection: Connection) -> None:
        """Call this in a transaction that reads one moment, or in an exclusive one."""
        revision = connection.execute(select(state.c.revision)).scalar_one()
        if revision == self.revision:
            return
        columns = inventory.c.kind, inventory.c.id, inventory.c.body
        rows = connection.execute(select(*columns).where(inventory.c.revision > self.revision))
        with collector_paused():
            # Sorted, so that the solver's input does not depend on how rows lie on disk.
            changes = [self._apply(*row) for row in sorted(map(tuple, rows))]
        self.revision = revision
        if any(changes):
            self.changed_revision = revision

    def snapshot(self) -> Fleet:
        """A copy that later changes leave alone. Records are immutable, so they are shared."""
        return Fleet(*map(copy.copy, msgspec.structs.astuple(self.fleet)))

    def running_on(self, app: str) -> Placement | None:
        if app in self.corrections:
            return self.corrections[app] or None
        decision = self.decisions.get(app)
        return decision.servers if decision else None

    def withdrawn(self) -> list[str]:
        """Apps that left the inventory, and that no plan has said goodbye to yet."""
        return sorted((self.decisions.keys() | self.corrections.keys()) - self.fleet.apps.keys())

    def record(self, changed: Mapping[str, Decision | None]) -> None:
        """Takes in the decisions of a stored plan, which has used up the corrections."""
        touched = [*changed, *self.corrections]
        self.corrections = {}
        for app, decision in changed.items():
            _set(self.decisions, app, decision)
        for app in touched:
            self._relocate(app)

    def _apply(self, kind: str, name: str, body: str | None) -> bool:
        def decoded(decode: Callable[[str], Value]) -> Value | None:
            return None if body is None else decode(body)

        match kind:
            case Kind.APP:
                app = decoded(decode_app)
                return _set(self.fleet.apps, name, app and self._located(app))
            case Kind.CORRECTION:
                before = self.running_on(name)
                _set(self.corrections, name, decoded(_decode_placement))
                self._relocate(name)
                return self.running_on(name) != before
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

    def _located(self, app: App) -> App:
        running_on = self.running_on(app.id)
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

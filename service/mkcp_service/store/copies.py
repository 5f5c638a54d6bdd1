"""Where apps run: each app's decision, as overruled by the events since the last plan.

The inventory keeps only each record's latest state, which hides a removal followed by an addition.
So such events also leave a notice, which stays until a plan has taken it in.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, TypeVar

import msgspec
from sqlalchemy import Connection, select

from mkcp_service.fleet import Placement
from mkcp_service.seats import by_seat, lengths, listed, region_of
from mkcp_service.store import decisions, schema
from mkcp_service.store.bulk import among, to_json
from mkcp_service.store.decisions import Decision
from mkcp_service.store.inventory import ENDINGS, Kind, regions_of
from mkcp_service.store.schema import inventory

#: A notice's revision, and its event's place in the batch.
Moment = tuple[int, int]
Key = TypeVar("Key")

_LAST_PLAN: Moment = (0, 0)  # before every notice, as a plan takes in all that there are
_decode_placement = msgspec.json.Decoder(Placement).decode


class Copies(NamedTuple):
    """An app's copies, as a consumer of the plans sees them. No seat is in two of them."""

    running: Placement
    #: These went with their server, whether or not there is one of that id again.
    lost: Placement
    #: These belong to a request that was withdrawn, whether or not the app is requested again.
    withdrawn: Placement

    @property
    def counted(self) -> Placement:
        return self.running | self.lost | self.withdrawn


class Notices:
    """The notices that no plan has taken in."""

    def __init__(self) -> None:
        self.corrections: dict[str, Placement] = {}
        self._corrected: dict[str, Moment] = {}
        self.withdrawals: dict[str, Moment] = {}
        self._removals: dict[str, Moment] = {}
        self.departures: dict[tuple[str, str], Moment] = {}  # of a server from a region

    def add(self, kind: str, name: str, body: str, revision: int, place: int | None) -> None:
        moment = revision, place or 0
        match kind:
            case Kind.CORRECTION:
                self.corrections[name], self._corrected[name] = (
                    by_seat(_decode_placement(body)),
                    moment,
                )
            case Kind.WITHDRAWAL:
                self.withdrawals[name] = moment
            case Kind.REMOVAL:
                self._removals[name] = moment
            case Kind.DEPARTURE:
                self.departures[msgspec.json.decode(name, type=tuple[str, str])] = moment

    def __bool__(self) -> bool:
        return bool(self.corrections or self.withdrawals or self._removals or self.departures)

    def forget_endings(self) -> None:
        self.withdrawals, self._removals, self.departures = {}, {}, {}

    def take(
        self, revision: int, of_app: Callable[[str], bool], of_server: Callable[[str], bool]
    ) -> dict[Kind, list[str]]:
        """Forgets those up to `revision` that are about such an app or server, and names them."""
        departed = _take(self.departures, revision, lambda pair: of_server(pair[0]))
        taken = {
            Kind.CORRECTION: _take(self._corrected, revision, of_app),
            Kind.WITHDRAWAL: _take(self.withdrawals, revision, of_app),
            Kind.REMOVAL: _take(self._removals, revision, of_server),
            Kind.DEPARTURE: list(map(to_json, departed)),
        }
        for app in taken[Kind.CORRECTION]:
            del self.corrections[app]
        return taken

    def servers(self) -> set[str]:
        """The servers that may have lost their copies."""
        return {*self._removals, *(server for server, _ in self.departures)}

    def copies(self, app: str, decided: Placement | None, regions: Mapping[str, str]) -> Copies:
        """`regions` says where each server that has left a region is now."""
        since = self._corrected.get(app, _LAST_PLAN)
        placement = self.corrections.get(app, decided := by_seat(decided))
        withdrawal = self.withdrawals.get(app)
        if withdrawal and withdrawal > since:
            return Copies({}, {}, placement)
        # The old request's copies in regions that the new `running_on` omits must still stop.
        old = decided if withdrawal else {}
        copies = Copies({}, {}, {r: server for r, server in old.items() if r not in placement})
        for seat, server in placement.items():
            ended = self._removals.get(server, _LAST_PLAN)
            # While a server is in another region, the planner moves its copies off by itself.
            if regions.get(server) == (region := region_of(seat)):
                ended = max(ended, self.departures.get((server, region), _LAST_PLAN))
            (copies.lost if ended > since else copies.running)[seat] = server
        return copies


def _take(moments: dict[Key, Moment], revision: int, is_taken: Callable[[Key], bool]) -> list[Key]:
    taken = [key for key, moment in moments.items() if moment[0] <= revision and is_taken(key)]
    for key in taken:
        del moments[key]
    return taken


def current_decisions(connection: Connection, apps: Sequence[str]) -> dict[str, Decision]:
    """As `decisions.load`, but an app is where it runs now. If that is nowhere, it has none."""
    decided = decisions.load(connection, apps, decisions.shown_table(connection))
    for app, running in overruled(connection, apps).items():
        if running:
            servers = listed(running, lengths(decided[app].servers))
            decided[app] = msgspec.structs.replace(decided[app], servers=servers)
        else:
            del decided[app]
    return decided


def overruled(connection: Connection, apps: Sequence[str] | None = None) -> dict[str, Placement]:
    """By seat: where placed apps that are still requested run, if not as placed."""
    # A dry run's proposals say nothing of where apps run, and the ledger takes notices at once.
    if connection.scalar(select(schema.state.c.is_dry | schema.state.c.is_confirmed)):
        return {}
    notices = _load_notices(connection, apps)
    servers = notices.servers()
    named = notices.corrections.keys() | notices.withdrawals.keys()
    if apps is None and not servers:
        apps = list(named)
    regions = regions_of(connection, [server for server, _ in notices.departures])
    found = {}
    for app, decided in _placed(connection, apps).items() if named or servers else ():
        if app in named or not servers.isdisjoint(decided.values()):
            running = notices.copies(app, decided, regions).running
            if running != decided:
                found[app] = running
    return {app: found[app] for app in _requested(connection, found)}


def _load_notices(connection: Connection, apps: Sequence[str] | None) -> Notices:
    columns = inventory.c["kind", "id", "body", "revision", "version"]
    endings = select(*columns).where(inventory.c.kind.in_(ENDINGS))
    # An import can leave a correction for each app of a fleet, and none of them has a decision.
    corrections = (
        select(*columns)
        .join(schema.decisions, schema.decisions.c.app == inventory.c.id)
        .where(inventory.c.kind == Kind.CORRECTION.value)
    )
    if apps is not None:
        corrections = corrections.where(among(connection, inventory.c.id, apps))
    notices = Notices()
    for row in connection.execute(endings.union_all(corrections)):
        notices.add(*row)
    return notices


def _placed(connection: Connection, apps: Sequence[str] | None) -> dict[str, Placement]:
    decided = decisions.load(connection, apps)
    return {app: by_seat(each.servers) for app, each in decided.items() if each.servers}


def _requested(connection: Connection, apps: Collection[str]) -> Sequence[str]:
    query = select(inventory.c.id).where(
        inventory.c.kind == Kind.APP.value,
        among(connection, inventory.c.id, list(apps)),
        inventory.c.body.is_not(None),
    )
    return connection.scalars(query).all() if apps else []

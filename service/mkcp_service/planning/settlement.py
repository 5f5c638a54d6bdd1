"""Valid placements that follow a wish as far as the fleet allows, found without the engine."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.ledger import disruption_budget, empty_ledger, may_host
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.room_finder import RoomFinder

_NOWHERE: Placement = {}
# Each search for a newcomer's room looks at every server. What is left waits for the next solve.
_MAX_SERVER_VISITS = 50_000_000
_MAX_SEARCHES = 20_000


class Settlement(NamedTuple):
    placements: dict[str, Placement]
    disrupted: int
    held_back: bool


def settle(
    fleet: Fleet,
    wished: Mapping[str, Placement],
    stayers: Collection[str],
    newcomers: Iterable[App],
) -> Settlement:
    """Place the apps as `wished`, which may be out of date, within the rules and the budget.

    `stayers` keep their servers if they can, whatever the wish. `newcomers` get any room left.
    """
    board = _Board(fleet, wished)
    homes = board.seat_running_apps()
    changes = {
        app_id: board.wish_for(fleet.apps[app_id])
        for app_id, home in homes.items()
        if wished.get(app_id) != home and app_id not in stayers and not fleet.apps[app_id].pinned
    }
    changes = {app_id: wish for app_id, wish in changes.items() if wish != homes[app_id]}
    # Evictions come first, as the moves may need their room.
    allowed = sorted(changes, key=lambda app_id: bool(changes[app_id]))[: disruption_budget(fleet)]
    board.carry_out({app_id: changes[app_id] for app_id in allowed}, homes)

    evicted = [fleet.apps[app_id] for app_id in allowed if app_id not in board.placements]
    unseated = _by_priority(a for a in fleet.apps.values() if a.running_on and a.id not in homes)
    arrivals = [a for a in fleet.apps.values() if a.id in wished and not a.running_on]
    board.admit(
        urgent=[app for app in unseated if app.id in wished or app.id in stayers],
        arrivals=_by_priority(arrivals),
    )
    # An eviction was for the sake of an app that may not have come after all.
    for app in _by_priority(evicted):
        board.try_place(app, homes[app.id], only_if_gainful=True)
    searches = min(_MAX_SEARCHES, _MAX_SERVER_VISITS // max(1, len(fleet.servers)))
    waiting = _by_priority(a for a in (*arrivals, *newcomers) if a.id not in board.placements)
    for app in unseated + waiting[:searches]:
        board.place_anywhere(app, only_if_gainful=True)

    disrupted = sum(board.placements.get(app_id) != homes[app_id] for app_id in homes)
    return Settlement(board.placements, disrupted, held_back=len(allowed) < len(changes))


def _by_priority(apps: Iterable[App]) -> list[App]:
    return sorted(
        apps, key=lambda app: (app.pinned and bool(app.running_on), app.profit), reverse=True
    )


class _Board:
    """Placements that are being put together, with their accounts."""

    def __init__(self, fleet: Fleet, wished: Mapping[str, Placement]) -> None:
        self._fleet, self._wished = fleet, wished
        self._ledger = empty_ledger(fleet.servers.values())
        self._selection = Selection(fleet)
        self._finder = RoomFinder(fleet, self._ledger)
        self.placements: dict[str, Placement] = {}

    def seat_running_apps(self) -> dict[str, Placement]:
        """Leave apps where they run, all but those that are forced out. Returns those homes."""
        running = [app for app in self._fleet.apps.values() if app.running_on]
        running.sort(
            key=lambda a: (
                a.pinned,
                self._wished.get(a.id) == a.running_on,
                a.id in self._wished,
                a.profit,
            ),
            reverse=True,
        )
        for app in running:
            self.try_place(app, app.running_on or _NOWHERE)
        return dict(self.placements)

    def wish_for(self, app: App) -> Placement:
        """Where a seated app is wanted: nowhere, its wish, or its home if that cannot be."""
        wish = self._wished.get(app.id, _NOWHERE)
        return wish if not wish or self._allowed(app, wish) else self.placements[app.id]

    def carry_out(self, changes: dict[str, Placement], homes: dict[str, Placement]) -> None:
        """Move and evict all at once, then send back the movers that crowd a server.

        Going home can crowd out other movers in turn. That ends, as all fit at home.
        """
        arrived: dict[str, list[tuple[App, str]]] = defaultdict(list)
        for app in reversed(_by_priority(self._fleet.apps[app_id] for app_id in changes)):
            self._remove(app)
            if changes[app.id]:
                self._put(app, changes[app.id])
                for region, server in changes[app.id].items():
                    if server != homes[app.id][region]:
                        arrived[server].append((app, region))
        suspects = list(arrived)
        while suspects:
            server = suspects.pop()
            for app, region in arrived.get(server, ()):
                if self.placements[app.id][region] == server and self._ledger[server].crowds(
                    app, region
                ):
                    self._remove(app)
                    self._put(app, homes[app.id])
                    suspects += homes[app.id].values()

    def admit(self, urgent: list[App], arrivals: list[App]) -> None:
        """Grant the wishes that still fit. Apps that lost their place go before arrivals."""
        homeless = [a for a in urgent if not self.try_place(a, self._wished.get(a.id, _NOWHERE))]
        admitted = [app for app in arrivals if self.try_place(app, self._wished[app.id])]
        homeless = [app for app in homeless if not self.place_anywhere(app)]
        if homeless:
            for app in admitted:
                self._remove(app)
            for app in homeless:
                self.place_anywhere(app)
            for app in admitted:
                self.try_place(app, self._wished[app.id])

    def try_place(self, app: App, placement: Placement, only_if_gainful: bool = False) -> bool:
        if not (self._may_join(app, only_if_gainful) and self._allowed(app, placement)):
            return False
        for region, server in placement.items():
            if not self._ledger[server].fits(app, region):
                return False
        self._put(app, placement)
        return True

    def place_anywhere(self, app: App, only_if_gainful: bool = False) -> bool:
        if not self._may_join(app, only_if_gainful):
            return False
        known = (app.running_on or _NOWHERE, self._wished.get(app.id, _NOWHERE))
        placement = {}
        for region in app.demand:
            server = self._finder.find(app, region, [p[region] for p in known if region in p])
            if server is None:
                return False
            placement[region] = server
        self._put(app, placement)
        return True

    def _may_join(self, app: App, only_if_gainful: bool) -> bool:
        if app.id in self.placements or (app.groups and self._selection.full_groups(app)):
            return False
        return not only_if_gainful or self._selection.gain(app) > 0

    def _allowed(self, app: App, placement: Placement) -> bool:
        servers = self._fleet.servers
        return placement.keys() == app.demand.keys() and all(
            may_host(servers.get(server), app, region) for region, server in placement.items()
        )

    def _put(self, app: App, placement: Placement) -> None:
        self.placements[app.id] = placement
        self._selection.add(app)
        for region, server in placement.items():
            self._ledger[server].add(app, region)
            self._finder.refresh(server)

    def _remove(self, app: App) -> None:
        self._selection.remove(app)
        for region, server in self.placements.pop(app.id).items():
            self._ledger[server].remove(app, region)
            self._finder.refresh(server)

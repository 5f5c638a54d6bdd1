"""Exact accounts of the room on servers, as apps come and go one at a time."""

from collections.abc import Iterable
from decimal import Decimal

from mkcp_service.fleet import EXACT, App, Resources, Server

_ZERO = Decimal(0)
_NOTHING: Resources = {}


def may_host(server: Server | None, app: App, region: str) -> bool:
    """Whether the rules let the app be on the server, room aside."""
    if server is None or server.region != region or not server.matches(app.selector):
        return False
    if server.state == "cordoned":
        return app.running_on is not None and app.running_on.get(region) == server.id
    return server.state == "active"


class Account:
    """One server's free room, which is negative when it is overfull, and its `apart` tags."""

    __slots__ = ("room", "tags")

    def __init__(self, room: Resources) -> None:
        self.room = dict(room)
        self.tags: dict[str, int] = {}

    def copy(self) -> "Account":
        twin = Account(self.room)
        twin.tags = dict(self.tags)
        return twin

    def add(self, app: App, region: str) -> None:
        room = self.room
        for name, amount in app.demand.get(region, _NOTHING).items():
            room[name] = EXACT.subtract(room.get(name, _ZERO), amount)
        if app.apart:
            self.tags[app.apart] = self.tags.get(app.apart, 0) + 1

    def remove(self, app: App, region: str) -> None:
        room = self.room
        for name, amount in app.demand.get(region, _NOTHING).items():
            room[name] = EXACT.add(room[name], amount)
        if app.apart:
            self.tags[app.apart] -= 1

    def fits(self, app: App, region: str) -> bool:
        """Whether the server would be within its capacity, and the app apart, once it is added."""
        room = self.room
        for name, amount in app.demand.get(region, _NOTHING).items():
            if amount > room.get(name, _ZERO):
                return False
        return not (self.overfull() or (app.apart and self.tags.get(app.apart)))

    def overfull(self) -> bool:
        return bool(self.room) and min(self.room.values()) < _ZERO


Ledger = dict[str, Account]


def empty_ledger(servers: Iterable[Server]) -> Ledger:
    return {server.id: Account(server.capacity) for server in servers}

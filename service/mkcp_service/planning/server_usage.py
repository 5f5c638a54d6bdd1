"""The exact room on servers, as apps come and go one at a time."""

from collections.abc import Hashable, Iterable
from decimal import Decimal

from mkcp_service.fleet import EXACT, App, Resources, Server
from mkcp_service.rules import RULES

_ZERO = Decimal(0)
_NOTHING: Resources = {}


class ServerUsage:
    """One server's free room, which is negative when it is overfull, and its count keys."""

    __slots__ = ("keys", "room")

    def __init__(self, room: Resources) -> None:
        self.room = dict(room)
        self.keys: dict[Hashable, int] = {}

    def copy(self) -> "ServerUsage":
        twin = ServerUsage(self.room)
        twin.keys = dict(self.keys)
        return twin

    def add(self, app: App, region: str) -> None:
        room = self.room
        for name, amount in app.demand.get(region, _NOTHING).items():
            room[name] = EXACT.subtract(room.get(name, _ZERO), amount)
        if (key := RULES.count_key(app)) is not None:
            self.keys[key] = self.keys.get(key, 0) + 1

    def remove(self, app: App, region: str) -> None:
        room = self.room
        for name, amount in app.demand.get(region, _NOTHING).items():
            room[name] = EXACT.add(room[name], amount)
        if (key := RULES.count_key(app)) is not None:
            self.keys[key] -= 1

    def fits(self, app: App, region: str) -> bool:
        """Whether the server would be within its capacity and its counts once it is added."""
        room = self.room
        for name, amount in app.demand.get(region, _NOTHING).items():
            if amount > room.get(name, _ZERO):
                return False
        return not (self.overfull() or self.keys.get(RULES.count_key(app)))

    def overfull(self) -> bool:
        return bool(self.room) and min(self.room.values()) < _ZERO

    def is_troubled(self) -> bool:
        return self.overfull() or max(self.keys.values(), default=0) > 1


UsageByServer = dict[str, ServerUsage]


def empty_servers(servers: Iterable[Server]) -> UsageByServer:
    return {server.id: ServerUsage(server.capacity) for server in servers}

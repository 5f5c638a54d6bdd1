"""Records that the planner makes for itself, to say what a fleet file cannot. Not public.

Their names hold a control character, so that no user's name is the same.
"""

import math
from collections.abc import Collection
from typing import Any

import msgspec

from mkcp_service.fleet.model import App, Fleet, Resources, Server
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import Part, unseen_demands

MARK = "\x00"
ANCHOR = Server(MARK, MARK, {})
"""Holds the apps that need no room, but still count towards limits, markets and overlaps."""

_OF_SERVERS: dict[str, Any] = dict.fromkeys(["selector", "apart", "spread"])


class StandIn(App, frozen=True, gc=False):
    avoids: frozenset[str] = frozenset()
    """Servers on which it starts no copy. With `ANY_SERVER`, all of them."""
    stake: float | None = None
    """What leaving it out costs for as long as that lasts. Infinite if no gain makes up for it."""
    frozen: frozenset[str] = frozenset()
    """Of an app with replicas: the seats that stay as they are, on no server of the plan's."""
    part: Part | None = None
    unseen: tuple[Resources, ...] = ()


def stand_in(app: App, **changes: Any) -> StandIn:
    return StandIn(**msgspec.structs.asdict(app) | changes)


def without_regions(fleet: Fleet, app: App, regions: Collection[str]) -> StandIn:
    """The rest of an app, whose copies in `regions` are seen to elsewhere.

    It is not evicted by choice, unless it is down in another region anyway.
    """
    demand = {region: own for region, own in app.demand.items() if region not in regions}
    homes = {region: own for region, own in (app.running_on or {}).items() if region not in regions}
    is_up = all(RULES.may_host(fleet.servers.get(homes.get(r, MARK)), app, r) for r in demand)
    unseen = *unseen_demands(app), *(own for region, own in app.demand.items() if region in regions)
    stake = math.inf if is_up else None
    rest = stand_in(app, demand=demand, running_on=homes, stake=stake, unseen=unseen)
    if demand:
        return rest
    homes[ANCHOR.region] = ANCHOR.id  # to which no rule about servers may apply
    return msgspec.structs.replace(rest, demand={ANCHOR.region: {}}, **_OF_SERVERS)


def with_anchor(fleet: Fleet) -> dict[str, Server]:
    return fleet.servers | {ANCHOR.id: ANCHOR}

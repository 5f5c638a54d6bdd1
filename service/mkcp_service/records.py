"""Servers, apps and the rules between them, as they are once parsed.

Records are immutable, and so are the dicts inside them by convention: equal amounts are shared
between records to save memory. Change a record with `msgspec.structs.replace`.

These have the fields whose order is released. `fleet.model` adds those of later rules.
"""

import math
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from msgspec import Struct

from mkcp_service.parsing.selectors import Selector, matches

Resources = dict[str, Decimal]
"""Resource name to exact amount."""

if TYPE_CHECKING:  # Most code sees only plain ids: see `seats.py`.
    Placement = dict[str, Any]
else:
    Placement = dict[str, str | list[str | None]]
    """Region to server id. With replicas, to a list by copy, with `None` for no server."""

ServerState = Literal["active", "cordoned", "draining"]


class Server(Struct, frozen=True, omit_defaults=True, gc=False):
    id: str
    region: str
    capacity: Resources
    state: ServerState = "active"
    labels: dict[str, str] | None = None

    def matches(self, selector: Selector | None) -> bool:
        return not selector or matches(selector, self.labels or {})


class App(Struct, frozen=True, omit_defaults=True, gc=False):
    id: str
    profit: float
    demand: dict[str, Resources]
    running_on: Placement | None = None
    """`None` if the request does not say, empty if it says that the app runs nowhere."""
    selector: Selector | None = None
    apart: str | None = None
    pinned: bool = False
    groups: tuple[str, ...] = ()
    covers: tuple[str, ...] = ()


class Policy(Struct, frozen=True):
    """What it costs to disturb running apps, and how many one plan may disturb by choice."""

    move_cost: float = 0.01
    evict_cost: float = 0.1
    max_disrupted: int | str = "10%"
    min_gain: float | None = None
    """`None`, here and for `downtime_cost`, stands for a multiple of `move_cost`."""
    downtime_cost: float | None = None
    drain: Literal["now", "wait"] = "now"
    execution: Literal["assumed", "confirmed"] = "assumed"
    packing: Literal["tight", "even"] = "tight"

    def budget(self, running_apps: int) -> int:
        """`max_disrupted` as a count."""
        if isinstance(self.max_disrupted, int):
            return self.max_disrupted
        return math.ceil(Fraction(self.max_disrupted.removesuffix("%")) * running_apps / 100)


class Fleet(Struct):
    """An inventory. Servers and apps are keyed by id, overlaps by their two ids in sorted order."""

    servers: dict[str, Server] = {}
    apps: dict[str, App] = {}
    limits: dict[str, int] = {}
    markets: dict[str, float] = {}
    overlaps: dict[tuple[str, str], float] = {}
    policy: Policy = Policy()
    quotas: dict[str, Resources] = {}

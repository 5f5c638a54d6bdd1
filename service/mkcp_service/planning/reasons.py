"""Every reason why each rejected app is not placed, and what it would have to earn."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.displacement import Displacer
from mkcp_service.planning.ledger import running_apps
from mkcp_service.planning.obstacles import find_obstacles
from mkcp_service.planning.plan import Reason, Rejection
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.tables import FleetTables, Mask

# The LP's prices say little about a small fleet, so there each app is tried against each other.
_MAX_PAIRS_TRIED = 4_000
_LEAST_RAISE = 1.01  # an outbid app is asked for at least 1% more


class Auction(NamedTuple):
    """What the solve found out about the competition for room."""

    placements: dict[str, Placement]
    room_costs: Sequence[float]
    """For each of the fleet's apps, in order, what the room that it needs is worth."""
    disrupted: int
    held_back: bool


def explain_rejections(tables: FleetTables, auction: Auction) -> dict[str, Rejection]:
    placed = np.array([app.id in auction.placements for app in tables.apps], dtype=np.bool_)
    if placed.all():
        return {}
    explainer = _Explainer(tables, auction, placed)
    return {tables.apps[n].id: explainer.explain(n) for n in np.flatnonzero(~placed).tolist()}


def eviction_markup(fleet: Fleet) -> float:
    """Room that running apps hold costs more than it earns, by what evicting them costs."""
    return 1 + fleet.policy.evict_cost * any(app.running_on for app in fleet.apps.values())


class _Explainer:
    def __init__(self, tables: FleetTables, auction: Auction, placed: Mask) -> None:
        self._apps, self._auction = tables.apps, auction
        self._fleet = fleet = tables.fleet
        self._obstacles = find_obstacles(tables)
        self._selection = Selection(fleet, auction.placements)
        contenders = tables.hostable & ~placed
        self._full_regions, self._fits_pooled = _measure_room(
            tables, auction.placements, placed, contenders
        )
        pairs = int(contenders.sum()) * (
            sum(map(len, auction.placements.values())) + len(fleet.servers)
        )
        small = 0 < pairs <= _MAX_PAIRS_TRIED
        self._displacer = Displacer(fleet, auction.placements, self._selection) if small else None

        running = running_apps(fleet)
        self._budget = fleet.policy.budget(len(running))
        self._budget_binds = auction.held_back or self._budget <= auction.disrupted < len(running)
        self._eviction_markup = eviction_markup(fleet)
        movable = [app for app in running if not app.pinned and app.id in auction.placements]
        self._cheapest_move = fleet.policy.move_cost * min((a.profit for a in movable), default=0)
        self._cheapest_member: dict[str, float] = defaultdict(lambda: math.inf)
        for app in movable:
            for group in app.groups:
                cost = self._selection.gain(app) + fleet.policy.evict_cost * app.profit
                self._cheapest_member[group] = min(self._cheapest_member[group], cost)
        self._over_budget = Reason(
            "disruption_budget",
            "placing it would disturb more running apps than max_disrupted allows"
            f" ({self._budget} in one plan)",
        )

    def explain(self, number: int) -> Rejection:
        app = self._apps[number]
        gain = self._selection.gain(app)
        reasons = list(self._obstacles.get(app.id, ()))
        full_groups = self._selection.full_groups(app) if app.groups else []
        for group in full_groups:
            reasons.append(_group_limit(group, self._fleet.limits[group]))
        if gain <= 0:
            reasons.append(_adds_no_profit(app, gain))
        if gain <= 0 or app.id in self._obstacles:
            return Rejection(tuple(reasons))
        if full_groups and number not in self._full_regions:
            if self._budget_binds and gain > sum(self._cheapest_member[g] for g in full_groups):
                reasons.append(self._over_budget)
            return Rejection(tuple(reasons))
        reason, asking_profit = self._lost_room(number, app, gain)
        return Rejection((*reasons, reason), asking_profit)

    def _lost_room(self, number: int, app: App, gain: float) -> tuple[Reason, float | None]:
        """Whether the app is worth too little for its room, or only the budget keeps it out."""
        full_regions = self._full_regions.get(number, ())
        cost = self._auction.room_costs[number] * self._eviction_markup
        over_budget = self._budget_binds and gain > cost + self._cheapest_move
        if self._displacer:
            displacement = self._displacer.make_room(app)
            if displacement is None:
                return Reason("outbid", "pinned apps hold the room that it needs"), None
            cost = displacement.cost
            too_many = displacement.disruptions > self._budget - self._auction.disrupted
            could_get_in = self._fits_pooled[number] or self._auction.held_back
            over_budget = (gain > cost and too_many) or (over_budget and could_get_in)
        if over_budget and (full_regions or app.apart):
            return self._over_budget, None
        asking_profit = max(app.profit + cost - gain, app.profit * _LEAST_RAISE)
        return _outbid(full_regions, app.apart), float(f"{asking_profit:.6g}")


def _measure_room(
    tables: FleetTables, placements: Mapping[str, Placement], placed: Mask, contenders: Mask
) -> tuple[dict[int, tuple[str, ...]], Mask]:
    """The regions where no server has room left for each contender, and whether the contender
    would fit everywhere if each region's room were in one piece."""
    full_regions: dict[int, tuple[str, ...]] = {}
    fits_pooled = contenders.copy()
    for table in tables.regions.values():
        rows = np.flatnonzero(contenders[table.app_numbers])
        if len(rows):
            room = table.room_left(placements, np.flatnonzero(placed[table.app_numbers]))
            numbers = table.app_numbers[rows]
            fits_pooled[numbers] &= (table.demand[rows] <= room.sum(axis=0)).all(axis=1)
            for number in numbers[~table.fit_into(room, rows)].tolist():
                full_regions[number] = (*full_regions.get(number, ()), table.name)
    return full_regions, fits_pooled


@lru_cache(maxsize=1024)
def _outbid(full_regions: tuple[str, ...], apart: str | None) -> Reason:
    if full_regions:
        detail = f"other apps hold the room that it needs in {' and '.join(full_regions)}"
        return Reason("outbid", detail, full_regions[0] if len(full_regions) == 1 else None)
    if apart:
        return Reason("outbid", f"it must be kept apart from the other apps tagged {apart}")
    return Reason("outbid", "there is room for it, but planning stopped before placing it")


@lru_cache(maxsize=1024)
def _group_limit(group: str, limit: int) -> Reason:
    return Reason("group_limit", f"group {group} is at its limit of {limit}")


def _adds_no_profit(app: App, gain: float) -> Reason:
    if gain < 0 or app.profit > 0:
        detail = f"its overlaps with placed apps cancel what it earns: it would add {gain:g}"
    elif app.covers:
        detail = "its own profit is 0, and its markets would add nothing to the plan"
    else:
        detail = "its profit is 0"
    return Reason("adds_no_profit", detail)

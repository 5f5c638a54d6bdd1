"""Every reason why each rejected app is not placed."""

import math
from collections import defaultdict
from functools import lru_cache

from mkcp_service.fleet import App, Fleet
from mkcp_service.planning.contest import Auction, Contest
from mkcp_service.planning.obstacles import find_obstacles
from mkcp_service.planning.plan import Reason, Rejection
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.tables import FleetTables

_HELD_BY_PINS = Reason("outbid", "pinned apps hold the room that it needs")


def explain_rejections(tables: FleetTables, auction: Auction) -> dict[str, Rejection]:
    fleet = tables.fleet
    if len(auction.placements) == len(fleet.apps):
        return {}
    obstacles = find_obstacles(tables)
    selection = Selection(fleet, auction.placements)
    contest = Contest(tables, auction, selection)
    cheapest_member = _cheapest_members(fleet, contest.movable, selection)
    over_budget = Reason(
        "disruption_budget",
        "placing it would disturb more running apps than max_disrupted allows"
        f" ({contest.budget} in one plan)",
    )

    def explain(entry: int, app: App) -> Rejection:
        gain, full_regions = contest.gains[entry], contest.full_regions[entry]
        reasons = tuple(obstacles.get(app.id, ()))
        has_obstacles = bool(reasons)
        full_groups = selection.full_groups(app) if app.groups else ()
        for group in full_groups:
            reasons += (_group_limit(group, fleet.limits[group]),)
        if gain <= 0:
            return Rejection((*reasons, _adds_no_profit(app, gain)))
        if has_obstacles:
            return Rejection(reasons)
        if full_groups and not full_regions:
            waits = contest.budget_binds and gain > sum(cheapest_member[g] for g in full_groups)
            return Rejection((*reasons, over_budget) if waits else reasons)
        if contest.over_budget[entry] and (full_regions or app.apart):
            return Rejection((*reasons, over_budget))
        if math.isnan(asking_profit := contest.asking_profits[entry]):
            return Rejection((*reasons, _HELD_BY_PINS))
        return Rejection((*reasons, _outbid(full_regions, app.apart)), asking_profit)

    return {app.id: explain(entry, app) for entry, app in enumerate(contest.apps)}


def _cheapest_members(fleet: Fleet, movable: list[App], selection: Selection) -> dict[str, float]:
    """For each group, the least that evicting one of its running apps would lose."""
    cheapest: dict[str, float] = defaultdict(lambda: math.inf)
    for app in movable:
        for group in app.groups:
            loss = selection.gain(app) + fleet.policy.evict_cost * app.profit
            cheapest[group] = min(cheapest[group], loss)
    return cheapest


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

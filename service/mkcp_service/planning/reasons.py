"""Every reason why each rejected app is not placed."""

import math
from functools import lru_cache

from mkcp_service.fleet import App
from mkcp_service.fleet.model import disruption_budget
from mkcp_service.planning.contest import Auction, Contest
from mkcp_service.planning.obstacles import find_obstacles
from mkcp_service.planning.plan import Reason, Rejection
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.tables import FleetTables

BEING_CLEARED = Reason(
    "outbid", "its room is being cleared, over several plans, for an app that earns more"
)


def explain_rejections(tables: FleetTables, auction: Auction) -> dict[str, Rejection]:
    fleet = tables.fleet
    if len(auction.placements) == len(fleet.apps):
        return {}
    obstacles = find_obstacles(tables)
    selection = Selection(fleet, auction.placements)
    contest = Contest(tables, auction, selection)
    budget = disruption_budget(fleet)
    over_budget = Reason(
        "disruption_budget",
        "placing it would disturb more running apps than max_disrupted allows"
        f" ({budget} in one plan)",
    )
    immovable = "pinned apps"
    if budget == 0 and any(app.running_on and not app.pinned for app in fleet.apps.values()):
        immovable = "running apps, which max_disrupted keeps in place,"

    def explain(entry: int, app: App) -> Rejection:
        gain, full_regions = contest.gains[entry], contest.full_regions[entry]
        reasons = tuple(obstacles.get(app.id, ()))
        has_obstacles = bool(reasons)
        full_groups = selection.full_groups(app) if app.groups else ()
        for group in full_groups:
            reasons += (_group_limit(group, fleet.limits[group]),)
        if gain <= 0:
            reasons += (_adds_no_profit(app, gain),)
        if contest.deferred[entry] and not has_obstacles:
            return Rejection((*reasons, over_budget))
        is_blocked = bool(full_regions) or contest.is_kept_apart[entry]
        # A running app is kept for nothing, so it was the lack of room that stopped it.
        wants_room = gain > 0 or (gain == 0 and is_blocked and bool(app.running_on))
        if has_obstacles or not wants_room or (full_groups and not is_blocked):
            return Rejection(reasons)
        asked = contest.asking_profits[entry]
        if auction.is_staged and not is_blocked:
            reason = BEING_CLEARED
        else:
            tag = app.apart if contest.is_kept_apart[entry] or not full_regions else None
            holders = "pinned apps" if app.pinned and app.running_on else immovable
            reason = _outbid(full_regions, tag, "other apps" if asked < math.inf else holders)
        return Rejection((*reasons, reason), asked if asked < math.inf else None)

    return {app.id: explain(entry, app) for entry, app in enumerate(contest.apps)}


@lru_cache(maxsize=1024)
def _outbid(full_regions: tuple[str, ...], tag: str | None, holders: str) -> Reason:
    causes = []
    if full_regions:
        causes.append(f"{holders} hold the room that it needs in {' and '.join(full_regions)}")
    if tag:
        causes.append(f"it must be kept apart from the other apps tagged {tag}")
    detail = "; ".join(causes) or "there is room for it, but planning stopped before placing it"
    return Reason("outbid", detail, full_regions[0] if len(full_regions) == 1 else None)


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

"""What can be read off plans: how full each region is, and what changes from one to another."""

import decimal
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from mkcp_service.fleet import EXACT, Fleet, Placement
from mkcp_service.planning.plan import Plan


class Usage(NamedTuple):
    used: Decimal
    capacity: Decimal


def usage(fleet: Fleet, placements: Mapping[str, Placement]) -> dict[str, dict[str, Usage]]:
    """Region to resource to use and capacity. Draining servers add no capacity."""
    capacity: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    used: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    with decimal.localcontext(EXACT):
        for server in fleet.servers.values():
            totals = capacity[server.region]
            for name, amount in server.capacity.items():
                totals[name] += 0 if server.state == "draining" else amount
        for app_id in placements:
            for region, demand in fleet.apps[app_id].demand.items():
                totals = used[region]
                for name, amount in demand.items():
                    totals[name] += amount
    return {
        region: {name: Usage(used[region][name], totals[name]) for name in sorted(totals)}
        for region, totals in sorted(capacity.items())
    }


class PlanDifference(NamedTuple):
    profit: float
    placed: list[str]
    rejected: list[str]
    moved: dict[str, dict[str, tuple[str, str]]]
    """App to region to its server before and after."""


def plan_difference(before: Plan, after: Plan) -> PlanDifference:
    """The change in profit, and the apps that `after` newly places, drops and moves."""
    moved = {}
    for app_id, new in after.placements.items():
        old = before.placements.get(app_id, new)
        changes = {r: (old[r], server) for r, server in new.items() if old.get(r, server) != server}
        if changes:
            moved[app_id] = changes
    return PlanDifference(
        profit=after.profit - before.profit,
        placed=[app_id for app_id in after.placements if app_id not in before.placements],
        rejected=[app_id for app_id in before.placements if app_id not in after.placements],
        moved=moved,
    )

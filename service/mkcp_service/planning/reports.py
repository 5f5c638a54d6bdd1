"""What can be read off plans: how full each region is, and what changes from one to another."""

import decimal
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from mkcp_service.fleet import EXACT, Fleet, Placement
from mkcp_service.planning.plan import Plan
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.seats import by_seat, is_listed, region_of, replica_of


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
        for app_id, placement in placements.items():
            app = fleet.apps[app_id]
            for region in map(region_of, by_seat(placement)) if REPLICAS.of(app) else app.demand:
                totals = used[region]
                for name, amount in app.demand.get(region, {}).items():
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
    """App to region to its server before and after. A copy's region is followed by "[number]"."""


def plan_difference(before: Plan, after: Plan) -> PlanDifference:
    """The change in profit, and the apps that `after` newly places, drops and moves."""
    moved = {}
    for app_id, new in after.placements.items():
        old, has_copies = by_seat(before.placements.get(app_id, new)), is_listed(new)
        changes = {
            f"{region_of(seat)}[{replica_of(seat)}]" if has_copies else seat: (old[seat], server)
            for seat, server in by_seat(new).items()
            if old.get(seat, server) != server
        }
        if changes:
            moved[app_id] = changes
    return PlanDifference(
        profit=after.profit - before.profit,
        placed=[app_id for app_id in after.placements if app_id not in before.placements],
        rejected=[app_id for app_id in before.placements if app_id not in after.placements],
        moved=moved,
    )

"""What changes from one plan to another."""

from typing import NamedTuple

from mkcp_service.planning.plan import Plan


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

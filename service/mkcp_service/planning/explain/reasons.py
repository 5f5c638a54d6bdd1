"""Every reason why each rejected app is not placed."""

import math
from functools import lru_cache

from mkcp_service.fleet import App
from mkcp_service.fleet.disruption import in_force
from mkcp_service.planning.explain.infeasibility import find_infeasibilities
from mkcp_service.planning.explain.rejection_analysis import RejectionAnalysis
from mkcp_service.planning.plan import Reason, Rejection
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules import RULES
from mkcp_service.rules.rule_set import Row

BEING_CLEARED = Reason(
    "outbid", "its room is being cleared, over several plans, for an app that earns more"
)


def explain_rejections(tables: FleetTables, result: SolveResult) -> dict[str, Rejection]:
    fleet = tables.fleet
    if len(result.placements) == len(fleet.apps):
        return {}
    infeasible = find_infeasibilities(tables)
    selection = Selection(fleet, result.placements)
    analysis = RejectionAnalysis(tables, result, selection)
    policy = in_force(fleet)
    span = f"{policy.window:g} s" if policy.window else "one plan"
    over_budget = Reason(
        "disruption_budget",
        "placing it would disturb more running apps than max_disrupted allows"
        f" ({policy.max_disrupted} in {span})",
    )
    pins = immovable = "pinned apps" + " and steps under way" * policy.has_open_steps
    if policy.max_disrupted == 0 and any(
        app.running_on and not RULES.is_pinned(app) for app in fleet.apps.values()
    ):
        immovable = "running apps, which max_disrupted keeps in place,"

    def explain(entry: int, app: App) -> Rejection:
        gain, full_regions = analysis.gains[entry], analysis.full_regions[entry]
        reasons = tuple(infeasible.get(app.id, ()))
        is_infeasible = bool(reasons)
        full_rows = selection.full_rows(app)
        for row in full_rows:
            reasons += (_full_row(row, selection.limits[row]),)
        if gain <= 0:
            reasons += (_adds_no_profit(app, gain),)
        if analysis.deferred[entry] and not is_infeasible:
            return Rejection((*reasons, over_budget))
        is_blocked = bool(full_regions) or analysis.is_kept_apart[entry]
        # A running app is kept for nothing, so it was the lack of room that stopped it.
        wants_room = gain > 0 or (gain == 0 and is_blocked and bool(app.running_on))
        if is_infeasible or not wants_room or (full_rows and not is_blocked):
            return Rejection(reasons)
        asked = analysis.asking_profits[entry]
        if result.is_staged and not is_blocked:
            reason = BEING_CLEARED
        else:
            kept_apart = (
                RULES.count_detail(app)
                if analysis.is_kept_apart[entry] or not full_regions
                else None
            )
            holders = pins if RULES.is_pinned(app) else immovable
            reason = _outbid(
                full_regions, kept_apart, "other apps" if asked < math.inf else holders
            )
        return Rejection((*reasons, reason), asked if asked < math.inf else None)

    return {app.id: explain(entry, app) for entry, app in enumerate(analysis.apps)}


@lru_cache(maxsize=1024)
def _outbid(full_regions: tuple[str, ...], kept_apart: str | None, holders: str) -> Reason:
    causes = []
    if full_regions:
        causes.append(f"{holders} hold the room that it needs in {' and '.join(full_regions)}")
    if kept_apart:
        causes.append(kept_apart)
    detail = "; ".join(causes) or "there is room for it, but planning stopped before placing it"
    return Reason("outbid", detail, full_regions[0] if len(full_regions) == 1 else None)


@lru_cache(maxsize=1024)
def _full_row(row: Row, limit: int) -> Reason:
    rule, name = row
    return Reason(rule.code, rule.detail(name, limit))


def _adds_no_profit(app: App, gain: float) -> Reason:
    if gain < 0 or app.profit > 0:
        detail = f"its overlaps with placed apps cancel what it earns: it would add {gain:g}"
    elif app.covers:
        detail = "its own profit is 0, and its markets would add nothing to the plan"
    else:
        detail = "its profit is 0"
    return Reason("adds_no_profit", detail)

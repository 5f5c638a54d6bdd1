"""A plan for the fleet as it is now, from a plan for the fleet as it was when the solve began."""

import numpy as np

from mkcp_service.fleet import App, Fleet, collector_paused
from mkcp_service.planning.carried_bound import most_added, was_loosened
from mkcp_service.planning.check.validity import check_plan
from mkcp_service.planning.explain.reasons import BEING_CLEARED
from mkcp_service.planning.plan import Plan, Rejection, gap_between
from mkcp_service.planning.planner import PlannersView, assemble_plan
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import is_running, whole_of

_BOUND_SECONDS = 0.5
_MOST_GAP_ADDED = 0.01  # beyond that, a carried bound is worth proving afresh
_RULED_OUT = ("too_large", *RULES.codes)  # as against the competition for room


@collector_paused()
def reconcile(plan: Plan, solved_fleet: Fleet, current_fleet: Fleet) -> Plan:
    """A checked plan for `current_fleet`, with steps from its apps' `running_on`.

    It keeps as much of `plan` as still holds. Apps that changed stay where they run if they can,
    and new ones take room that is free. The bound is proved for the current fleet.
    """
    if solved_fleet == current_fleet:
        check_plan(current_fleet, plan)
        return plan
    from mkcp_service.planning.translate.engine_calls import prove_bound, repair_tables

    apps = current_fleet.apps
    changed = {name: app for name, app in apps.items() if solved_fleet.apps.get(name) != app}
    loosened = was_loosened(solved_fleet, current_fleet, current_fleet.servers.values())
    wished = plan.placements | {name: a.running_on for name, a in changed.items() if a.running_on}
    for name, app in changed.items():  # One that has stopped meanwhile has lost its claim.
        if not app.running_on and name in solved_fleet.apps and solved_fleet.apps[name].running_on:
            wished.pop(name, None)
    tables = (view := PlannersView(current_fleet)).tables
    waiting = {n: r for n, r in plan.rejected.items() if n in apps and n not in changed}
    short = {n: r for n, r in plan.short.items() if n not in changed}
    deferred = {
        n
        for n, r in (plan.rejected | plan.short).items()
        if r.reasons[-1].code == "disruption_budget"
    }
    # An eviction was for the sake of an app that may not be coming after all.
    deferred |= {n for n in plan.blocked if plan.clearing and n in apps and n not in changed}
    unchanged = waiting.keys() | plan.blocked.keys() | short.keys()
    is_staged = deferred <= unchanged and any(
        rejection.reasons[-1] == BEING_CLEARED for rejection in (waiting | short).values()
    )

    def is_admissible(app: App) -> bool:
        if (rejection := waiting.get(name := whole_of(app).id) or short.get(name)) is None:
            return True
        if is_staged and rejection.reasons[-1] == BEING_CLEARED:
            return False
        return is_running(app) or (loosened and rejection.reasons[0].code in _RULED_OUT)

    admissible = np.array(list(map(is_admissible, tables.apps)), dtype=np.bool_)
    result = repair_tables(tables, view.drain.split(view.expansion.split(wished)), admissible)
    _carry_over(waiting, short, tables, result)

    bound = result.upper_bound
    if not loosened:
        bound = min(bound, plan.upper_bound + most_added(solved_fleet, current_fleet, changed))
    if gap_between(profit_of(tables.fleet, result.placements), bound) > plan.gap + _MOST_GAP_ADDED:
        bound = min(bound, prove_bound(tables, _BOUND_SECONDS))
    carried = result._replace(
        upper_bound=bound,
        prices=plan.prices,
        stages=plan.stages,
        case=plan.case,
        held_back=result.held_back or (plan.held_back and bool(deferred & unchanged)),
        is_staged=is_staged,
        refuted_bounds=plan.refuted_bounds,
        warm_start=plan.warm_start,
        clearing=tuple(plan.clearing),
    )
    return assemble_plan(view, carried, plan.warnings)


def _carry_over(
    waiting: dict[str, Rejection],
    short: dict[str, Rejection],
    tables: FleetTables,
    result: SolveResult,
) -> None:
    """What the solve found out about the apps that it rejected is better than a repair's guess."""
    for number, app in enumerate(tables.apps if waiting or short else ()):
        if rejection := waiting.get(app.id) or short.get(whole_of(app).id):
            result.deferred[number] = rejection.reasons[-1].code == "disruption_budget"
            if rejection.asking_profit is not None:
                result.raises[number] = rejection.asking_profit - whole_of(app).profit

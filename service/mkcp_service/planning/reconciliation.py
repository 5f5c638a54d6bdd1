"""A plan for the fleet as it is now, from a plan for the fleet as it was when the solve began."""

import math

import numpy as np

from mkcp_service.fleet import App, Fleet, collector_paused
from mkcp_service.planning.check.validity import check_plan
from mkcp_service.planning.explain.reasons import BEING_CLEARED
from mkcp_service.planning.plan import Plan, Rejection, gap_between
from mkcp_service.planning.planner import assemble_plan
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules import RULES

_BOUND_SECONDS = 0.5
_MOST_GAP_ADDED = 0.01  # beyond that, a carried bound is worth proving afresh
_ROUNDING_MARGIN = 1 + 1e-12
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
    loosened = _was_loosened(solved_fleet, current_fleet)
    wished = plan.placements | {name: a.running_on for name, a in changed.items() if a.running_on}
    tables = FleetTables(current_fleet)
    waiting = {n: r for n, r in plan.rejected.items() if n in apps and n not in changed}
    deferred = {n for n, r in plan.rejected.items() if r.reasons[-1].code == "disruption_budget"}
    # An eviction was for the sake of an app that may not be coming after all.
    is_staged = deferred <= waiting.keys() and any(
        rejection.reasons[-1] == BEING_CLEARED for rejection in waiting.values()
    )

    def is_admissible(app: App) -> bool:
        if (rejection := waiting.get(app.id)) is None:
            return True
        if is_staged and rejection.reasons[-1] == BEING_CLEARED:
            return False
        return bool(app.running_on) or (loosened and rejection.reasons[0].code in _RULED_OUT)

    admissible = np.array(list(map(is_admissible, tables.apps)), dtype=np.bool_)
    result = repair_tables(tables, wished, admissible)
    _carry_over(waiting, tables, result)

    bound = result.upper_bound
    if not loosened:
        bound = min(bound, plan.upper_bound + _most_added(solved_fleet, current_fleet, changed))
    if gap_between(profit_of(current_fleet, result.placements), bound) > plan.gap + _MOST_GAP_ADDED:
        bound = min(bound, prove_bound(tables, _BOUND_SECONDS))
    carried = result._replace(
        upper_bound=bound,
        prices=plan.prices,
        stages=plan.stages,
        case=plan.case,
        held_back=result.held_back or (plan.held_back and bool(deferred & waiting.keys())),
        is_staged=is_staged,
        refuted_bounds=plan.refuted_bounds,
        warm_start=plan.warm_start,
    )
    return assemble_plan(tables, carried, plan.warnings)


def _carry_over(waiting: dict[str, Rejection], tables: FleetTables, result: SolveResult) -> None:
    """What the solve found out about the apps that it rejected is better than a repair's guess."""
    for number, app in enumerate(tables.apps if waiting else ()):
        if rejection := waiting.get(app.id):
            result.deferred[number] = rejection.reasons[-1].code == "disruption_budget"
            if rejection.asking_profit is not None:
                result.raises[number] = rejection.asking_profit - app.profit


def _was_loosened(old: Fleet, new: Fleet) -> bool:
    """Whether the servers or the rules may now allow a placement that they did not."""
    changed = []
    for server in new.servers.values():
        before = old.servers.get(server.id)
        if server == before or RULES.excludes(server):
            continue
        if before is None or before.region != server.region:
            return True
        if any(amount > before.capacity.get(name, 0) for name, amount in server.capacity.items()):
            return True
        changed.append((before, server))
    return any(rule.may_loosen(old, new, changed) for rule in RULES)


def _most_added(old: Fleet, new: Fleet, changed: dict[str, App]) -> float:
    """How much more than the old fleet's best plan the new fleet's can earn, if not loosened.

    Take the changed apps out of a plan for the new fleet, and it is valid for the old one. It
    loses at most their profits and markets, and what markets and overlaps changed for the better.
    """
    terms = [app.profit for app in changed.values()]
    reached = {market for app in changed.values() for market in app.covers}
    for market, value in new.markets.items():
        terms.append(value if market in reached else value - old.markets.get(market, 0.0))
    terms += [loss - new.overlaps.get(pair, 0.0) for pair, loss in old.overlaps.items()]
    return math.fsum(term for term in terms if term > 0) * _ROUNDING_MARGIN

"""A plan for the fleet as it is now, from a plan for the fleet as it was when the solve began."""

import math

import numpy as np

from mkcp_service.fleet import App, Fleet, collector_paused
from mkcp_service.planning.assembly import assemble_plan
from mkcp_service.planning.check import check_plan
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.plan import Plan, Rejection, gap_between
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.reasons import BEING_CLEARED
from mkcp_service.planning.tables import FleetTables

_BOUND_SECONDS = 0.5
_MOST_GAP_ADDED = 0.01  # beyond that, a carried bound is worth proving afresh
_ROUNDING_MARGIN = 1 + 1e-12
_RULES = ("too_large", "no_matching_server", "group_limit")  # as against the competition for room


@collector_paused()
def reconcile(plan: Plan, solved_fleet: Fleet, current_fleet: Fleet) -> Plan:
    """A checked plan for `current_fleet`, with steps from its apps' `running_on`.

    It keeps as much of `plan` as still holds. Apps that changed stay where they run if they can,
    and new ones take room that is free. The bound is proved for the current fleet.
    """
    if solved_fleet == current_fleet:
        check_plan(current_fleet, plan)
        return plan
    from mkcp_service.planning.solving import prove_bound, repair_tables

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
        return bool(app.running_on) or (loosened and rejection.reasons[0].code in _RULES)

    admissible = np.array(list(map(is_admissible, tables.apps)), dtype=np.bool_)
    auction, bound, _, _ = repair_tables(tables, wished, admissible)
    _carry_over(waiting, tables, auction)

    if not loosened:
        bound = min(bound, plan.upper_bound + _most_added(solved_fleet, current_fleet, changed))
    if (
        gap_between(profit_of(current_fleet, auction.placements), bound)
        > plan.gap + _MOST_GAP_ADDED
    ):
        bound = min(bound, prove_bound(tables, _BOUND_SECONDS))
    return assemble_plan(
        tables,
        auction._replace(
            held_back=auction.held_back or (plan.held_back and bool(deferred & waiting.keys())),
            is_staged=is_staged,
            refuted_bounds=plan.refuted_bounds,
        ),
        upper_bound=bound,
        prices=plan.prices,
        stages=plan.stages,
        case=plan.case,
        warm_start=plan.warm_start,
        warnings=plan.warnings,
    )


def _carry_over(waiting: dict[str, Rejection], tables: FleetTables, auction: Auction) -> None:
    """What the solve found out about the apps that it rejected is better than a repair's guess."""
    for number, app in enumerate(tables.apps if waiting else ()):
        if rejection := waiting.get(app.id):
            auction.deferred[number] = rejection.reasons[-1].code == "disruption_budget"
            if rejection.asking_profit is not None:
                auction.raises[number] = rejection.asking_profit - app.profit


def _was_loosened(old: Fleet, new: Fleet) -> bool:
    """Whether the servers or the limits now allow a placement that they did not."""
    for server in new.servers.values():
        before = old.servers.get(server.id)
        if server == before or server.state == "draining":
            continue
        if (
            before is None
            or before.region != server.region
            or before.state not in ("active", server.state)
            or not before.matches(server.labels)
            or any(
                amount > before.capacity.get(name, 0) for name, amount in server.capacity.items()
            )
        ):
            return True
    return any(new.limits.get(group, math.inf) > limit for group, limit in old.limits.items())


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

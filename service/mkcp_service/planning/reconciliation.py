"""A plan for the fleet as it is now, from a plan for the fleet as it was when the solve began."""

import math

from mkcp_service.fleet import App, Fleet, collector_paused
from mkcp_service.planning.assembly import assemble_plan
from mkcp_service.planning.check import check_plan
from mkcp_service.planning.contest import Auction, eviction_markup
from mkcp_service.planning.plan import Plan, Prices, gap_between
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.settlement import settle
from mkcp_service.planning.tables import FleetTables

_BOUND_SECONDS = 0.5
_MOST_GAP_ADDED = 0.01  # beyond that, a carried bound is worth proving afresh
_ROUNDING_MARGIN = 1 + 1e-12


@collector_paused()
def reconcile(plan: Plan, solved_fleet: Fleet, current_fleet: Fleet) -> Plan:
    """A checked plan for `current_fleet`, with steps from its apps' `running_on`.

    It keeps as much of `plan` as still holds. Apps that changed stay where they run if they can,
    and new ones take room that is free. The bound is proved for the current fleet.
    """
    if solved_fleet == current_fleet:
        check_plan(current_fleet, plan)
        return plan
    apps = current_fleet.apps
    changed = {name: app for name, app in apps.items() if solved_fleet.apps.get(name) != app}
    loosened = _was_loosened(solved_fleet, current_fleet)
    newcomers = [
        app
        for name, app in apps.items()
        if name in changed or (loosened and _was_ruled_out(plan, name))
    ]
    placements, disrupted, held_back = settle(current_fleet, plan.placements, changed, newcomers)

    tables = FleetTables(current_fleet)
    added = math.inf if loosened else _most_added(solved_fleet, current_fleet, changed)
    bound = plan.upper_bound + added
    gap = gap_between(profit_of(current_fleet, placements), bound)
    if loosened or gap > plan.gap + _MOST_GAP_ADDED:
        from mkcp_service.planning.solving import prove_bound

        bound = min(bound, prove_bound(tables, _BOUND_SECONDS))
    room_costs = _room_costs(plan, current_fleet, changed)
    return assemble_plan(
        tables,
        Auction(placements, room_costs, disrupted, plan.held_back or held_back),
        upper_bound=bound,
        prices=plan.prices,
        stages=plan.stages,
        case=plan.case,
        warm_start=plan.warm_start,
    )


def _was_ruled_out(plan: Plan, app_id: str) -> bool:
    """Whether a rule kept the app out, and not the competition for room."""
    codes = ("too_large", "no_matching_server", "group_limit")
    return app_id in plan.rejected and plan.rejected[app_id].reasons[0].code in codes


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


def _room_costs(plan: Plan, fleet: Fleet, changed: dict[str, App]) -> list[float]:
    """The solve's own estimates where they still apply, and else what its prices give."""
    markup = eviction_markup(fleet)
    costs = []
    for app in fleet.apps.values():
        rejection = None if app.id in changed else plan.rejected.get(app.id)
        if rejection and rejection.asking_profit is not None:
            costs.append(rejection.asking_profit / markup)
        else:
            costs.append(_priced(app, plan.prices))
    return costs


def _priced(app: App, prices: Prices) -> float:
    return sum(
        prices[region].get(name, 0.0) * float(amount)
        for region, demand in app.demand.items()
        if region in prices
        for name, amount in demand.items()
    )

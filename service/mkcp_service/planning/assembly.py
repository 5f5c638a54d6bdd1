"""From placements to a whole plan."""

from mkcp_service.fleet import collector_paused
from mkcp_service.fleet.slips import find_slips
from mkcp_service.planning.check import check_plan
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.plan import Plan, PlanStage, Prices, gap_between
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.reasons import explain_rejections
from mkcp_service.planning.steps import order_steps
from mkcp_service.planning.tables import FleetTables

_SUMMING_ERROR = 1e-9  # how far the same floats may differ when added in another order


@collector_paused()
def assemble_plan(
    tables: FleetTables,
    auction: Auction,
    upper_bound: float,
    prices: Prices,
    stages: list[PlanStage],
    case: str,
    warm_start: object,
    warnings: list[str] | None = None,
) -> Plan:
    """Add the profit, the steps and the reasons, and check the result."""
    fleet = tables.fleet
    profit = profit_of(fleet, auction.placements)
    if upper_bound < profit:
        turnover = abs(profit) + sum(fleet.overlaps.values())
        if profit - upper_bound <= _SUMMING_ERROR * turnover:
            upper_bound = profit
    all_prices: Prices = {}
    for server in fleet.servers.values():
        known, listed = prices.get(server.region, {}), all_prices.setdefault(server.region, {})
        for name in server.capacity:
            listed[name] = known.get(name, 0.0)
    plan = Plan(
        profit=profit,
        upper_bound=upper_bound,
        gap=gap_between(profit, upper_bound),
        placements=auction.placements,
        rejected=explain_rejections(tables, auction),
        steps=order_steps(fleet, auction.placements),
        prices=all_prices,
        stages=stages,
        case=case,
        disrupted=auction.disrupted,
        # With no budget at all, solving again would gain nothing.
        held_back=auction.held_back and fleet.policy.budget(len(fleet.apps)) > 0,
        warm_start=warm_start,
        warnings=find_slips(fleet) if warnings is None else warnings,
        refuted_bounds=auction.refuted_bounds,
    )
    check_plan(fleet, plan)
    return plan

"""From a fleet to a checked plan."""

import gc
import time
from typing import Any

import numpy as np

from mkcp_service.fleet import Fleet, collector_paused
from mkcp_service.fleet.slips import find_slips
from mkcp_service.planning.check.validity import check_plan
from mkcp_service.planning.explain.reasons import explain_rejections
from mkcp_service.planning.options import OnProgress, PlanOptions
from mkcp_service.planning.plan import Plan, Prices, gap_between
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.steps.ordering import order_steps
from mkcp_service.planning.translate.tables import FleetTables

_SUMMING_ERROR = 1e-9  # how far the same floats may differ when added in another order


def plan_fleet(
    fleet: Fleet,
    options: PlanOptions | None = None,
    on_progress: OnProgress | None = None,
    warm_start: Any = None,
) -> Plan:
    """A checked plan, leading on from the apps' `running_on`. Pass `plan.warm_start` next time."""
    from mkcp_service.planning.translate.engine_calls import solve_tables

    started, tables = time.monotonic(), FleetTables(fleet)
    result = solve_tables(tables, options or PlanOptions(), started, on_progress, warm_start)
    return assemble_plan(tables, result)


def repair_fleet(fleet: Fleet) -> Plan:
    """A checked plan with no search, for when the solver has failed. Apps stay where they can,
    those that must leave are rehomed, and waiting ones take the room that is free."""
    from mkcp_service.planning.translate.engine_calls import repair_tables

    tables = FleetTables(fleet)
    homes = {app.id: app.running_on for app in tables.apps if app.running_on}
    return assemble_plan(tables, repair_tables(tables, homes, np.ones_like(tables.hostable)))


@collector_paused()
def assemble_plan(
    tables: FleetTables,
    result: SolveResult,
    warnings: list[str] | None = None,
) -> Plan:
    """Add the profit, the steps and the reasons, and check the result."""
    fleet, upper_bound = tables.fleet, result.upper_bound
    profit = profit_of(fleet, result.placements)
    if upper_bound < profit:
        turnover = abs(profit) + sum(fleet.overlaps.values())
        if profit - upper_bound <= _SUMMING_ERROR * turnover:
            upper_bound = profit
    all_prices: Prices = {}
    for server in fleet.servers.values():
        known, listed = (
            result.prices.get(server.region, {}),
            all_prices.setdefault(server.region, {}),
        )
        for name in server.capacity:
            listed[name] = known.get(name, 0.0)
    plan = Plan(
        profit=profit,
        upper_bound=upper_bound,
        gap=gap_between(profit, upper_bound),
        placements=result.placements,
        rejected=explain_rejections(tables, result),
        steps=order_steps(fleet, result.placements),
        prices=all_prices,
        stages=result.stages,
        case=result.case,
        disrupted=result.disrupted,
        # With no budget at all, solving again would gain nothing.
        held_back=result.held_back and fleet.policy.budget(len(fleet.apps)) > 0,
        warm_start=result.warm_start,
        warnings=find_slips(fleet) if warnings is None else warnings,
        refuted_bounds=result.refuted_bounds,
    )
    check_plan(fleet, plan)
    return plan


def warm_up() -> None:
    """Load the engine and compile its code, so that no solve has to."""
    with collector_paused():
        import mkcp_engine

        mkcp_engine.warm_up()
        gc.freeze()  # These very many objects live to the end, so no collection need visit them.

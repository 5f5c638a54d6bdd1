"""From a fleet to a checked plan."""

import gc
import time
from dataclasses import replace
from typing import Any

import numpy as np

from mkcp_service.fleet import Fleet, collector_paused
from mkcp_service.fleet.slips import find_slips
from mkcp_service.planning.check.validity import check_plan
from mkcp_service.planning.draining import Drain
from mkcp_service.planning.explain.reasons import explain_rejections
from mkcp_service.planning.options import OnProgress, PlanOptions
from mkcp_service.planning.plan import Plan, Prices, gap_between
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.steps.ordering import order_steps
from mkcp_service.planning.translate.tables import FleetTables

_SUMMING_ERROR = 1e-9  # how far the same floats may differ when added in another order
_FIRST_SHARE = 0.8  # of the time limit, where a drain may call for a second solve


def plan_fleet(
    fleet: Fleet,
    options: PlanOptions | None = None,
    on_progress: OnProgress | None = None,
    warm_start: Any = None,
) -> Plan:
    """A checked plan, leading on from the apps' `running_on`. Pass `plan.warm_start` next time."""
    from mkcp_service.planning.translate.engine_calls import solve_tables

    started, options, drain = time.monotonic(), options or PlanOptions(), Drain(fleet)
    tables = FleetTables(drain.split_fleet)
    if drain.is_waiting:
        options = replace(options, time_limit=_FIRST_SHARE * options.time_limit)
    result = solve_tables(tables, options, started, on_progress, warm_start)
    if options.polish and drain.is_blocked(result):
        at_once = replace(options, time_limit=0, iterations=options.iterations and 0)
        eager = solve_tables(tables, at_once, started, None, None, drains_first=True)
        result = drain.better(result, eager)
    return assemble_plan(drain, tables, result)


def repair_fleet(fleet: Fleet) -> Plan:
    """A checked plan with no search, for when the solver has failed. Apps stay where they can,
    those that must leave are rehomed, and waiting ones take the room that is free."""
    from mkcp_service.planning.translate.engine_calls import repair_tables

    tables = FleetTables((drain := Drain(fleet)).split_fleet)
    homes = {app.id: app.running_on for app in tables.apps if app.running_on}
    return assemble_plan(drain, tables, repair_tables(tables, homes, np.ones_like(tables.hostable)))


def bound_fleet(fleet: Fleet, seconds: float) -> float:
    """What no valid plan can exceed, without looking for one."""
    from mkcp_service.planning.translate.engine_calls import prove_bound

    drain = Drain(fleet)
    return prove_bound(FleetTables(drain.split_fleet), seconds) + drain.unseen_profit


@collector_paused()
def assemble_plan(
    drain: Drain, tables: FleetTables, result: SolveResult, warnings: list[str] | None = None
) -> Plan:
    """Add the profit, the steps and the reasons, and check the result."""
    fleet, upper_bound = drain.fleet, result.upper_bound + drain.unseen_profit
    placements, rejected, blocked = drain.join(
        result.placements, explain_rejections(tables, result)
    )
    profit = profit_of(fleet, placements)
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
        placements=placements,
        rejected=rejected,
        steps=order_steps(fleet, placements),
        prices=all_prices,
        stages=result.stages,
        case=result.case,
        disrupted=result.disrupted,
        # With no budget at all, solving again would gain nothing.
        held_back=result.held_back and fleet.policy.budget(len(fleet.apps)) > 0,
        warm_start=result.warm_start,
        warnings=find_slips(fleet) if warnings is None else warnings,
        refuted_bounds=result.refuted_bounds,
        blocked=blocked,
        clearing=[name for name in result.clearing if name in fleet.servers],
    )
    check_plan(fleet, plan)
    return plan


def warm_up() -> None:
    """Load the engine and compile its code, so that no solve has to."""
    with collector_paused():
        import mkcp_engine

        mkcp_engine.warm_up()
        gc.freeze()  # These very many objects live to the end, so no collection need visit them.

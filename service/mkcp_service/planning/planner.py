"""From a fleet to a checked plan."""

import gc
import time
from collections.abc import Mapping
from dataclasses import replace
from decimal import localcontext
from typing import Any

import numpy as np
from msgspec import structs

from mkcp_service.fleet import EXACT, Fleet, Placement, collector_paused
from mkcp_service.fleet.slips import find_slips
from mkcp_service.fleet.stand_ins import MARK
from mkcp_service.planning.check.validity import check_expanded
from mkcp_service.planning.draining import Drain
from mkcp_service.planning.expansion import Expansion
from mkcp_service.planning.explain.reasons import explain_rejections
from mkcp_service.planning.options import OnProgress, PlanOptions
from mkcp_service.planning.plan import Plan, Prices, Step, gap_between
from mkcp_service.planning.profit import profit_of, tiers_of
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.steps.ordering import order_copies
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules import RULES
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.min_available import breaches
from mkcp_service.rules.parts import is_running
from mkcp_service.rules.server_costs import cost_of, has_costs, servers_in_use

_FLOOR_ATTEMPTS = 3
_SUMMING_ERROR = 1e-9  # how far the same floats may differ when added in another order
_FIRST_SHARE = 0.8  # of the time limit, where a drain may call for a second solve


class PlannersView:
    """A fleet as the engine sees it: with an app for each copy, and stand-ins for drains."""

    def __init__(self, fleet: Fleet) -> None:
        self.expansion = Expansion(fleet)
        self.drain = Drain(self.expansion.split_fleet)
        self.tables = FleetTables(self.drain.split_fleet)

    def homes(self) -> dict[str, Placement]:
        """As a placement in which nothing changes."""
        return {app.id: app.running_on or {} for app in self.tables.apps if is_running(app)}


def plan_fleet(
    fleet: Fleet,
    options: PlanOptions | None = None,
    on_progress: OnProgress | None = None,
    warm_start: Any = None,
) -> Plan:
    """A checked plan, leading on from the apps' `running_on`. Pass `plan.warm_start` next time."""
    return steered_plan(fleet, options or PlanOptions(), on_progress, warm_start, {})[0]


def steered_plan(
    fleet: Fleet,
    options: PlanOptions,
    on_progress: OnProgress | None,
    warm_start: Any,
    penalties: Mapping[str, float],
) -> tuple[Plan, float]:
    """It chooses as if some apps earned less, but its figures are true. Also returns what
    `min_gain` comes to."""
    from mkcp_service.planning.translate.engine_calls import solve_tables

    started, view = time.monotonic(), PlannersView(fleet)
    drain, tables = view.drain, view.tables
    if drain.is_waiting:
        options = replace(options, time_limit=_FIRST_SHARE * options.time_limit)
    result = solve_tables(tables, options, started, on_progress, warm_start, False, penalties)
    if options.polish and drain.is_blocked(result):
        at_once = replace(options, time_limit=0, iterations=options.iterations and 0)
        eager = solve_tables(tables, at_once, started, None, None, True, penalties)
        result = drain.better(result, eager)
    result, steps = _keeping_floors(view, result._replace(stages=[]) if penalties else result)
    return _assembled(view, result, steps, None), result.charges


def repair_fleet(fleet: Fleet) -> Plan:
    """A checked plan with no search, for when the solver has failed. Apps stay where they can,
    those that must leave are rehomed, and waiting ones take the room that is free."""
    from mkcp_service.planning.translate.engine_calls import repair_tables

    tables = (view := PlannersView(fleet)).tables
    return assemble_plan(view, repair_tables(tables, view.homes(), np.ones_like(tables.hostable)))


def bound_fleet(fleet: Fleet, seconds: float) -> float:
    """What no valid plan can exceed, without looking for one."""
    from mkcp_service.planning.translate.engine_calls import prove_bound

    view = PlannersView(fleet)
    return prove_bound(view.tables, seconds) + view.drain.unseen_profit


@collector_paused()
def _keeping_floors(view: PlannersView, result: SolveResult) -> tuple[SolveResult, list[Step]]:
    """With the steps of its copies. Ordering moves is hard, and may miss an order that keeps every
    floor. The moves with downtime are then called off, and in the end all of them."""
    from mkcp_service.planning.translate.engine_calls import repair_tables

    copies, tables = view.expansion.split_fleet, view.tables
    for attempt in range(_FLOOR_ATTEMPTS + 2):
        placements = view.drain.join(result.placements, {})[0]
        steps = order_copies(copies, placements, view.expansion.withdrawn)
        down = {step.app for step in steps if step.downtime}
        with localcontext(EXACT):
            if not (down and any(breaches(Audit(RULES, copies, placements, steps=steps)))):
                break
        homes = view.homes()
        wished = result.placements | {name: homes[name] for name in down}
        mended = repair_tables(
            tables, wished if attempt < _FLOOR_ATTEMPTS else homes, tables.hostable
        )
        result = result._replace(
            placements=mended.placements,
            disrupted=mended.disrupted,
            tier_bounds=mended.tier_bounds,
            cost_bound=mended.cost_bound,
            raises=mended.raises,
            charges=mended.charges,
            is_staged=False,
            clearing=(),
        )
    return result, steps


def assemble_plan(
    view: PlannersView, result: SolveResult, warnings: list[str] | None = None
) -> Plan:
    """Add the profit, the steps and the reasons, and check the result."""
    return _assembled(view, *_keeping_floors(view, result), warnings)


@collector_paused()
def _assembled(
    view: PlannersView, result: SolveResult, steps: list[Step], warnings: list[str] | None
) -> Plan:
    expansion, drain = view.expansion, view.drain
    fleet, upper_bound = expansion.fleet, result.upper_bound + drain.unseen_profit
    rejected, short = explain_rejections(view.tables, result)
    placements, rejected, blocked = drain.join(result.placements, rejected)
    placements = expansion.join(placements)
    profit = profit_of(fleet, placements)
    if upper_bound < profit:
        turnover = abs(profit) + sum(fleet.overlaps.values()) + cost_of(fleet, fleet.servers)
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
    tier_bounds = {tier: most + drain.unseen_profit for tier, most in result.tier_bounds.items()}
    if drain.has_strays(result):  # The lower tiers were bounded without that room.
        tier_bounds = {}
    plan = Plan(
        profit=profit,
        upper_bound=upper_bound,
        gap=gap_between(profit, upper_bound),
        placements=placements,
        rejected=rejected,
        steps=expansion.join_steps(steps),
        prices=all_prices,
        stages=result.stages,
        case=result.case,
        disrupted=result.disrupted,
        # With no budget at all, solving again would gain nothing.
        held_back=result.held_back and fleet.policy.budget(len(fleet.apps)) > 0,
        warm_start=result.warm_start,
        warnings=find_slips(fleet) if warnings is None else warnings,
        refuted_bounds=result.refuted_bounds,
        blocked=expansion.join_reasons(blocked),
        clearing=[name for name in result.clearing if name in fleet.servers],
        short=expansion.shortages(placements, short),
        tiers=tiers_of(fleet, placements, upper_bound, tier_bounds),
    )
    if has_costs(fleet):
        cost = cost_of(fleet, used := servers_in_use(placements))
        idle = [name for name in fleet.servers if name not in used and not name.startswith(MARK)]
        least = min(cost, result.cost_bound * (not drain.unseen_profit))
        plan = structs.replace(
            plan, server_cost=cost, server_cost_bound=least, idle_servers=sorted(idle)
        )
    check_expanded(expansion, plan)
    return plan


def warm_up() -> None:
    """Load the engine and compile its code, so that no solve has to."""
    with collector_paused():
        import mkcp_engine

        mkcp_engine.warm_up()
        gc.freeze()  # These very many objects live to the end, so no collection need visit them.

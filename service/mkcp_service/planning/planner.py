"""From a fleet to a checked plan."""

import gc
import time
from typing import Any

import numpy as np

from mkcp_service.fleet import Fleet, collector_paused
from mkcp_service.planning.assembly import assemble_plan
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.options import OnProgress, PlanOptions
from mkcp_service.planning.plan import NOTHING_TO_PLACE, Plan, PlanStage
from mkcp_service.planning.profit import profit_of
from mkcp_service.planning.tables import FleetTables


def plan_fleet(
    fleet: Fleet,
    options: PlanOptions | None = None,
    on_progress: OnProgress | None = None,
    warm_start: Any = None,
) -> Plan:
    """A checked plan, leading on from the apps' `running_on`. Pass `plan.warm_start` next time."""
    from mkcp_service.planning.solving import solve_tables

    started = time.monotonic()
    tables = FleetTables(fleet)
    if tables.hostable.any():
        return solve_tables(tables, options or PlanOptions(), started, on_progress, warm_start)
    return assemble_plan(
        tables,
        Auction.of_nothing(fleet),
        upper_bound=0.0,
        prices={},
        stages=[PlanStage("rounding", 0.0, 0.0)],
        case=NOTHING_TO_PLACE,
        warm_start=warm_start,
    )


def repair_fleet(fleet: Fleet) -> Plan:
    """A checked plan with no search, for when the solver has failed. Apps stay where they can,
    those that must leave are rehomed, and waiting ones take the room that is free."""
    from mkcp_service.planning.solving import repair_tables

    started, tables = time.monotonic(), FleetTables(fleet)
    homes = {app.id: app.running_on for app in tables.apps if app.running_on}
    auction, bound, prices, case = repair_tables(tables, homes, np.ones_like(tables.hostable))
    seconds = round(time.monotonic() - started, 4)
    stages = [PlanStage("repair", profit_of(fleet, auction.placements), seconds)]
    return assemble_plan(tables, auction, bound, prices, stages, case, warm_start=None)


def warm_up() -> None:
    """Load the engine and compile its code, so that no solve has to."""
    with collector_paused():
        import mkcp_engine

        mkcp_engine.warm_up()
        gc.freeze()  # These very many objects live to the end, so no collection need visit them.

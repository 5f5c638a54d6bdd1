"""From a fleet to a checked plan."""

import gc
import time
from typing import Any

from mkcp_service.fleet import Fleet, collector_paused
from mkcp_service.planning.assembly import assemble_plan
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.options import OnProgress, PlanOptions
from mkcp_service.planning.plan import Plan, PlanStage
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
        Auction({}, [0.0] * len(fleet.apps), disrupted=0, held_back=False),
        upper_bound=0.0,
        prices={},
        stages=[PlanStage("rounding", 0.0, 0.0)],
        case="nothing to place",
        warm_start=warm_start,
    )


def warm_up() -> None:
    """Load the engine and compile its code, so that no solve has to."""
    with collector_paused():
        import mkcp_engine

        mkcp_engine.warm_up()
        gc.freeze()  # These very many objects live to the end, so no collection need visit them.

"""The calls to the engine. Loading this module loads the engine, which takes a while."""

import time
from typing import Any

import mkcp_engine as engine
from mkcp_service.errors import MkcpError
from mkcp_service.planning.assembly import assemble_plan
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.instance import Translation
from mkcp_service.planning.options import OnProgress, PlanOptions, Progress
from mkcp_service.planning.plan import Plan, PlanStage
from mkcp_service.planning.settlement import settle
from mkcp_service.planning.tables import FleetTables

# Steps, reasons and the check take about this many times as long as building the instance.
_FINISH_TO_BUILD = 4.0
_LEAST_SOLVING_SHARE = 0.25  # of the time limit, however long the building took
_BOUND_SHARE = 0.2  # of the solving time, when the bound needs an instance of its own


def solve_tables(
    tables: FleetTables,
    options: PlanOptions,
    started: float,
    on_progress: OnProgress | None,
    warm_start: Any,
) -> Plan:
    """Plan a fleet that has a hostable app. The time limit counts from `started`."""
    try:
        translation = Translation(tables)
        building = time.monotonic() - started
        seconds = max(
            options.time_limit - building * (1 + _FINISH_TO_BUILD),
            options.time_limit * _LEAST_SOLVING_SHARE,
        )
        bound = None
        if not translation.exact:
            bound = prove_bound(tables, seconds * _BOUND_SHARE)
            seconds *= 1 - _BOUND_SHARE
        solution = _solve(translation.instance, options, seconds, on_progress, warm_start)
    except engine.EngineError as error:
        raise MkcpError(f"the solver failed: {error}") from error

    placements = translation.placements(solution)
    disrupted, held_back = solution.disrupted, solution.held_back
    if not translation.exact:
        # Rounding can make a full server look overfull. Exact accounts undo what that caused.
        newcomers = [app for app in tables.apps if options.polish and app.id not in placements]
        placements, disrupted, cut_short = settle(tables.fleet, placements, (), newcomers)
        held_back = held_back or cut_short
    return assemble_plan(
        tables,
        Auction(placements, translation.room_costs(solution), int(disrupted), bool(held_back)),
        upper_bound=float(solution.upper_bound) if bound is None else bound,
        prices=translation.prices(solution),
        stages=[PlanStage(s.name, float(s.value), round(s.seconds, 4)) for s in solution.stages],
        case=solution.case,
        warm_start=solution.warm_start,
    )


def _solve(
    instance: engine.Instance,
    options: PlanOptions,
    seconds: float,
    on_progress: OnProgress | None,
    warm_start: Any,
) -> engine.Solution:
    def report(stage: engine.Stage) -> None:
        if on_progress:
            on_progress(Progress(stage.name, stage.value, stage.upper_bound, stage.seconds))

    parameters = engine.Parameters(
        time_limit=seconds if options.iterations is None else None,
        gap=options.gap,
        seed=options.seed,
        polish=options.polish,
        iterations=options.iterations,
    )
    return engine.solve(instance, parameters, on_progress=report, warm_start=warm_start)


def prove_bound(tables: FleetTables, seconds: float) -> float:
    """What no valid plan of the fleet can exceed."""
    if not tables.hostable.any():
        return 0.0
    return float(engine.upper_bound(Translation(tables, optimistic=True).instance, seconds))

"""The calls to the engine. Loading this module loads the engine, which takes a while."""

import time
from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

import mkcp_engine as engine
from mkcp_engine.repair import repair
from mkcp_service.errors import MkcpError
from mkcp_service.fleet import Placement
from mkcp_service.planning.assembly import assemble_plan
from mkcp_service.planning.contest import Auction
from mkcp_service.planning.exact_fill import fill_exactly
from mkcp_service.planning.instance import Translation
from mkcp_service.planning.options import OnProgress, PlanOptions, Progress
from mkcp_service.planning.plan import NOTHING_TO_PLACE, Plan, PlanStage, Prices
from mkcp_service.planning.tables import FleetTables, Mask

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

    auction = translation.auction(solution)
    if options.polish and not (translation.exact or auction.is_staged):
        fill_exactly(tables.fleet, auction.placements, tables.apps)
    return assemble_plan(
        tables,
        auction,
        upper_bound=float(solution.upper_bound) if bound is None else bound,
        prices=translation.prices(solution),
        stages=[PlanStage(s.name, float(s.value), round(s.seconds, 4)) for s in solution.stages],
        case=solution.case,
        warm_start=solution.warm_start,
    )


class Repaired(NamedTuple):
    auction: Auction
    upper_bound: float
    prices: Prices
    case: str


def repair_tables(
    tables: FleetTables, wished: Mapping[str, Placement], admissible: Mask
) -> Repaired:
    """Keep what still holds of `wished`, with no search. `admissible` apps take the room left."""
    if not tables.hostable.any():
        return Repaired(Auction.of_nothing(tables.fleet), 0.0, {}, NOTHING_TO_PLACE)
    wanted = np.array([app.id in wished for app in tables.apps], dtype=np.bool_)
    try:
        translation = Translation(tables)
        masks = map(translation.by_item, (wanted, admissible))
        solution = repair(translation.instance, translation.bins(wished), *masks)
    except engine.EngineError as error:
        raise MkcpError(f"the solver failed: {error}") from error
    auction, bound = translation.auction(solution), float(solution.upper_bound)
    if not translation.exact:
        bound = prove_bound(tables, 0)
        fill_exactly(tables.fleet, auction.placements, compress(tables.apps, admissible | wanted))
    return Repaired(auction, bound, translation.prices(solution), solution.case)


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
        look_ahead=True,
        iterations=options.iterations,
    )
    return engine.solve(instance, parameters, on_progress=report, warm_start=warm_start)


def prove_bound(tables: FleetTables, seconds: float) -> float:
    """What no valid plan of the fleet can exceed."""
    if not tables.hostable.any():
        return 0.0
    return float(engine.upper_bound(Translation(tables, optimistic=True).instance, seconds))

"""The calls to the engine. Loading this module loads the engine, which takes a while."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np

import mkcp_engine as engine
from mkcp_engine.repair import repair
from mkcp_engine.solver import bound_slots, solve_slots
from mkcp_service.errors import MkcpError
from mkcp_service.fleet import Placement
from mkcp_service.planning.options import OnProgress, PlanOptions, Progress
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.exact_fill import fill_exactly
from mkcp_service.planning.translate.instance import Translation
from mkcp_service.planning.translate.tables import FleetTables, Mask

# Steps, reasons and the check take about this many times as long as building the instance.
_FINISH_TO_BUILD = 4.5
_LEAST_SOLVING_SHARE = 0.25  # of the time limit, however long the building took
_BOUND_SHARE = 0.2  # of the solving time, when the bound needs an instance of its own


@contextmanager
def _engine_errors() -> Iterator[None]:
    try:
        yield
    except engine.EngineError as error:
        raise MkcpError(f"the solver failed: {error}") from error


@_engine_errors()
def solve_tables(
    tables: FleetTables,
    options: PlanOptions,
    started: float,
    on_progress: OnProgress | None,
    warm_start: Any,
    drains_first: bool = False,
    penalties: Mapping[str, float] | None = None,
) -> SolveResult:
    """The time limit counts from `started`. `start_policy` says what `drains_first` does."""
    if not tables.hostable.any():
        return SolveResult.of_nothing(tables.fleet)._replace(warm_start=warm_start)
    translation = Translation(tables, drains_first=drains_first, penalties=penalties)
    building = time.monotonic() - started
    seconds = max(
        options.time_limit - building * (1 + _FINISH_TO_BUILD),
        options.time_limit * _LEAST_SOLVING_SHARE,
    )
    bound = None
    if not translation.proves_bounds:
        bound = prove_bound(tables, seconds * _BOUND_SHARE)
        seconds *= 1 - _BOUND_SHARE

    def report(stage: engine.Stage) -> None:
        if on_progress:
            on_progress(Progress(stage.name, stage.value, stage.upper_bound, stage.seconds))

    parameters = engine.Parameters(
        time_limit=seconds if options.iterations is None else None,
        gap=options.gap,
        seed=options.seed,
        polish=options.polish,
        threads=options.threads,
        look_ahead=True,
        iterations=options.iterations,
    )
    result = translation.result(solve_slots(translation.instance, parameters, report, warm_start))
    if bound is None:
        return result
    if options.polish and not (result.is_staged or penalties):
        fill_exactly(tables.fleet, result.placements, tables.apps)
    return result._replace(upper_bound=bound)


@_engine_errors()
def repair_tables(
    tables: FleetTables, wished: Mapping[str, Placement], admissible: Mask
) -> SolveResult:
    """Keep what still holds of `wished`, with no search. `admissible` apps take the room left."""
    if not tables.hostable.any():
        return SolveResult.of_nothing(tables.fleet)
    translation = Translation(tables)
    wanted = np.array([app.id in wished for app in tables.apps], dtype=np.bool_)
    masks = map(translation.by_item, (wanted, admissible))
    result = translation.result(repair(translation.instance, translation.bins(wished), *masks))
    if translation.exact:
        return result
    fill_exactly(tables.fleet, result.placements, compress(tables.apps, admissible | wanted))
    return result._replace(upper_bound=prove_bound(tables, 0))


def prove_bound(tables: FleetTables, seconds: float) -> float:
    """What no valid plan of the fleet can exceed."""
    if not tables.hostable.any():
        return 0.0
    return float(bound_slots(Translation(tables, optimistic=True).instance, seconds))

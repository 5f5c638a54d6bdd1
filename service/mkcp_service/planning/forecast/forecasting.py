"""From a fleet for each period to a checked plan for each, and a bound on them all."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from msgspec import Struct, structs

from mkcp_service.errors import InputError, MkcpError
from mkcp_service.fleet import Fleet
from mkcp_service.planning.forecast.horizon import Horizon
from mkcp_service.planning.forecast.periods import (
    Course,
    Penalties,
    plan_periods,
    with_later_reasons,
)
from mkcp_service.planning.options import PlanOptions
from mkcp_service.planning.plan import Plan, encode_plan, gap_between
from mkcp_service.planning.planner import bound_fleet
from mkcp_service.rules.priority import PRIORITY

if TYPE_CHECKING:
    from mkcp_service.planning.forecast.prices import Floats

# Of the time that is left.
_PRICES_SHARE, _WINDOWS_SHARE, _BOUND_SHARE = 0.06, 0.5, 0.12
_MARGIN = 1e-11  # of the terms of a sum
_UNTIMED_SECONDS = 1e6  # Where iterations are the limit, timing must decide nothing.


class Forecast(Struct, frozen=True):
    value: float
    """The periods' profits, less their `costs`."""
    upper_bound: float
    """No valid plans for these periods are worth more."""
    gap: float
    plans: list[Plan]
    costs: list[float]
    """By period: of its moves, evictions and downtime."""
    myopic_value: float
    """That of planning each period as it comes, which is never more."""


class _Clock:
    def __init__(self, options: PlanOptions, periods: int, say: Callable[[str], None]) -> None:
        self._options, self._periods, self._say = options, periods, say
        seconds = options.time_limit if options.iterations is None else _UNTIMED_SECONDS
        self._end = time.monotonic() + seconds

    def share(self, fraction: float) -> float:
        return fraction * max(0.0, self._end - time.monotonic())

    def for_periods(self, activity: str, passes_left: int) -> Callable[[int], PlanOptions]:
        """What one period leaves goes to all that follow."""

        def options(at: int) -> PlanOptions:
            self._say(f"{activity}: period {at + 1} of {self._periods}")
            return replace(
                self._options, time_limit=self.share(1 / (passes_left * self._periods - at))
            )

        return options


def plan_forecast(
    fleets: Sequence[Fleet],
    options: PlanOptions | None = None,
    on_activity: Callable[[str], None] | None = None,
) -> Forecast:
    """Plans for consecutive periods, within one time limit. The first starts from its apps'
    `running_on`, and each later one from the plan before. `on_activity` hears what is going on."""
    if not fleets:
        raise InputError("a forecast needs at least one period")
    options, say = options or PlanOptions(), on_activity or (lambda _: None)
    clock, horizon = _Clock(options, len(fleets), say), Horizon(fleets)
    bound, steerings = math.inf, list[list[Penalties]]()
    if len(fleets) > 1:
        say("Pricing the periods")
        bound, steerings = _look_ahead(horizon, options, clock)
    unsteered: list[Penalties] = [{} for _ in fleets]
    best = myopic = plan_periods(
        fleets, unsteered, clock.for_periods("Planning", 1 + len(steerings))
    )
    if horizon.is_start_free or len(fleets) == 1:
        bound = min(bound, _sum_above([plan.upper_bound for plan in myopic.plans]))
    for done, penalties in enumerate(steerings):
        if gap_between(best.value, bound) > options.gap:
            course = plan_periods(
                fleets, penalties, clock.for_periods("Planning ahead", len(steerings) - done)
            )
            best = (
                with_later_reasons(course, penalties, myopic) if course.value > best.value else best
            )
    return _concluded(best, myopic, bound, float((horizon.profits + horizon.evict_costs).sum()))


def _look_ahead(
    horizon: Horizon, options: PlanOptions, clock: _Clock
) -> tuple[float, list[list[Penalties]]]:
    """The bound, and the penalties of each way to steer the periods."""
    import mkcp_engine as engine
    from mkcp_service.planning.forecast.prices import eviction_risks
    from mkcp_service.planning.forecast.windows import solve_windows, window_length

    risks = eviction_risks(horizon, clock.share(_PRICES_SHARE))
    bound, tables = _bound(horizon, risks, clock.share(_BOUND_SHARE)), [risks[1:]]
    if window_length(horizon):
        parameters = engine.Parameters(
            time_limit=clock.share(_WINDOWS_SHARE) if options.iterations is None else None,
            **{
                name: getattr(options, name)
                for name in ("iterations", "gap", "seed", "polish", "threads")
            },
        )
        try:
            selected, own_bound = solve_windows(horizon, risks, parameters)
        except engine.EngineError as error:
            raise MkcpError(f"the solver failed: {error}") from error
        markets = np.array([[sum(fleet.markets.values())] for fleet in horizon.fleets])
        barring = 2 * (horizon.profits + horizon.evict_costs + markets) + 1
        bound = min(bound, own_bound)
        tables.insert(0, barring * ~selected * horizon.evict_costs[1:].any())
    steerings = [list(map(_penalties, horizon.fleets, [horizon] * len(t), t)) for t in tables]
    return bound, list(filter(any, steerings))


def _penalties(fleet: Fleet, horizon: Horizon, by_app: "Floats") -> Penalties:
    """Only for the lowest priority: a higher app is not turned away for any profit."""
    lowest = min(map(PRIORITY.of, fleet.apps.values()), default=0)
    own = {horizon.names[n]: float(by_app[n]) for n in np.flatnonzero(by_app).tolist()}
    return {
        n: p for n, p in own.items() if n in fleet.apps and PRIORITY.of(fleet.apps[n]) == lowest
    }


def _bound(horizon: Horizon, risks: "Floats", seconds: float) -> float:
    """An eviction costs at least its risk, times the fall in the app's share from one period to the
    next. Moved into the two periods' profits, that leaves periods that can be bounded alone."""
    until, terms = time.monotonic() + seconds, (-risks[0] * horizon.running).tolist()
    profits = np.maximum(0, horizon.profits + risks[:-1] - risks[1:])
    for at, fleet in enumerate(horizon.loosened):
        own, numbers = profits[at].tolist(), horizon.numbers
        apps = {n: structs.replace(app, profit=own[numbers[n]]) for n, app in fleet.apps.items()}
        share = max(0.0, until - time.monotonic()) / (len(profits) - at)
        terms.append(bound_fleet(structs.replace(fleet, apps=apps), share))
    return _sum_above(terms) + _MARGIN * float(risks.sum())


def _sum_above(terms: list[float]) -> float:
    return math.fsum(terms) + _MARGIN * math.fsum(map(abs, terms))


def _concluded(best: Course, myopic: Course, bound: float, stakes: float) -> Forecast:
    noise = (
        100 * _MARGIN * math.fsum([stakes, *best.costs, *(abs(plan.profit) for plan in best.plans)])
    )
    if bound < best.value - noise:
        raise MkcpError(f"the solver failed: the bound {bound} is below the value {best.value}")
    bound = max(bound, best.value)
    gap = 0.0 if bound <= best.value + noise else gap_between(best.value, bound)
    return Forecast(best.value, bound, gap, best.plans, best.costs, myopic.value)


def encode_forecast(forecast: Forecast) -> bytes:
    """What `mkcp forecast` writes."""
    plans = [msgspec.Raw(encode_plan(plan).rstrip()) for plan in forecast.plans]
    return msgspec.json.encode(structs.asdict(forecast) | {"plans": plans}) + b"\n"

"""Solves a small horizon by the reduction itself, a window of periods at a time."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import mkcp_engine as engine
from mkcp_engine.multistage import Period, Schedules, solve_window
from mkcp_service.planning.forecast.horizon import Horizon
from mkcp_service.planning.forecast.prices import Floats
from mkcp_service.planning.translate.instance import Translation
from mkcp_service.planning.translate.tables import FleetTables, Mask
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import REPLICAS

_MOST_SCHEDULES = 400  # in one window
_SHORTEST, _LONGEST = 2, 6


class Joined(NamedTuple):
    selected: Mask  # by period and app
    upper_bound: float


def window_length(horizon: Horizon) -> int:
    """0 if windows would be too large, or the apps have what a schedule cannot say."""
    length = min(
        _LONGEST,
        len(horizon.fleets),
        int(math.log2(1 + _MOST_SCHEDULES / max(1, len(horizon.names)))),
    )
    if length < _SHORTEST:
        return 0
    apps = [app for fleet in horizon.fleets for app in fleet.apps.values()]
    return 0 if any(map(REPLICAS.of, apps)) or len(set(map(PRIORITY.of, apps))) > 1 else length


def solve_windows(horizon: Horizon, risks: Floats, parameters: engine.Parameters) -> Joined:
    """For each offset of the windows, and keeps the best joining."""
    periods, is_exact = [], True
    for fleet, costs in zip(horizon.loosened, horizon.evict_costs, strict=True):
        tables = FleetTables(fleet)
        translation = Translation(tables) if tables.hostable.any() else None
        owners = np.array([horizon.numbers[name] for name in fleet.apps], np.int64)[tables.hostable]
        periods.append(Period(translation.instance if translation else None, owners, costs))
        is_exact &= translation is None or translation.exact
    count, length = len(periods), window_length(horizon)
    firsts = range(1, length + 1) if length < count else [count]
    joinings = [sorted({0, *range(first, count, length), count}) for first in firsts]
    if parameters.time_limit is not None:
        solves = sum(len(edges) - 1 for edges in joinings)
        parameters = replace(parameters, time_limit=parameters.time_limit / solves)
    results: list[list[Schedules]] = []
    for edges in joinings:
        results.append(windows := list[Schedules]())
        for low, high in pairwise(edges):
            before = windows[-1].selected[-1] if windows else horizon.running > 0
            windows.append(solve_window(periods[low:high], before, risks[high], parameters))
    best = max(results, key=lambda windows: sum(each.value for each in windows))
    bound = best[0].upper_bound if length == count and is_exact else math.inf
    return Joined(np.concatenate([each.selected for each in best]), bound)

"""The cheapest servers that hold every app of one region: two classic heuristics, and CP-SAT.

A plan is each app's server.
"""

import math

import numpy as np
from ortools.sat.python import cp_model

from benchmarks.rivals.cp_sat import WORKERS, whole_profits
from benchmarks.rivals.problem import Floats, Ints, NoResultError, Region

_weighted_sum = cp_model.LinearExpr.weighted_sum


def checked_cost(region: Region, costs: Floats, hosts: Ints) -> float:
    loads = np.zeros_like(region.capacities)
    np.add.at(loads, hosts, region.demands)
    if (hosts < 0).any() or (loads > region.capacities).any():
        raise NoResultError("invalid plan: an app is left out, or a server is overfull")
    return math.fsum(costs[np.unique(hosts)])


def decreasing(region: Region, costs: Floats, best_fit: bool) -> Ints:
    """The largest app first. Servers are opened by what they cost for their size."""
    shares = 1 / np.maximum(1, region.demands.sum(axis=0))
    order = np.argsort(costs / (region.capacities @ shares), kind="stable")
    room, is_open = region.capacities[order], np.zeros(len(order), np.bool_)
    hosts = np.full(len(region.demands), -1)
    for app in np.argsort(-region.demands @ shares, kind="stable").tolist():
        fits = (room >= region.demands[app]).all(axis=1)
        if len(choices := np.flatnonzero(fits & is_open)):
            at = choices[(room[choices] @ shares).argmin() if best_fit else 0]
        elif fits.any():
            at = fits.argmax()
        else:
            continue
        room[at] -= region.demands[app]
        hosts[app], is_open[at] = order[at], True
    return hosts


def cp_sat(region: Region, costs: Floats, start: Ints, seconds: float) -> Ints:
    """Equal apps are counted together, which spares it their symmetry."""
    sizes, sorts, counts = np.unique(region.demands, False, True, True, axis=0)
    model, hints = cp_model.CpModel(), np.zeros((len(costs), len(sizes)), np.int64)
    np.add.at(hints, (start, sorts), 1)

    def variable(most: int, hint: int) -> cp_model.IntVar:
        model.add_hint(made := model.new_int_var(0, int(most), ""), int(hint))
        return made

    used = [variable(1, own.any()) for own in hints]
    held = [list(map(variable, counts, own)) for own in hints]
    for sort, count in enumerate(counts.tolist()):
        model.add(sum(own[sort] for own in held) == count)
    for weights, capacities in zip(sizes.T.tolist(), region.capacities.T.tolist(), strict=True):
        for own, is_used, capacity in zip(held, used, capacities, strict=True):
            model.add(_weighted_sum(own, weights) <= capacity * is_used)
        model.add(_weighted_sum(used, capacities) >= int(counts @ weights))  # redundant
    model.minimize(_weighted_sum(used, whole_profits(costs)[0]))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = WORKERS, seconds
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return start
    hosts = np.empty_like(start)
    for sort in range(len(sizes)):
        found = [solver.value(own[sort]) for own in held]
        hosts[sorts == sort] = np.repeat(np.arange(len(costs)), found)
    return hosts

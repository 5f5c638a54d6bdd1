"""Loads what is slow to load, so that no time limit pays for it."""

import importlib
from functools import cache

import numpy as np

from mkcp_engine.api.instance import Instance, Knapsacks, Start
from mkcp_engine.api.objectives import Modular, Overlaps
from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.rules import Bundles, Quotas, Spread
from mkcp_engine.bounds.fluid import relax
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.workers import ALONE
from mkcp_engine.paper import Limits, round_point, solve_by_enumeration
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.annealing.cooling import Schedule, cool
from mkcp_engine.search.construction import index_by_room, place_first_fit
from mkcp_engine.search.exact.dominance import DominanceSearch
from mkcp_engine.search.exact.knapsack import solve_knapsacks
from mkcp_engine.search.exact.lone_bins import solve_lone_bins
from mkcp_engine.search.exact.set_packing import pack_sets
from mkcp_engine.search.pooling import round_pooled
from mkcp_engine.search.repacking.closing import close_bins
from mkcp_engine.search.repacking.levelling import level
from mkcp_engine.search.repacking.repacker import Repacker
from mkcp_engine.search.replanning.improvement import insert_all
from mkcp_engine.search.replanning.lookahead import finish
from mkcp_engine.search.replanning.mending import mend_start
from mkcp_engine.search.replanning.spreading import disperse, mend_spreads


def warm_up() -> None:
    """Get ready for any solve. Compiling the hot loops takes a minute or two, once."""
    load_kernels()
    load_exact_search()
    load_fluid_relaxation()


@cache
def load_kernels() -> None:
    """Run every compiled loop on a toy, which compiles it or reads it from the cache."""
    objective = Modular([1, 2, 3, 4]) + Overlaps([[0, 1]], [1])
    knapsacks, overfull = Knapsacks([20, 20, 11, 10], [30, 30]), Start([[0, 0, -1, -1]])
    problem = Problem.of(Instance(objective, [knapsacks], start=overfull).internal())
    dual, rng = pooled_bound(Residual.whole(problem)), np.random.default_rng(0)
    empty, never, once = Packing.empty(problem), Deadline(), Parameters(guesses=1, samples=1)
    solve_by_enumeration(empty, dual.bound, once, rng, Limits(never, never, never))
    cool(empty, dual, Schedule(), 1, rng, never)
    room_costs = problem.room_costs(dual.slot_costs)
    mended = mend_start(problem, room_costs, never)
    insert_all(empty.copy(), np.arange(1), 0, never)
    finish(empty, mended, dual.fits, room_costs, True, never)
    solve_knapsacks(np.ones(1, np.int64), np.ones(1), np.ones(1, np.int64))
    _load_repacking(mended, rng)
    round_pooled(problem.without_start(), np.arange(4), room_costs, rng, ALONE)
    _load_knapsack_searches()


def _load_knapsack_searches() -> None:
    def empty(*constraints: Knapsacks) -> Packing:
        return Packing.empty(Problem.of(Instance(Modular(np.ones(count)), constraints).internal()))

    count, never = 16, Deadline()
    one = empty(Knapsacks(np.ones(count, np.int64), [2]))
    DominanceSearch(one).search(one, 1.0, never)
    pack_sets(pooled_bound(Residual.whole(one.problem)), one, 0.0, never)
    lone = empty(*(Knapsacks(own, [1], needed=own) for own in np.eye(count, dtype=np.int64)))
    solve_lone_bins(Residual.whole(lone.problem), never, ALONE)


def _load_repacking(packing: Packing, rng: np.random.Generator) -> None:
    data, state, never = packing.problem.data, packing.state, Deadline()
    every, slots = np.ones(len(state.room), np.bool_), np.flatnonzero(state.where >= 0)
    level(packing, every, rng, never)
    close_bins(packing, np.ones(len(every)), 0, never)
    place_first_fit(data, state, index_by_room(packing), slots[:0])
    repacker = Repacker(packing.copy(), rng)
    repacker.begin(slots, np.arange(len(every)) == 0, never)
    repacker.relieve(1, never)


@cache
def load_fluid_relaxation() -> None:
    """With the other loops that only bundles, spreads and quotas need."""
    spread = Spread([0, 0, 0, 0], [1], [0, 1])
    knapsacks = Knapsacks([1, 1, 1, 1], [2, 2], needed=[0, 1, 1, 1], spreads=[spread])
    instance = Instance(
        Modular([0, 1, 1, 1]),
        [knapsacks],
        start=Start([[-1, 0, 0, -1]]),
        bundles=Bundles([-1, 0, 0, 0], [0], [1]),
        quotas=Quotas([[0, 1, 1, 1]], [2]),
    )
    whole, never = Residual.whole(problem := Problem.of(instance.internal())), Deadline()
    point = relax(whole, dual := pooled_bound(whole), never)
    assert point
    packing = round_point(point, np.random.default_rng(0), never)
    disperse(packing, never)
    mended = mend_start(problem, problem.room_costs(dual.slot_costs), never)
    finish(mend_spreads(mended, dual.fits, never), mended, dual.fits, np.ones(4), False, never)


def load_exact_search() -> None:
    """OR-Tools takes long to import, and only small problems need it."""
    importlib.import_module("mkcp_engine.search.exact.cp_sat")

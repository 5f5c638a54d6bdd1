"""The compiled moves do what their Python says."""

import numpy as np

import mkcp_engine as engine
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_engine.search.annealing.cooling import Schedule
from mkcp_engine.search.annealing.guide import build_guide
from mkcp_engine.search.annealing.loop import anneal
from mkcp_engine.search.moves.search_state import begin_search


def test_a_swap_with_an_empty_bin_moves_no_partner(warm_engine):
    """Without core/linking.py, the test for "no slot" is compiled away and the room goes wrong."""
    knapsacks = engine.Knapsacks([3, 4, 5], [9] * 6)
    problem = Problem.of(engine.Instance(engine.Modular([5, 6, 7]), [knapsacks]).internal())
    packing = Packing.of(problem, np.ones(3, bool), np.arange(3))
    guide = build_guide(packing, pooled_bound(Residual.whole(problem)), 1.0)
    search, state = begin_search(packing, np.random.default_rng(0)), packing.state
    visited = set()
    for _ in range(2_000):
        anneal(problem.data, state, guide, search, Schedule().at(0, 1, 0), 1)
        assert (state.room == Packing.of(problem, state.selected, state.where).state.room).all()
        assert (search.slots >= 0).all()
        visited.update(state.where.tolist())
    assert visited >= set(range(6))

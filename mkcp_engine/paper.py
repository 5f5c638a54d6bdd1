"""The algorithm of Fairstein, Kulik and Shachnai, "Modular and Submodular Optimization with
Multiple Knapsack Constraints via Fractional Grouping". docs/algorithm.md walks through it."""

from itertools import islice

import numpy as np

from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.packing import Packing, best_of
from mkcp_engine.model.parameters import Parameters
from mkcp_engine.model.residual import Residual
from mkcp_engine.relaxation.appraisal import appraise
from mkcp_engine.relaxation.grid import Rounding
from mkcp_engine.relaxation.point import blocks_of
from mkcp_engine.relaxation.polytope import Polytope
from mkcp_engine.relaxation.program import Program
from mkcp_engine.rounding.association import associate
from mkcp_engine.rounding.bin_packing import pack_blocks
from mkcp_engine.rounding.enumeration import residuals
from mkcp_engine.rounding.purging import purge
from mkcp_engine.rounding.repair import repair
from mkcp_engine.rounding.sampling import sample


def solve_by_enumeration(
    base: Packing,
    upper_bound: float,
    parameters: Parameters,
    rng: np.random.Generator,
    deadline: Deadline,
    retries: Deadline,
) -> Packing | None:
    """Algorithm 3: extend `base` by each guess, solve what is left, and keep the best.

    The first sample of the first guess has until `deadline`, and all others until `retries`.
    """
    best = None
    guesses = residuals(base, upper_bound / parameters.xi, parameters.xi)
    for residual in islice(guesses, parameters.guesses):
        found = solve_restricted(residual, parameters, rng, retries if best else deadline, retries)
        if found is not None:
            best = best_of(best or found, found)
        if best is None or retries.passed or best.value >= upper_bound * (1 - parameters.gap):
            break
    return best


def solve_restricted(
    residual: Residual,
    parameters: Parameters,
    rng: np.random.Generator,
    deadline: Deadline,
    retries: Deadline,
) -> Packing | None:
    """Algorithm 2, on bins that the program has leveled. Nothing if the LP ran out of time."""
    problem = residual.problem
    program = Program(residual, Rounding.UP, parameters)
    gains = problem.instance.objective._gains(residual.base.state.selected)
    gains = gains + problem.terms.evict_costs
    vertex = Polytope(program).maximise(gains, deadline.share(0.7))
    if vertex is None:
        return None
    priorities = problem.densities(appraise(program, gains, vertex.prices).slot_costs)
    associations = [
        association
        for constraint in range(problem.constraint_count)
        for association in associate(
            blocks_of(program, vertex, constraint, parameters.gamma), parameters.mu
        )
    ]
    best = None
    for _ in range(parameters.samples):
        sampled = purge(residual, sample(residual, vertex.variables, parameters.delta, rng))
        packing = residual.base.copy()
        pack_blocks(packing, associations, sampled, priorities, rng)
        repair(packing, sampled, priorities, deadline)
        best = best_of(best or packing, packing)
        if retries.passed:
            break
    return best

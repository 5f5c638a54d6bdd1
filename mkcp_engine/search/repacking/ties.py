"""Chooses among packings of equal worth. No slot leaves its origin for that."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.costs.bins_in_use import in_use
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.construction import fill
from mkcp_engine.search.repacking.consolidation import cheapest, round_loose, worth
from mkcp_engine.search.repacking.levelling import level
from mkcp_engine.search.repacking.repacker import loose_slots
from mkcp_engine.search.repacking.trading import Patience, trade
from mkcp_engine.search.replanning.spreading import disperse

_LEAST_FOR_THE_LP = 64  # loose slots
_SECONDS_A_CONSTRAINT = 0.002  # to build it
_EFFORT_A_SLOT = 1_000
_PATIENCE = Patience(failures=4)
_LEAST_SPARE_SHARE = 0.03
_NOISE = 1e-12


def within(packing: Packing, is_shut: Bools) -> Packing:
    """A copy in whose problem no slot may use these bins, which are empty."""
    problem, rules = packing.problem, packing.problem.data.eligibility
    may_stay = rules.may_stay & ~np.append(is_shut, [False, False])[rules.origin]
    rules = rules._replace(closed=rules.closed | is_shut, may_stay=may_stay, is_used=True)
    shut = problem.admitting(rules) if is_shut.any() else problem
    return Packing.of(shut, packing.state.selected, packing.state.where)


def break_ties(start: Packing, deadline: Deadline, grace: float, polish: bool = True) -> Packing:
    """As the instance's `packing` says. Parting a bundle's members then comes before few bins."""
    problem, costs, rng = start.problem, start.problem.instance.bin_costs, np.random.default_rng(0)
    style, until = problem.instance.packing if polish else None, deadline.at_least(grace)
    if not (style or problem.data.bundles.is_used) or not loose_slots(start).any():
        return start
    is_shut = ~in_use(start.state) & (costs > 0)
    packing = within(start, is_shut) if is_shut.any() else start
    if style == "even":
        packing = _unless_worse(level(packing, ~is_shut, rng, until), packing, costs)
    elif style == "tight" and _could_close_one(packing):
        packing = _unless_worse(_tightened(packing, rng, until), packing, costs)
    if packing is not start and not (costs.any() or packing.state.selected.all()):
        filled, sizes = packing.copy(), problem.room_costs(np.ones(len(packing.state.where)))
        fill(filled, sizes, until.at_least(grace))
        packing = _unless_worse(filled, packing, costs)
    disperse(packing, deadline.at_least(grace))
    state = packing.state
    return (
        packing if packing.problem is problem else Packing.of(problem, state.selected, state.where)
    )


def _unless_worse(packing: Packing, before: Packing, costs: Floats) -> Packing:
    """Forced moves to other bins can have downtime."""
    (pinned, net), old = worth(packing, costs), worth(before, costs)
    return packing if (pinned, net + _NOISE * abs(net)) >= old else before


def _could_close_one(packing: Packing) -> bool:
    problem, state = packing.problem, packing.state
    is_used, staying = in_use(state), state.where[~loose_slots(packing) & (state.where >= 0)]
    is_closable = is_used & (np.bincount(staying, minlength=len(is_used)) == 0)
    slack = problem.pooled(state.room)[problem.bin_constraint]
    if not state.selected.all():  # In a full constraint, an emptied bin would only fill again.
        room = problem.pooled(problem.data.capacities)[problem.bin_constraint]
        is_closable &= (slack >= _LEAST_SPARE_SHARE * room).all(axis=1)
    return bool((is_closable & (problem.data.capacities <= slack).all(axis=1)).any())


def _tightened(start: Packing, rng: np.random.Generator, deadline: Deadline) -> Packing:
    ones, packing = np.ones(len(start.state.room)), start
    has_time = deadline.remaining > _SECONDS_A_CONSTRAINT * start.problem.constraint_count
    if has_time and loose_slots(start).sum() >= _LEAST_FOR_THE_LP:
        packing = cheapest(ones, start, round_loose(start, ones, _EFFORT_A_SLOT, rng, deadline))
    return trade(packing, ones, 0.0, _PATIENCE, rng, deadline, moves_stayers=False)

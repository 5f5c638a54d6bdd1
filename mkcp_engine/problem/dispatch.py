"""The one way from a proposed move to the primitives. No move knows of a rule or a cost."""

import numpy as np

from mkcp_engine.constraints.disruption import (
    added_disruptions,
    charge_for_dropping,
    pins_allow,
    unit_to_drop,
)
from mkcp_engine.constraints.domain_counts import counts_allow
from mkcp_engine.constraints.eligibility import is_eligible
from mkcp_engine.constraints.rows import within_limits
from mkcp_engine.constraints.spread import spread_allows
from mkcp_engine.core.arrays import Ints
from mkcp_engine.core.compiled import step, subroutine, wide
from mkcp_engine.core.state import NO_ITEM, Move, State
from mkcp_engine.costs.reassignment import added_cost, net_gain
from mkcp_engine.costs.selection import added_value
from mkcp_engine.problem.data import ProblemData, fits_in, lift, put, toggle


@step
def is_barred(data: ProblemData, move: Move) -> bool:
    """What is quick to rule out, before the move is evaluated."""
    return data.reassignment.has_start and not pins_allow(data.disruption, move)


@step
def evaluate(data: ProblemData, state: State, move: Move) -> tuple[float, int]:
    """The change in net value, and in the number of disrupted items."""
    gain = added_value(data.selection, state, move)
    if not data.reassignment.has_start:
        return gain, 0
    disruptions, charge = added_disruptions(data.disruption, state, move)
    return gain - added_cost(data.reassignment, state, move) - charge, disruptions


@step
def eviction_cost(data: ProblemData, state: State, item: int) -> float:
    """What an item adds, in the bins that it holds, beside being dropped alone."""
    charge = charge_for_dropping(data.disruption, state, item)
    return net_gain(data.reassignment, state, item) + charge


@subroutine
def loss_of_dropping(data: ProblemData, state: State, item: int) -> float:
    """With its bundle, if that cannot do without it. Infinite if it may not be dropped."""
    bundles, unit = data.bundles, unit_to_drop(data.disruption, data.bundles, state, item)
    if unit == NO_ITEM:
        return np.inf
    loss = eviction_cost(data, state, unit)
    for entry in range(bundles.groups.first[unit], bundles.groups.first[unit + 1]):
        group = bundles.groups.entries[entry]
        for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
            if state.selected[bundles.members.entries[at]]:
                loss += eviction_cost(data, state, wide(bundles.members.entries[at]))
    return loss


@step
def is_allowed(data: ProblemData, state: State, move: Move) -> bool:
    """By all but the room and the budget, which a search may want to know of apart.

    A move that would open or close a bundle does not come this way: see `moves/bundle.py`.
    """
    for at in range(move.length):
        slot, bin_ = move.slots[at], move.targets[at]
        if bin_ >= 0 and not (
            fits_in(data.weights, slot, data.capacities, bin_)
            and is_eligible(data.eligibility, slot, bin_)
        ):
            return False
    if move.entering != NO_ITEM and not within_limits(
        data.rows, state, move.entering, move.leaving
    ):
        return False
    return counts_allow(data.counts, state, move) and spread_allows(data.spread, state, move)


@step
def take_out(data: ProblemData, state: State, move: Move, sources: Ints) -> None:
    """The first half of applying a move. Notes where each slot was."""
    for at in range(move.length):
        sources[at] = state.where[move.slots[at]]
        if sources[at] >= 0:
            lift(data, state, move.slots[at])


@step
def put_in(data: ProblemData, state: State, move: Move, disruptions: int) -> None:
    for at in range(move.length):
        if move.targets[at] >= 0:
            put(data, state, move.slots[at], move.targets[at])
    for item in (move.leaving, move.entering):
        if item != NO_ITEM:
            toggle(data, state, item)
    state.disrupted[0] += disruptions

"""What every move gives back. Its steps are written to the search state."""

from typing import TypeAlias

from mkcp_engine.core.compiled import step
from mkcp_engine.core.state import NO_SLOT, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.search.moves.search_state import Guide, SearchState

Proposal: TypeAlias = tuple[int, float]
"""The number of steps, and the price of the overload that they add."""
NOTHING: Proposal = (-1, 0.0)


@step
def add_step(search: SearchState, length: int, slot: int, target: int) -> int:
    search.slots[length], search.targets[length] = slot, target
    return length + 1


@step
def propose_transfer(
    data: ProblemData,
    state: State,
    guide: Guide,
    search: SearchState,
    slot: int,
    second: int,
    partner: int,
    target: int,
) -> Proposal:
    """`slot` and `second` go to `target`, and `partner` comes back. Those two may be NO_SLOT."""
    source, overload = state.where[slot], 0.0
    if target < 0 or target == source:
        return NOTHING
    for resource in range(data.weights.shape[1]):
        shift = data.weights[slot, resource]
        shift += data.weights[second, resource] if second != NO_SLOT else 0
        shift -= data.weights[partner, resource] if partner != NO_SLOT else 0
        added = _added_overload(state.room[target, resource], shift) * search.weights[target]
        added += _added_overload(state.room[source, resource], -shift) * search.weights[source]
        overload += added * guide.prices[data.constraint[slot], resource]
    length = add_step(search, 0, slot, target)
    if second != NO_SLOT:
        length = add_step(search, length, second, target)
    if partner != NO_SLOT:
        length = add_step(search, length, partner, source)
    return length, overload


@step
def priced_overload(
    data: ProblemData,
    state: State,
    guide: Guide,
    search: SearchState,
    bin_: int,
    new: int,
    old: int,
) -> float:
    """The price of the overload that a bin gains when slot `new` arrives and `old` leaves."""
    constraint, total = data.constraint[max(new, old)], 0.0
    for resource in range(data.weights.shape[1]):
        arriving = data.weights[new, resource] if new != NO_SLOT else 0
        arriving -= data.weights[old, resource] if old != NO_SLOT else 0
        added = _added_overload(state.room[bin_, resource], arriving)
        total += added * guide.prices[constraint, resource]
    return float(total * search.weights[bin_])


@step
def _added_overload(room: int, arriving: int) -> int:
    return max(0, arriving - room) - max(0, -room)

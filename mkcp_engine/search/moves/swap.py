"""Swap: one or two slots change bins with another slot of their constraint."""

from mkcp_engine.constraints.eligibility import is_eligible, is_narrow
from mkcp_engine.core.compiled import step
from mkcp_engine.core.kd_trees import near
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.search.moves.proposal import Proposal, propose_transfer
from mkcp_engine.search.moves.relocate import blind_target
from mkcp_engine.search.moves.search_state import Guide, SearchState, next_member


@step
def propose_swap(
    data: ProblemData,
    state: State,
    guide: Guide,
    search: SearchState,
    slot: int,
    second: int,
    draw: int,
) -> Proposal:
    """Most swaps look for the partner that would fill the slot's bin exactly. The excess then goes
    to the partner's bin, where it may cancel a shortfall. `draw` is from 0 to 99."""
    partner, target, is_blind = NO_SLOT, NO_BIN, draw < guide.mix.blind_transfer
    if not is_blind:
        source, width = state.where[slot], data.weights.shape[1]
        only_sheds = width > 1 and draw < guide.mix.blind_transfer + guide.mix.lighter_swap
        for resource in range(width):
            room = state.room[source, resource]
            wanted = data.weights[slot, resource] + (min(0, room) if only_sheds else room)
            search.wanted[resource] = wanted + (
                data.weights[second, resource] if second >= 0 else 0
            )
        partner = near(guide.slot_trees, data.constraint[slot], search.wanted, search.random)
        target = state.where[partner] if partner != NO_SLOT else NO_BIN
        if target >= 0 and is_narrow(data.eligibility, slot):
            is_blind = not is_eligible(data.eligibility, slot, target)
    if is_blind:
        target = blind_target(data, state, search, slot)
        partner = next_member(state, target)
    return propose_transfer(data, state, guide, search, slot, second, partner, target)

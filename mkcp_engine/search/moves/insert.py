"""Insert: an item is selected, and each of its slots gets a bin."""

from mkcp_engine.constraints.eligibility import is_eligible, is_narrow
from mkcp_engine.core.compiled import below, step
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.search.moves.proposal import NOTHING, Proposal, add_step, priced_overload
from mkcp_engine.search.moves.search_state import Guide, SearchState, some_bin


@step
def propose_insert(
    data: ProblemData, state: State, guide: Guide, search: SearchState, item: int
) -> Proposal:
    length, overload = 0, 0.0
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        bin_ = choose_bin(data, state, search, slot, NO_SLOT)
        if bin_ < 0:
            return NOTHING
        overload += priced_overload(data, state, guide, search, bin_, slot, NO_SLOT)
        length = add_step(search, length, slot, bin_)
    return length, overload


@step
def choose_bin(
    data: ProblemData, state: State, search: SearchState, slot: int, replaced: int
) -> int:
    """Mostly the slot's origin, or else the bin of the slot that it replaces."""
    constraint = data.constraint[slot]
    low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
    if high - low <= 1:
        return int(low) if high > low else NO_BIN
    if data.reassignment.has_start and data.origin[slot] >= 0 and below(search.random, 4):
        return int(data.origin[slot])
    if replaced != NO_SLOT and below(search.random, 50):
        bin_ = int(state.where[replaced])
        if not is_narrow(data.eligibility, slot) or is_eligible(data.eligibility, slot, bin_):
            return bin_
    return some_bin(data, search, slot)

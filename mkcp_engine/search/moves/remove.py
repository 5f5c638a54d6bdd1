"""Remove: an item is dropped from every constraint."""

from mkcp_engine.core.compiled import step
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.search.moves.proposal import Proposal, add_step, priced_overload
from mkcp_engine.search.moves.search_state import Guide, SearchState


@step
def propose_remove(
    data: ProblemData, state: State, guide: Guide, search: SearchState, item: int
) -> Proposal:
    length, overload = 0, 0.0
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        overload += priced_overload(data, state, guide, search, state.where[slot], NO_SLOT, slot)
        length = add_step(search, length, slot, NO_BIN)
    return length, overload

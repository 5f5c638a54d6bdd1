"""Relocate: one or two slots go to another bin of their constraint."""

from mkcp_engine.core.compiled import step
from mkcp_engine.core.state import NO_SLOT, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.search.moves.proposal import Proposal, propose_transfer
from mkcp_engine.search.moves.search_state import Guide, SearchState, some_bin


@step
def propose_relocate(
    data: ProblemData, state: State, guide: Guide, search: SearchState, slot: int, second: int
) -> Proposal:
    target = blind_target(data, state, search, slot)
    return propose_transfer(data, state, guide, search, slot, second, NO_SLOT, target)


@step
def blind_target(data: ProblemData, state: State, search: SearchState, slot: int) -> int:
    """The slot's origin if it is away from that, and else a roomy or random bin."""
    target, origin = some_bin(data, search, slot), data.origin[slot]
    is_away = data.reassignment.has_start and 0 <= origin != state.where[slot]
    return int(origin) if is_away else target

"""Replace: an item is dropped, and another is selected, mostly in the same bins."""

from mkcp_engine.constraints.rows import lack_in_row
from mkcp_engine.core.compiled import below, step
from mkcp_engine.core.kd_trees import near
from mkcp_engine.core.state import NO_BIN, NO_ITEM, NO_SLOT, State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.search.moves.insert import choose_bin
from mkcp_engine.search.moves.proposal import NOTHING, Proposal, add_step, priced_overload
from mkcp_engine.search.moves.search_state import Guide, SearchState

_MEMBERS_TRIED = 32


@step
def propose_replace(
    data: ProblemData, state: State, guide: Guide, search: SearchState, leaving: int, entering: int
) -> Proposal:
    old, last_old = data.first_slot[leaving], data.first_slot[leaving + 1]
    length, overload = 0, 0.0
    for slot in range(old, last_old):
        length = add_step(search, length, slot, NO_BIN)
    for new in range(data.first_slot[entering], data.first_slot[entering + 1]):
        constraint = data.constraint[new]
        while old < last_old and data.constraint[old] < constraint:
            overload += priced_overload(data, state, guide, search, state.where[old], NO_SLOT, old)
            old += 1
        replaced = old if old < last_old and data.constraint[old] == constraint else NO_SLOT
        bin_ = choose_bin(data, state, search, new, replaced)
        if bin_ < 0:
            return NOTHING
        if replaced != NO_SLOT and state.where[replaced] == bin_:
            old += 1
        else:
            replaced = NO_SLOT
        overload += priced_overload(data, state, guide, search, bin_, new, replaced)
        length = add_step(search, length, new, bin_)
    for slot in range(old, last_old):
        overload += priced_overload(data, state, guide, search, state.where[slot], NO_SLOT, slot)
    return length, overload


@step
def item_to_fill_room_of(
    data: ProblemData, state: State, guide: Guide, search: SearchState, item: int
) -> int:
    """One of the core that would about fill the bins of `item`, were that gone."""
    for axis in range(len(search.wanted)):
        search.wanted[axis] = -1.0
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        for resource in range(data.weights.shape[1]):
            axis = guide.core_axes[data.constraint[slot], resource]
            if axis >= 0:
                room = state.room[state.where[slot], resource]
                search.wanted[axis] = data.weights[slot, resource] + room
    return near(guide.core_tree, 0, search.wanted, search.random)


@step
def member_of_full_row(data: ProblemData, state: State, search: SearchState, item: int) -> int:
    """A selected item that keeps `item` out, or NO_ITEM if a short look finds none."""
    groups, members = data.rows.groups, data.rows.members
    for entry in range(groups.first[item], groups.first[item + 1]):
        row = groups.entries[entry]
        if lack_in_row(data.rows, state, entry) > 0:
            size = members.first[row + 1] - members.first[row]
            start = below(search.random, size)
            for tried in range(min(size, _MEMBERS_TRIED)):
                member = int(members.entries[members.first[row] + (start + tried) % size])
                if state.selected[member]:
                    return member
    return NO_ITEM

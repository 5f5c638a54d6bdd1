"""Pins, and the budget and the charge for items that are moved or dropped by choice.

The LP has no rows for this: the bound holds whatever the start.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Bools, Indices, Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.state import NO_ITEM, Move, State


class Disruption(NamedTuple):
    first_slot: Ints  # by item, and one past the end
    item: Indices  # by slot
    origin: Indices  # by slot
    settled: Bools  # by slot: it can stay at its origin, so leaving is a choice
    protected: Bools  # by item: all of it can stay, so dropping it is a choice
    pinned: Bools  # by item: no search adds or drops it
    fixed: Bools  # by slot: no search moves it
    budget: int
    charge: float

    @classmethod
    def none(cls, first_slot: Ints, item: Indices, origin: Indices) -> "Disruption":
        no_item, no_slot = np.zeros(len(first_slot) - 1, np.bool_), np.zeros(len(item), np.bool_)
        return cls(first_slot, item, origin, no_slot, no_item, no_item, no_slot, len(no_item), 0.0)

    def formulate(self, formulation: Formulation, state: State) -> None:
        """Pinned items stay as they are in `state`."""
        model, disruptions = formulation.model, []
        for item, selected in enumerate(formulation.selected):
            disruptions.append(disrupted := formulation.new_variable(-self.charge))
            if self.protected[item]:
                model.add_implication(~selected, disrupted)
            if self.pinned[item]:
                model.add(selected == int(state.selected[item]))
            for slot in range(self.first_slot[item], self.first_slot[item + 1]):
                if self.settled[slot]:
                    stays = formulation.placed[slot, int(self.origin[slot])]
                    model.add_bool_or([~selected, stays, disrupted])
                if self.fixed[slot] and state.where[slot] >= 0:
                    model.add(formulation.placed[slot, int(state.where[slot])] == 1)
        model.add(sum(disruptions) <= self.budget)


@step
def is_moved(rules: Disruption, state: State, item: int) -> bool:
    """By choice. A slot with no bin counts as unmoved."""
    moved = False
    for slot in range(rules.first_slot[item], rules.first_slot[item + 1]):
        moved |= rules.settled[slot] and 0 <= state.where[slot] != rules.origin[slot]
    return moved


@step
def is_disrupted(rules: Disruption, state: State, item: int) -> bool:
    return is_moved(rules, state, item) if state.selected[item] else bool(rules.protected[item])


@step
def charge_for_dropping(rules: Disruption, state: State, item: int) -> float:
    """Beside keeping it in the bins that it holds."""
    return rules.charge * (int(rules.protected[item]) - int(is_moved(rules, state, item)))


@step
def may_toggle(rules: Disruption, leaving: int, entering: int) -> bool:
    return not (
        (leaving != NO_ITEM and rules.pinned[leaving])
        or (entering != NO_ITEM and rules.pinned[entering])
    )


@step
def pins_allow(rules: Disruption, move: Move) -> bool:
    allowed = may_toggle(rules, move.leaving, move.entering)
    for at in range(move.length):
        allowed &= not rules.fixed[move.slots[at]]
    return allowed


@step
def added_disruptions(rules: Disruption, state: State, move: Move) -> int:
    change = 0
    if move.leaving != NO_ITEM:
        change += int(rules.protected[move.leaving]) - int(is_moved(rules, state, move.leaving))
    if move.entering != NO_ITEM:
        moved = False
        for at in range(move.length):
            slot = move.slots[at]
            moved |= rules.settled[slot] and 0 <= move.targets[at] != rules.origin[slot]
        change += int(moved) - int(rules.protected[move.entering])
    for at in range(move.length if move.leaving == NO_ITEM == move.entering else 0):
        item, is_first = rules.item[move.slots[at]], _crosses_origin(rules, state, move, at)
        for earlier in range(at if is_first else 0):
            is_same = rules.item[move.slots[earlier]] == item
            is_first &= not (is_same and _crosses_origin(rules, state, move, earlier))
        if is_first:
            change += int(_is_moved_after(rules, state, move, item))
            change -= int(is_moved(rules, state, item))
    return change


@step
def _crosses_origin(rules: Disruption, state: State, move: Move, at: int) -> bool:
    slot = move.slots[at]
    origin = rules.origin[slot]
    return bool(
        rules.settled[slot] and (state.where[slot] == origin) != (move.targets[at] == origin)
    )


@step
def _is_moved_after(rules: Disruption, state: State, move: Move, item: int) -> bool:
    moved = False
    for slot in range(rules.first_slot[item], rules.first_slot[item + 1]):
        is_away = state.where[slot] != rules.origin[slot]
        for at in range(move.length):
            if move.slots[at] == slot:
                is_away = move.targets[at] != rules.origin[slot]
        moved |= rules.settled[slot] and is_away
    return moved

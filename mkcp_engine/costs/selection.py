"""What the selected items earn: profits, covered elements, and losses between rivals.

The LP's form of it is `relaxation.program.Linearisation`.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_ITEM, Lists, Move, State
from mkcp_engine.sets.functions import Formula, SetFunction


@by_reference
class Selection(NamedTuple):
    profits: Floats
    covers: Lists  # by item: elements
    covered_by: Lists  # by element: items
    values: Floats  # by element
    rivals: Lists  # by item: other items, weighted by the loss
    is_modular: bool

    @classmethod
    def of(cls, objective: SetFunction, item_count: int) -> "Selection":
        """An oracle cannot be compiled: the values of single items stand in for it."""
        if not isinstance(objective, Formula):
            objective = Formula(objective.gains(np.zeros(item_count, np.bool_)))
        return cls(
            profits=objective.profits,
            covers=Lists.of(objective.covers),
            covered_by=Lists.of(objective.covered_by),
            values=objective.values,
            rivals=Lists.of(objective.rivalry),
            is_modular=not (objective.covers.nnz or objective.rivalry.nnz),
        )

    def first_gains(self) -> Floats:
        """Each item's value on its own."""
        count = len(self.profits)
        owners = np.repeat(np.arange(count), np.diff(self.covers.first))
        return self.profits + np.bincount(owners, self.values[self.covers.entries], count)

    def formulate(self, formulation: Formulation) -> None:
        model, selected = formulation.model, formulation.selected
        formulation.gains += zip(self.profits.tolist(), selected, strict=True)
        for element, value in enumerate(self.values.tolist()):
            covering = [selected[item] for item in self.covered_by.get(element)]
            model.add_bool_or([~formulation.new_variable(value), *covering])
        for item in range(len(selected)):
            for entry in range(self.rivals.first[item], self.rivals.first[item + 1]):
                if (other := self.rivals.entries[entry]) > item:
                    both = formulation.new_variable(-float(self.rivals.weights[entry]))
                    model.add_bool_or([both, ~selected[item], ~selected[other]])


@step
def added_value(selection: Selection, state: State, move: Move) -> float:
    gain = -state.gains[move.leaving] if move.leaving != NO_ITEM else 0.0
    if move.entering != NO_ITEM:
        gain += state.gains[move.entering]
        if move.leaving != NO_ITEM and not selection.is_modular:
            gain += _freed_gain(selection, state, move.leaving, move.entering)
    return float(gain)


@step
def update_gains(selection: Selection, state: State, item: int, sign: int) -> None:
    """After an item is selected (`sign` is 1) or dropped (−1)."""
    if selection.is_modular:
        return
    rivals, covers, covered_by = selection.rivals, selection.covers, selection.covered_by
    for entry in range(rivals.first[item], rivals.first[item + 1]):
        state.gains[rivals.entries[entry]] -= sign * rivals.weights[entry]
    for entry in range(covers.first[item], covers.first[item + 1]):
        element = covers.entries[entry]
        others = state.cover_count[element] - (sign < 0)
        change = sign * selection.values[element]
        if others == 0:
            for other in range(covered_by.first[element], covered_by.first[element + 1]):
                state.gains[covered_by.entries[other]] -= change
            state.gains[item] += change
        elif others == 1:
            state.gains[state.cover_sum[element] - item * (sign < 0)] -= change
        state.cover_count[element] += sign
        state.cover_sum[element] += sign * item


@step
def _freed_gain(selection: Selection, state: State, leaving: int, entering: int) -> float:
    """How much more `entering` earns once `leaving` is gone."""
    gain, covers = _weight_of(selection.rivals, entering, leaving), selection.covers
    for entry in range(covers.first[entering], covers.first[entering + 1]):
        element = covers.entries[entry]
        is_sole = (state.cover_count[element] == 1) & (state.cover_sum[element] == leaving)
        gain += selection.values[element] * is_sole
    return gain


@step
def _weight_of(lists: Lists, owner: int, wanted: int) -> float:
    low, high = lists.first[owner], lists.first[owner + 1]
    while low < high:
        middle = (low + high) >> 1
        if lists.entries[middle] == wanted:
            return float(lists.weights[middle])
        low, high = (middle + 1, high) if lists.entries[middle] < wanted else (low, middle)
    return 0.0

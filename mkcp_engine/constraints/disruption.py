"""Pins, floors, and the budget and the charge for items that are moved or dropped by choice.

The LP has no rows for this: the bound holds whatever the start.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.bundles import KEPT, PLACED, Bundles, head_of
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import step
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_ITEM, Move, State


@by_reference
class Disruption(NamedTuple):
    first_slot: Ints  # by item, and one past the end
    item: Indices  # by slot
    origin: Indices  # by slot
    settled: Bools  # by slot: it can stay at its origin, so leaving is a choice
    protected: Bools  # by item: all of it can stay, so dropping it is a choice
    pinned: Bools  # by item: no search adds or drops it
    fixed: Bools  # by slot: no search moves it
    budget: int
    charges: Floats  # by item
    drops: Indices  # by item: the disruptions that dropping it counts as
    drop_charges: Floats  # by item
    guarded: Bools  # by item: a floor keeps it from being dropped
    floors: Ints  # by group of a bundle: so many protected members stay, while the head does

    @classmethod
    def none(cls, first_slot: Ints, item: Indices, origin: Indices, groups: int) -> "Disruption":
        no_item, no_slot = np.zeros(len(first_slot) - 1, np.bool_), np.zeros(len(item), np.bool_)
        free, count = np.zeros(len(no_item)), len(no_item)
        flags = no_slot, no_item, no_item, no_slot
        rest = np.zeros(count, np.int32), free, no_item, np.zeros(groups, np.int64)
        return cls(first_slot, item, origin, *flags, count, free, *rest)

    def protecting(self, items: Bools, bundles: Bundles, floors: Ints | None) -> "Disruption":
        """With these items as the protected ones. `floors` are those of the start.

        A bundle that has lost too many members is forced to go, unless it gets others. Dropping its
        head then takes back the disruptions of the members that could have stayed.
        """
        drops = items & ~bundles.is_head
        counts, charges = drops.astype(np.int32), self.charges * drops
        guarded = items & (floors is not None and floors > 0) & (bundles.head < 0)
        by_group = np.zeros_like(self.floors)
        if bundles.is_used:
            kept = bundles.by_group(items)
            is_hurt = bundles.is_head & ~items | bundles.lacking(items, items, bundles.least)
            items = items & ~is_hurt
            counts -= (bundles.by_head(kept) * is_hurt).astype(np.int32)
            charges -= bundles.by_head(bundles.by_group(charges)) * is_hurt
            if floors is not None:
                np.maximum.at(
                    by_group, bundles.group[bundles.group >= 0], floors[bundles.group >= 0]
                )
                guarded |= (
                    items & bundles.is_head & ((floors > 0) | (bundles.by_head(by_group > 0) > 0))
                )
                by_group = np.minimum(by_group, kept.astype(np.int64))
        return self._replace(
            protected=items, drops=counts, drop_charges=charges, guarded=guarded, floors=by_group
        )

    def formulate(self, formulation: Formulation, state: State, bundles: Bundles) -> None:
        """Pinned items stay as they are in `state`."""
        model, chosen, disruptions = formulation.model, formulation.selected, []
        for item, selected in enumerate(chosen):
            moved = formulation.new_variable(-float(self.charges[item]))
            formulation.gains.append((float(self.drop_charges[item]), selected))
            disruptions += [moved, int(self.drops[item]) * (1 - selected)]
            if self.pinned[item] or self.guarded[item]:
                model.add(selected == int(state.selected[item]))
            for slot in range(self.first_slot[item], self.first_slot[item + 1]):
                if self.settled[slot]:
                    stays = formulation.placed.get((slot, int(self.origin[slot])), False)
                    model.add_bool_or([~selected, stays, moved])
                if self.fixed[slot] and state.where[slot] >= 0:
                    model.add(formulation.placed[slot, int(state.where[slot])] == 1)
        model.add(sum(disruptions) <= self.budget)
        for group in np.flatnonzero(self.floors).tolist():
            kept = (chosen[item] for item in bundles.members.get(group) if self.protected[item])
            model.add(sum(kept) >= int(self.floors[group]) * chosen[bundles.heads[group]])


@step
def is_moved(rules: Disruption, state: State, item: int) -> bool:
    """By choice. A slot with no bin counts as unmoved."""
    moved = False
    for slot in range(rules.first_slot[item], rules.first_slot[item + 1]):
        moved |= rules.settled[slot] and 0 <= state.where[slot] != rules.origin[slot]
    return moved


@step
def disruptions_of(rules: Disruption, state: State, item: int) -> int:
    return int(is_moved(rules, state, item)) if state.selected[item] else int(rules.drops[item])


@step
def added_by_dropping(rules: Disruption, state: State, item: int) -> int:
    """Disruptions, beside keeping it in the bins that it holds."""
    return int(rules.drops[item]) - int(is_moved(rules, state, item))


@step
def charge_for_dropping(rules: Disruption, state: State, item: int) -> float:
    """Beside keeping it in the bins that it holds."""
    return float(rules.drop_charges[item] - rules.charges[item] * is_moved(rules, state, item))


@step
def unit_to_drop(rules: Disruption, bundles: Bundles, state: State, item: int) -> int:
    """What dropping the item comes to: itself, its head with the whole bundle, or NO_ITEM if a pin
    or a floor forbids it."""
    unit = item + 0
    if bundles.is_used and bundles.group[item] >= 0:
        group = bundles.group[item]
        is_last = rules.protected[item] and state.placed[group, KEPT] <= rules.floors[group]
        if is_last or state.placed[group, PLACED] <= bundles.least[group]:
            unit = head_of(bundles, item)
    return NO_ITEM if rules.pinned[item] or rules.pinned[unit] or rules.guarded[unit] else unit


@step
def may_toggle(rules: Disruption, leaving: int, entering: int) -> bool:
    return not (
        (leaving != NO_ITEM and (rules.pinned[leaving] or rules.guarded[leaving]))
        or (entering != NO_ITEM and rules.pinned[entering])
    )


@step
def pins_allow(rules: Disruption, move: Move) -> bool:
    allowed = may_toggle(rules, move.leaving, move.entering)
    for at in range(move.length):
        allowed &= not rules.fixed[move.slots[at]]
    return allowed


@step
def added_disruptions(rules: Disruption, state: State, move: Move) -> tuple[int, float]:
    """Their number, and their charges."""
    change, charge = 0, 0.0
    if move.leaving != NO_ITEM:
        change += added_by_dropping(rules, state, move.leaving)
        charge += charge_for_dropping(rules, state, move.leaving)
    if move.entering != NO_ITEM:
        moved = False
        for at in range(move.length):
            slot = move.slots[at]
            moved |= rules.settled[slot] and 0 <= move.targets[at] != rules.origin[slot]
        change += int(moved) - int(rules.drops[move.entering])
        charge += rules.charges[move.entering] * moved - rules.drop_charges[move.entering]
    for at in range(move.length if move.leaving == NO_ITEM == move.entering else 0):
        item, is_first = rules.item[move.slots[at]], _crosses_origin(rules, state, move, at)
        for earlier in range(at if is_first else 0):
            is_same = rules.item[move.slots[earlier]] == item
            is_first &= not (is_same and _crosses_origin(rules, state, move, earlier))
        if is_first:
            own = int(_is_moved_after(rules, state, move, item)) - int(is_moved(rules, state, item))
            change, charge = change + own, charge + own * rules.charges[item]
    return change, charge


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

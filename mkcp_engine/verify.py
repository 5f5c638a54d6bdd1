"""The last check of a solution, in integers, on the instance's own arrays.

It shares one thing with the solver: whether the side constraint allows a set.
"""

from collections.abc import Iterator

import numpy as np

from mkcp_engine.api.slots import Constraint, SlotInstance, StartPolicy
from mkcp_engine.core.arrays import Bools, Ints
from mkcp_engine.core.errors import EngineError
from mkcp_engine.core.state import NO_BIN

_HALF = 27  # Amounts are summed in two halves, so that no sum can overflow.


def verify(
    instance: SlotInstance, selected: Bools, bins: list[Ints], stays: list[Bools] | None = None
) -> None:
    """`bins` and `stays` are by constraint and slot. `stays` marks what the solver says could have
    stayed at its origin, which is checked too."""
    for index, constraint in enumerate(instance.constraints):
        for fault in _faults(constraint, selected, bins[index]):
            raise EngineError(f"a solution failed its check in constraint {index}: {fault}")
    if not instance.side.allows(selected):
        raise EngineError("a solution failed its check: the side constraint does not allow it")
    if instance.start is not None:
        stays = stays or [each.origins >= 0 for each in instance.constraints]
        for fault in _start_faults(instance, instance.start, selected, bins, stays):
            raise EngineError(f"a solution failed its check: {fault}")


def _faults(constraint: Constraint, selected: Bools, bins: Ints) -> Iterator[str]:
    if ((bins != NO_BIN) != selected[constraint.items]).any():
        yield "the items in bins are not the selected ones that need a bin"
    slots = np.flatnonzero(bins != NO_BIN)
    held = bins[slots]
    if ((held < 0) | (held >= len(constraint.capacities))).any():
        yield "an item is in a bin that does not exist"
    if (_room_left(constraint, slots, held) < 0).any():
        yield "a bin is over its capacity"
    if (constraint.closed[held] & (constraint.origins[slots] != held)).any():
        yield "an item has entered a closed bin"
    if not _are_eligible(constraint, slots, held).all():
        yield "an item is in a bin that it is not eligible for"
    keyed = np.column_stack([held, constraint.keys[slots]])[constraint.keys[slots] >= 0]
    if len(np.unique(keyed, axis=0)) < len(keyed):
        yield "two items that are kept apart share a bin"


def _are_eligible(constraint: Constraint, slots: Ints, bins: Ints) -> Bools:
    may_enter = constraint.allowed[constraint.slot_kinds[slots], constraint.bin_kinds[bins]]
    is_origin = constraint.origins[slots] == bins
    return np.where(is_origin, constraint.may_stay[slots], may_enter & ~constraint.closed[bins])


def _room_left(constraint: Constraint, slots: Ints, bins: Ints) -> Ints:
    """Exact where it is not negative."""
    high, low = np.divmod(constraint.capacities, 1 << _HALF)
    weights_high, weights_low = np.divmod(constraint.weights[slots], 1 << _HALF)
    np.subtract.at(high, bins, weights_high)
    np.subtract.at(low, bins, weights_low)
    high, low = high + (low >> _HALF), low & ((1 << _HALF) - 1)
    return np.asarray((np.maximum(high, -1) << _HALF) + low)


def _start_faults(
    instance: SlotInstance,
    start: StartPolicy,
    selected: Bools,
    bins: list[Ints],
    stays: list[Bools],
) -> Iterator[str]:
    pinned, side = start.pinned & start.running, instance.side
    # Where the running items break the side constraint, it may have forced any that it involves.
    is_excused = side.involved & (not side.allows(start.running))
    is_whole, is_moved = start.running & ~is_excused, np.zeros_like(pinned)
    may_fit = pinned & ~selected  # the dropped pinned items, until a constraint rules them out
    for constraint, held, stay in zip(instance.constraints, bins, stays, strict=True):
        items, origins = constraint.items, constraint.origins
        pins = _Occupants(constraint, np.where(pinned[items], held, NO_BIN))
        left = (origins >= 0) & (held != origins)
        if pins.have_room_at_origin(np.flatnonzero(left & (pinned & selected)[items])).any():
            yield "a pinned item has left a bin that holds it beside the other pinned ones"
        for slot in np.flatnonzero(may_fit[items]).tolist():
            # Whether several copies fit together is itself a packing problem, and is left open.
            may_fit[items[slot]] &= not constraint.copies[slot] and pins.have_room_anywhere(slot)
        kept = _Occupants(
            constraint, np.where(pinned[items], held, np.where(stay, origins, NO_BIN))
        )
        if kept.have_room_at_origin(
            np.flatnonzero(left & ~stay & ~(pinned | is_excused)[items])
        ).any():
            yield "an item counts as forced out of a bin that has room for it"
        is_whole[items[~stay]] = False
        is_moved[items[left & stay & selected[items]]] = True
    for item in np.flatnonzero(may_fit).tolist():
        if side.allows((pinned & selected) | (np.arange(len(pinned)) == item)):
            yield "a pinned item is dropped, though it fits beside the other pinned ones"
    disrupted = int((is_moved | (is_whole & ~selected)).sum())
    if start.max_disrupted is not None and disrupted > start.max_disrupted:
        yield f"it disrupts {disrupted} items by choice, and {start.max_disrupted} are allowed"


class _Occupants:
    """Some of the slots in their bins, with all the others gone."""

    def __init__(self, constraint: Constraint, bins: Ints) -> None:
        slots = np.flatnonzero(bins >= 0)
        self._constraint, self._room = constraint, _room_left(constraint, slots, bins[slots])
        keyed = slots[constraint.keys[slots] >= 0]
        self._keys = set(zip(bins[keyed].tolist(), constraint.keys[keyed].tolist(), strict=True))

    def have_room_at_origin(self, slots: Ints) -> Bools:
        return self._take(slots, self._constraint.origins[slots])

    def have_room_anywhere(self, slot: int) -> bool:
        return bool(self._take(np.full(len(self._room), slot), np.arange(len(self._room))).any())

    def _take(self, slots: Ints, bins: Ints) -> Bools:
        constraint = self._constraint
        takes = _are_eligible(constraint, slots, bins)
        takes &= (constraint.weights[slots] <= self._room[bins]).all(axis=1)
        for at in np.flatnonzero(takes & (constraint.keys[slots] >= 0)).tolist():
            takes[at] = (int(bins[at]), int(constraint.keys[slots[at]])) not in self._keys
        return takes

"""The last check of a solution: in integers, on the user's own arrays, sharing no solver code."""

from collections.abc import Iterator

import numpy as np

from mkcp_engine.model.arrays import Bools, Ints
from mkcp_engine.model.errors import EngineError
from mkcp_engine.model.instance import NO_BIN, Instance, Knapsacks, Start

_HALF = 27  # Amounts are summed in two halves, so that no sum can overflow.


def verify(instance: Instance, selected: Bools, bins: Ints, stays: Bools | None = None) -> None:
    """`stays` marks, by constraint and item, what the solver says could have stayed in its bin."""
    for index, constraint in enumerate(instance.knapsacks):
        origins = None if instance.start is None else instance.start.bins[index]
        for fault in _faults(constraint, selected, bins[index], origins, instance.apart):
            raise EngineError(f"a solution failed its check in constraint {index}: {fault}")
    if not instance._side._allows(selected):
        raise EngineError("a solution failed its check: the side constraint does not allow it")
    if instance.start is not None:
        stays = instance.start.bins >= 0 if stays is None else stays
        for fault in _start_faults(instance, instance.start, selected, bins, stays):
            raise EngineError(f"a solution failed its check: {fault}")


def _faults(
    constraint: Knapsacks, selected: Bools, bins: Ints, origins: Ints | None, apart: Ints
) -> Iterator[str]:
    if ((bins != NO_BIN) != (selected & constraint.needed)).any():
        yield "the items in bins are not the selected ones that need a bin"
    items = np.flatnonzero(bins != NO_BIN)
    held = bins[items]
    if ((held < 0) | (held >= len(constraint.capacities))).any():
        yield "an item is in a bin that does not exist"
    if (_room_left(constraint, items, held) < 0).any():
        yield "a bin is over its capacity"
    rules = constraint.eligibility
    if not rules.allowed[rules.item_kinds[items], rules.bin_kinds[held]].all():
        yield "an item is in a bin that it is not eligible for"
    has_entered = np.ones(len(items), np.bool_) if origins is None else origins[items] != held
    if (constraint.closed[held] & has_entered).any():
        yield "an item has entered a closed bin"
    tagged = np.column_stack([held, apart[items]])[apart[items] >= 0]
    if len(np.unique(tagged, axis=0)) < len(tagged):
        yield "two items that are kept apart share a bin"


def _room_left(constraint: Knapsacks, items: Ints, bins: Ints) -> Ints:
    """Exact where it is not negative."""
    high, low = np.divmod(constraint.capacities, 1 << _HALF)
    weights_high, weights_low = np.divmod(constraint.weights[items], 1 << _HALF)
    np.subtract.at(high, bins, weights_high)
    np.subtract.at(low, bins, weights_low)
    high, low = high + (low >> _HALF), low & ((1 << _HALF) - 1)
    return np.asarray((np.maximum(high, -1) << _HALF) + low)


def _start_faults(
    instance: Instance, start: Start, selected: Bools, bins: Ints, stays: Bools
) -> Iterator[str]:
    running = (start.bins != NO_BIN).any(axis=0)
    pinned, side = start.pinned & running, instance._side
    # Where the running items break the side constraint, it may have forced any that it involves.
    is_excused = side._involved & (not side._allows(running))
    is_whole, is_moved = running & ~is_excused, np.zeros_like(running)
    is_stuck = ~pinned | selected  # or else a dropped pinned item that may have a place
    for constraint, origins, held, stay in zip(
        instance.knapsacks, start.bins, bins, stays, strict=True
    ):
        pins = _Occupants(constraint, instance.apart, np.where(pinned, held, NO_BIN))
        left = (origins >= 0) & constraint.needed & (held != origins)
        if pins.have_room_for(np.flatnonzero(left & pinned & selected), origins).any():
            yield "a pinned item has left a bin that holds it beside the other pinned ones"
        for item in np.flatnonzero(~is_stuck & constraint.needed).tolist():
            is_stuck[item] = not pins.have_room_anywhere(item, int(origins[item]))
        kept = np.where(pinned, held, np.where(stay, origins, NO_BIN))
        forced = np.flatnonzero(left & ~stay & ~pinned & ~is_excused)
        if _Occupants(constraint, instance.apart, kept).have_room_for(forced, origins).any():
            yield "an item counts as forced out of a bin that has room for it"
        is_whole &= stay | ~constraint.needed
        is_moved |= left & stay & selected
    for item in np.flatnonzero(~is_stuck).tolist():
        if side._allows((pinned & selected) | (np.arange(len(pinned)) == item)):
            yield "a pinned item is dropped, though it fits beside the other pinned ones"
    disrupted = int((is_moved | (is_whole & ~selected)).sum())
    if start.max_disrupted is not None and disrupted > start.max_disrupted:
        yield f"it disrupts {disrupted} items by choice, and {start.max_disrupted} are allowed"


class _Occupants:
    """Some of the items in their bins, with all the others gone."""

    def __init__(self, constraint: Knapsacks, apart: Ints, bins: Ints) -> None:
        items = np.flatnonzero(bins >= 0)
        self._constraint, self._apart = constraint, apart
        self._room = _room_left(constraint, items, bins[items])
        tagged = items[apart[items] >= 0]
        self._tags = set(zip(bins[tagged].tolist(), apart[tagged].tolist(), strict=True))

    def have_room_for(self, items: Ints, origins: Ints) -> Bools:
        return self._take(items, origins[items])

    def have_room_anywhere(self, item: int, origin: int) -> bool:
        bins = np.arange(len(self._room))
        bins = bins[~self._constraint.closed | (bins == origin)]
        return bool(self._take(np.full(len(bins), item), bins).any())

    def _take(self, items: Ints, bins: Ints) -> Bools:
        rules = self._constraint.eligibility
        takes: Bools = rules.allowed[rules.item_kinds[items], rules.bin_kinds[bins]]
        takes &= (self._constraint.weights[items] <= self._room[bins]).all(axis=1)
        for at in np.flatnonzero(takes & (self._apart[items] >= 0)).tolist():
            takes[at] = (int(bins[at]), int(self._apart[items[at]])) not in self._tags
        return takes

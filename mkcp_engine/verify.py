"""The last check of a solution, in integers, on the instance's own arrays.

It shares one thing with the solver: whether the side constraint allows a set.
"""

from collections.abc import Iterator

import numpy as np

from mkcp_engine.api.slots import Bundling, Constraint, SlotInstance, SpreadKeys, StartPolicy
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
    if not _within_quotas(instance, selected):
        raise EngineError("a solution failed its check: it is over a quota")
    if bundling := instance.bundling:
        counts, is_open = _by_group(bundling, selected), selected[bundling.heads]
        if np.where(is_open, counts < bundling.least, counts > 0).any():
            raise EngineError("a solution failed its check: a bundle lacks its head or members")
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
    if len(keyed) and len(np.unique(keyed, axis=0)) < len(keyed):
        yield "two items that are kept apart share a bin"
    if constraint.spread and _breaks_spread(constraint, constraint.spread, bins):
        yield "an item has entered a domain that is over its cap"


def _breaks_spread(constraint: Constraint, spread: SpreadKeys, bins: Ints) -> bool:
    slots, keys, own = spread.entries[bins[spread.entries[:, 0]] != NO_BIN].T
    width = len(constraint.capacities)
    domains = np.vstack([spread.domains, np.arange(width)])[spread.labelings[keys], bins[slots]]
    cells, is_counted = keys * width + domains, domains >= 0
    counted = np.append(cells[is_counted & (domains != own)], spread.shadows @ [width, 1])
    distinct, counts = np.unique(counted, return_counts=True)
    over = distinct[counts > spread.caps[distinct // max(1, width)]]
    return bool(np.isin(cells[is_counted & (bins != constraint.origins)[slots]], over).any())


def _within_quotas(instance: SlotInstance, selected: Bools) -> bool:
    if instance.quotas is None:
        return True
    members, limits = instance.quotas
    rows = np.repeat(np.arange(len(limits)), np.diff(members.indptr))
    weights = members.data.astype(np.int64) * selected[members.indices]
    return bool((_left_of(limits, rows, weights) >= 0).all())


def _by_group(bundling: Bundling, items: Bools) -> Ints:
    return np.bincount(bundling.group[items & (bundling.group >= 0)], minlength=len(bundling.heads))


def _with_mates(bundling: Bundling | None, items: Bools) -> Bools:
    if bundling is None:
        return items
    found = items.copy()
    found[bundling.heads[_by_group(bundling, items) > 0]] = True
    return np.asarray(found | np.append(found[bundling.heads], False)[bundling.group])


def _are_eligible(constraint: Constraint, slots: Ints, bins: Ints) -> Bools:
    may_enter = constraint.admits(slots, bins)
    is_origin = constraint.origins[slots] == bins
    return np.where(is_origin, constraint.may_stay[slots], may_enter & ~constraint.closed[bins])


def _room_left(constraint: Constraint, slots: Ints, bins: Ints) -> Ints:
    return _left_of(constraint.capacities, bins, constraint.weights[slots])


def _left_of(capacities: Ints, bins: Ints, weights: Ints) -> Ints:
    """Exact where it is not negative."""
    high, low = np.divmod(capacities, 1 << _HALF)
    weights_high, weights_low = np.divmod(weights, 1 << _HALF)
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
    bundling, floors = instance.bundling, 0 * pinned if start.floors is None else start.floors
    has_quota = np.zeros_like(pinned)
    if instance.quotas:
        has_quota[instance.quotas.members.indices] = True
    is_excused = _with_mates(
        bundling, is_excused | has_quota & (not _within_quotas(instance, start.running))
    )
    is_whole, is_moved = start.running & ~is_excused, np.zeros_like(pinned)
    is_bundled = _with_mates(bundling, bundling.group >= 0) if bundling else np.zeros_like(pinned)
    is_firm = _with_mates(bundling, pinned | (floors > 0))  # which a pin does not push out
    # The dropped pinned items, until a constraint rules them out.
    may_fit = pinned & ~selected & ~has_quota & ~is_bundled
    for constraint, held, stay in zip(instance.constraints, bins, stays, strict=True):
        items, origins = constraint.items, constraint.origins
        pins = _Occupants(constraint, np.where(is_firm[items], held, NO_BIN))
        left, is_plain = (origins >= 0) & (held != origins), np.ones(len(items), np.bool_)
        if constraint.spread:  # A spread may be what keeps it from a bin that has room.
            is_plain[constraint.spread.entries[:, 0]] = False
        if pins.have_room_at_origin(
            np.flatnonzero(left & is_plain & (pinned & selected)[items])
        ).any():
            yield "a pinned item has left a bin that holds it beside the other pinned ones"
        for slot in np.flatnonzero(may_fit[items]).tolist():
            # Whether several copies fit together is itself a packing problem, and is left open.
            may_fit[items[slot]] &= (
                is_plain[slot] and not constraint.copies[slot] and pins.have_room_anywhere(slot)
            )
        kept = _Occupants(
            constraint,
            np.where(
                (pinned | is_firm & ~start.running)[items], held, np.where(stay, origins, NO_BIN)
            ),
        )
        if kept.have_room_at_origin(
            np.flatnonzero(left & is_plain & ~stay & ~(pinned | is_excused)[items])
        ).any():
            yield "an item counts as forced out of a bin that has room for it"
        is_whole[items[~stay]] = False
        is_moved[items[left & stay & selected[items]]] = True
    for item in np.flatnonzero(may_fit).tolist():
        if side.allows((pinned & selected) | (np.arange(len(pinned)) == item)):
            yield "a pinned item is dropped, though it fits beside the other pinned ones"
    is_dropped = is_whole & ~selected
    if (is_dropped & (floors > 0) & ~is_bundled).any():
        yield "an item with a floor is dropped by choice"
    if bundling:
        heads, could_stay = bundling.heads, _by_group(bundling, is_whole)
        is_hurt, floor = np.zeros_like(pinned), np.zeros_like(could_stay)
        is_hurt[heads[could_stay < bundling.least]] = True
        np.maximum.at(floor, bundling.group[bundling.group >= 0], floors[bundling.group >= 0])
        is_short = _by_group(bundling, is_whole & selected) < np.minimum(floor, could_stay)
        if (is_short & (selected | ~is_hurt)[heads]).any():
            yield "a group is taken below its floor"
        is_dropped &= ~_with_mates(bundling, is_hurt & ~selected)
        is_dropped[heads] = False
    disrupted = int((is_moved | is_dropped).sum())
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

"""The last check of a solution: in integers, on the user's own arrays, sharing no solver code."""

from collections.abc import Iterator

import numpy as np

from mkcp_engine.model.arrays import Bools, Ints
from mkcp_engine.model.errors import EngineError
from mkcp_engine.model.instance import NO_BIN, Instance, Knapsacks

_HALF = 27  # Amounts are summed in two halves, so that no sum can overflow.


def verify(instance: Instance, selected: Bools, bins: Ints) -> None:
    for index, constraint in enumerate(instance.knapsacks):
        origins = None if instance.start is None else instance.start.bins[index]
        for fault in _faults(constraint, selected, bins[index], origins, instance.apart):
            raise EngineError(f"a solution failed its check in constraint {index}: {fault}")
    if not instance._side._allows(selected):
        raise EngineError("a solution failed its check: the side constraint does not allow it")


def _faults(
    constraint: Knapsacks, selected: Bools, bins: Ints, origins: Ints | None, apart: Ints
) -> Iterator[str]:
    if ((bins != NO_BIN) != (selected & constraint.needed)).any():
        yield "the items in bins are not the selected ones that need a bin"
    items = np.flatnonzero(bins != NO_BIN)
    held = bins[items]
    if ((held < 0) | (held >= len(constraint.capacities))).any():
        yield "an item is in a bin that does not exist"
    high, low = np.divmod(constraint.capacities, 1 << _HALF)
    weights_high, weights_low = np.divmod(constraint.weights[items], 1 << _HALF)
    np.subtract.at(high, held, weights_high)
    np.subtract.at(low, held, weights_low)
    if (high + (low >> _HALF) < 0).any():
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

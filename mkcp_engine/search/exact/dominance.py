"""One knapsack with one resource, by lists of the sets that no other beats in both weight and value
(Nemhauser and Ullmann, 1969). Unlike a table, they do not grow with the capacity."""

import numpy as np

from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN, safe_sum
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.search.incumbent import SearchResult

_WEIGHT, _CHOICES = 0, 1
_ITEMS_A_WORD = 32  # A set's word has its latest choices, and above them the set that it came from.
_MOST_SETS, _MOST_KEPT = 4_000_000, 30_000_000
_SETS_A_SECOND = 1e8


def suits_dominance(problem: Problem) -> bool:
    is_one = problem.data.capacities.size == 1 and len(problem.data.item) == problem.item_count
    return is_one and problem.is_bare


class DominanceSearch:
    """Goes on where its last turn ended."""

    def __init__(self, best: Packing) -> None:
        data = best.problem.data
        weights, gains, room = data.weights[:, 0], best.problem.first_gains, data.capacities[0, 0]
        items = np.flatnonzero((gains > 0) & (weights <= room))
        densities = gains[items] / np.maximum(1e-9, weights[items])
        order = np.argsort(-densities)
        is_over = np.cumsum(weights[items[order]], dtype=np.float64) > room
        self._price = float(densities[order[is_over.argmax()]]) if is_over.any() else 0.0
        surplus = gains[items] - self._price * weights[items]
        bound = safe_sum([np.array([self._price * room]), np.maximum(0, surplus)])
        self._margin = ROUNDING_MARGIN * bound
        # No better set goes against the LP by more than the gap.
        is_open = np.abs(surplus) <= bound - best.value + self._margin
        self._fixed = items[~is_open & (surplus > 0)]
        order = np.flatnonzero(is_open)[np.argsort(-weights[items[is_open]], kind="stable")]
        self._items, self._weights, self._gains, self._room = items[order], weights, gains, room
        rests = (np.append(each[order], 0.0) for each in (np.maximum(0, surplus), gains[items]))
        self._rests = np.array([np.cumsum(each[::-1])[::-1] for each in rests])
        self._sets = np.array([[weights[self._fixed].sum(), 0]], np.int64)
        self._values, self._done = np.array([gains[self._fixed].sum()]), 0
        self._words: list[Ints] = []

    def search(self, best: Packing, effort: float, deadline: Deadline) -> SearchResult:
        work, floor = effort * _SETS_A_SECOND, best.value - self._margin
        while self._done < len(self._items) and len(self._values):
            is_large = len(self._values) > _MOST_SETS or sum(map(len, self._words)) > _MOST_KEPT
            if work <= 0 or deadline.passed or is_large:
                return SearchResult()
            item, bit = self._items[self._done], self._done % _ITEMS_A_WORD
            if bit == 0:
                self._words.append(self._sets[:, _CHOICES].copy())
                self._sets[:, _CHOICES] = np.arange(len(self._sets)) << _ITEMS_A_WORD
            self._done, work = self._done + 1, work - 2 * len(self._values)
            sets, values = (
                np.empty((2 * len(self._sets), 2), np.int64),
                np.empty(2 * len(self._sets)),
            )
            own = self._weights[item], self._gains[item], 1 << bit, self._room, self._price
            floors = floor - self._rests[:, self._done]
            count = _extend(self._sets, self._values, sets, values, *own, floors)
            self._sets, self._values = sets[:count], values[:count]
        if not len(self._values):
            return SearchResult(best, best.value + self._margin)
        found = Packing.of(
            best.problem,
            selected := self._traced(),
            np.where(selected[best.problem.data.item], 0, NO_BIN),
        )
        return SearchResult(found, max(found.value, best.value) + self._margin)

    def _traced(self) -> Bools:
        selected, word = np.zeros(len(self._gains), np.bool_), int(self._sets[-1, _CHOICES])
        selected[self._fixed] = True
        for number in reversed(range(len(self._words))):
            items = self._items[number * _ITEMS_A_WORD :][:_ITEMS_A_WORD]
            selected[items] = word >> np.arange(len(items)) & 1
            word = int(self._words[number][word >> _ITEMS_A_WORD])
        return selected


@hot_kernel
def _extend(
    old: Ints,
    old_values: Floats,
    new: Ints,
    values: Floats,
    weight: int,
    gain: float,
    bit: int,
    room: int,
    price: float,
    floors: Floats,
) -> int:
    """Merges the sets without the item and with it, by weight. Keeps those that could still win."""
    without = with_ = count = 0
    best, end = -np.inf, len(old)
    while True:
        fits = with_ < end and old[with_, _WEIGHT] + weight <= room
        if fits and (without == end or old[with_, _WEIGHT] + weight < old[without, _WEIGHT]):
            load, value = old[with_, _WEIGHT] + weight, old_values[with_] + gain
            word, with_ = old[with_, _CHOICES] | bit, with_ + 1
        elif without < end:
            load, value, word = old[without, _WEIGHT], old_values[without], old[without, _CHOICES]
            without += 1
        else:
            return count
        if value > best:
            best = value
            if value + price * (room - load) >= floors[0] and value >= floors[1]:
                new[count, _WEIGHT], new[count, _CHOICES], values[count] = load, word, value
                count += 1

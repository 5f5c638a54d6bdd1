"""One constraint as the LP that chooses bins sees it: pools of bins, and sorts of slots.

Closed bins are left out, and so are the slots that may stay where they could not enter.
"""

import numpy as np
from numpy.typing import NDArray

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.problem.problem import Problem
from mkcp_engine.relaxation.fluid.caps import NO_CAP, caps_of

_MOST_POOLS, _LEAST_CLASSES, _MOST_PAIRS = 256, 32, 4_000_000
_MOST_KEYS, _MOST_HEAVY_RESOURCES = 8, 4
_SEATS = np.array([1, 2, 3, 4])


def groups_of(keys: NDArray[np.generic]) -> tuple[Ints, Ints]:
    """A number for each row, the same for equal ones, and the first row with each number."""
    order = np.lexsort(keys.T)
    is_new = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))[: len(keys)]
    numbers = np.empty(len(keys), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]


class BinPools:
    """Slots of one *sort* are the same in all that counts here. A class holds similar sorts."""

    def __init__(
        self, problem: Problem, number: int, among: Bools, packed: Bools, most_flows: float
    ) -> None:
        """For the slots `among` these, of which the `packed` ones are counted."""
        own, every = problem.instance.constraints[number], problem.slots_of[number]
        caps, origins = caps_of(own), np.maximum(0, own.origins)
        may_enter = own.admits(slice(None), origins) & ~own.closed[origins]
        rows = np.flatnonzero(among[every] & ~((own.origins >= 0) & own.may_stay & ~may_enter))
        self.slots, self._allowed = every[rows], own.allowed

        # The keys that need most bins get a row. Each slot is under its tightest.
        keys = np.where(own.keys >= 0, 2 * own.keys, 2 * caps.keys[:, 1] + 1)[rows]
        keys = np.where(caps.by_bin[rows] < NO_CAP, keys, -1)
        which, firsts = groups_of(keys[:, None])
        needs = np.bincount(which) / caps.by_bin[rows[firsts]]
        chosen = np.argsort(-needs, kind="stable")[: min(_MOST_KEYS, int((needs > 1).sum()))]
        key_rows = np.full(len(firsts), -1)
        key_rows[chosen] = np.arange(len(chosen))
        key_caps = caps.by_bin[rows[firsts[chosen]]]

        labels, shares = np.full(len(own.capacities), -1), np.ones(len(rows))
        alike = np.column_stack([own.slot_kinds[rows], key_rows[which], own.weights[rows]])
        if own.spread and len(caps.labelings):
            labels = own.spread.domains[caps.labelings[0]]
            lots = groups_of(np.column_stack([caps.keys[rows, 2], alike]))[0]
            sizes = np.bincount(lots, packed[self.slots])[lots]
            shares = np.minimum(1, caps.by_domain[rows] / np.maximum(1, sizes))
            shares[caps.labeling[rows] != caps.labelings[0]] = 1
        self.which, firsts = groups_of(np.column_stack([alike, groups_of(shares[:, None])[0]]))
        """By entry of `slots`: its sort."""
        self.counts = np.bincount(self.which, packed[self.slots]).astype(np.float64)
        self.spread_shares = shares[firsts]
        """By sort: the most of it that one domain takes."""
        self._kinds, self._keys = alike[firsts, 0], alike[firsts, 1]
        self._weights = alike[firsts, 2:]

        bins = np.flatnonzero(~own.closed)
        self.bins, capacities = problem.bins_of(number)[bins], own.capacities[bins]
        most = min(_MOST_POOLS, _MOST_PAIRS // max(1, len(firsts)), most_flows // _LEAST_CLASSES)
        features = np.column_stack([labels[bins], own.bin_kinds[bins], capacities])
        for width in (features.shape[1], 2, 1):
            self.pools, firsts = groups_of(features[:, :width])
            if len(firsts) <= max(most, _LEAST_CLASSES):
                break
        self.count, self.domains = len(firsts), labels[bins[firsts]]
        self._bin_kinds = own.bin_kinds[bins]
        self._largest = np.zeros((self.count, capacities.shape[1]), np.int64)
        np.maximum.at(self._largest, self.pools, capacities)

        is_heavy = self._weights.max(axis=0, initial=0) * 5 > self._largest.min(
            axis=0, initial=2**53
        )
        self._heavy = np.flatnonzero(is_heavy)[:_MOST_HEAVY_RESOURCES]
        self._key_count = len(key_caps)
        counted = np.append(np.tile(_SEATS, len(self._heavy)), key_caps)
        shares = capacities / np.maximum(1, self._largest)[self.pools]
        self.supply: Floats = np.column_stack([shares, np.tile(counted, (len(bins), 1))])
        """By entry of `bins`, and row."""
        # Any set of bins holds a multiple of their greatest common divisor: a Chvátal-Gomory cut.
        steps = np.maximum(1, np.gcd.reduce(capacities, axis=0))
        totals = self.counts.astype(np.int64).astype(object) @ self._weights.astype(object)
        needs = (-(-totals // steps.astype(object))).astype(np.float64)
        self.cover: Floats = (capacities // steps)[:, needs > 0] / needs[needs > 0]
        """By entry of `bins`. Each column comes to 1 or more, over the bins that are used."""
        self.width = self.supply.shape[1]
        self.classes = self._classes(max(_LEAST_CLASSES, most_flows / max(1, self.count)))

    def _classes(self, most: float) -> Ints:
        """By sort. Weights are blurred until there are few enough."""
        exact = np.column_stack([self._kinds, self._keys, self.spread_shares])
        sizes, classes = np.log2(1.0 + self._weights), np.arange(len(exact))
        for steps in (64, 16, 4, 1, 0.25, 0):
            if classes.max(initial=0) < most:
                break
            classes = groups_of(np.column_stack([exact, np.floor(sizes * steps)]))[0]
        return classes

    def usage(self, pool: int) -> tuple[Floats, Bools]:
        """By sort: what it takes of each row of a bin in the pool, and whether it may go there.

        A bin holds k slots at most that each take over 1/(k + 1) of it (Fekete and Schepers, 2001).
        """
        largest, weights, heavy = self._largest[pool], self._weights, self._heavy
        seats = weights[:, heavy, None] * (_SEATS + 1) // (largest[heavy, None] + 1)
        seats = seats.reshape(len(weights), len(heavy) * len(_SEATS))
        keys = self._keys[:, None] == np.arange(self._key_count)
        kinds = np.unique(self._bin_kinds[self.pools == pool])
        is_open = (self._allowed @ np.bincount(kinds, None, self._allowed.shape[1]) > 0)[
            self._kinds
        ] & (weights <= largest).all(axis=1)
        return np.column_stack([weights / np.maximum(1, largest), seats, keys]), is_open

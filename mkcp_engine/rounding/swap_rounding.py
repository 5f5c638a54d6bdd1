"""Swap rounding (Chekuri, Vondrák and Zenklusen, 2010 and 2011): merge a mixture's sets one by
one, by random exchanges that keep both sets allowed and every item's probability.

In a matroid an exchange swaps two items. In two matroids or a matching it swaps an alternating
path or cycle.
"""

from itertools import islice

import numpy as np

from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.errors import InvalidInputError
from mkcp_engine.rounding.decomposition import Decomposition
from mkcp_engine.sets.builders import Builder
from mkcp_engine.sets.systems import IndependenceSystem

_BLOCKERS_TRIED = 64


def swap_round(
    side: IndependenceSystem, mixture: Decomposition, rng: np.random.Generator, deadline: Deadline
) -> set[int]:
    merged, other = side.builder(), side.builder()
    merged.replace([], [*mixture.certain, *mixture.sets[0]])
    other.replace([], mixture.certain)
    certain, weight = set(mixture.certain), mixture.weights[0]
    for items, added in zip(mixture.sets[1:], mixture.weights[1:], strict=True):
        other.replace(other.items - certain - items, items - other.items)
        weight += added
        _merge(merged, other, added / weight, rng, deadline)
    return merged.items


def _merge(
    first: Builder, second: Builder, chance: float, rng: np.random.Generator, deadline: Deadline
) -> None:
    """Make the two sets equal. Each exchange goes the second's way with the given chance."""
    sets = (first, second)
    own = (first.items - second.items, second.items - first.items)
    while own[0] or own[1]:
        if deadline.passed:  # One exchange of everything keeps the probabilities too.
            given = (list(own[0]), list(own[1]))
            for side in (0, 1):
                own[side].clear()
                sets[side].replace(given[side], given[1 - side])
        else:
            given = _exchange(sets, own)
        # Both sets have now made the exchange. The winner takes it back.
        winner = int(rng.random() < chance)
        sets[winner].replace(given[1 - winner], given[winner])


def _exchange(
    sets: tuple[Builder, Builder], own: tuple[set[int], set[int]]
) -> tuple[list[int], list[int]]:
    """Hand one item over, and with it whatever must make way. Returns what each set gave."""
    given: tuple[list[int], list[int]] = ([], [])
    waiting: list[tuple[int, int]] = []

    def give(side: int, item: int) -> None:
        own[side].discard(item)
        sets[side].remove(item)
        given[side].append(item)
        waiting.append((1 - side, item))

    start = 0 if own[0] else 1
    give(start, own[start].pop())
    while waiting:
        side, item = waiting.pop()
        while not sets[side].fits(item):
            give(side, _best_blocker(sets[side], sets[1 - side], item, own[side]))
        sets[side].add(item)
    return given


def _best_blocker(taker: Builder, giver: Builder, item: int, among: set[int]) -> int:
    """A blocker that the other set can take in return ends the exchange. A matroid has one."""
    blocker = None
    for blocker in islice(taker.blockers(item, among), _BLOCKERS_TRIED):
        if giver.fits(blocker):
            break
    if blocker is None:
        raise InvalidInputError("the independence oracle does not describe a matroid")
    return blocker

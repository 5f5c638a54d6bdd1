"""Lazy greedy for a submodular objective under a side constraint, with best fit."""

import heapq
from collections.abc import Callable, Collection

import numpy as np

from benchmarks.rivals.greedy import BestFit, normalised_sizes
from benchmarks.rivals.problem import Floats, Ints, Problem

Gain = Callable[[int, set[int]], float]
Allows = Callable[[Collection[int]], bool]


def plans(problem: Problem, gain: Gain, allows: Allows) -> list[Ints]:
    """One plan by gain, and one by gain for size. The caller keeps the better."""
    measures = (np.ones(len(problem.profits)), normalised_sizes(problem))
    return [_grow(problem, gain, allows, sizes) for sizes in measures]


def _grow(problem: Problem, gain: Gain, allows: Allows, sizes: Floats) -> Ints:
    packer, chosen = BestFit(problem), set()
    queue = [(-gain(app, chosen) / size, app) for app, size in enumerate(sizes)]
    heapq.heapify(queue)
    while queue:
        _, app = heapq.heappop(queue)
        key = -gain(app, chosen) / sizes[app]
        if key >= 0:
            continue
        # Gains only fall, so an app that still leads after its update is the best of all.
        if queue and key > queue[0][0]:
            heapq.heappush(queue, (key, app))
        elif allows(chosen | {app}) and packer.place(app):
            chosen.add(app)
    return packer.plan

"""Made-up objectives, each with its own arithmetic beside the form that the engine is given."""

import math
from collections.abc import Collection

import numpy as np

import mkcp_engine as engine
from benchmarks.rivals.problem import Floats


class Profits:
    """Each app earns its own profit. Subclasses make an app earn less beside others."""

    def __init__(self, worth: Floats, rng: np.random.Generator) -> None:
        self.profits = worth

    def for_engine(self) -> object:
        return engine.Modular(self.profits)

    def gain(self, app: int, chosen: set[int]) -> float:
        return float(self.profits[app])

    def value(self, apps: Collection[int]) -> float:
        chosen: set[int] = set()
        gains = []
        for app in apps:
            gains.append(self.gain(app, chosen))
            chosen.add(app)
        return math.fsum(gains)


class Markets(Profits):
    """Most of the profit is in markets that pay once, and a larger app covers more of them."""

    def __init__(self, worth: Floats, rng: np.random.Generator) -> None:
        super().__init__(0.1 * worth, rng)
        count, mean = 3 * len(worth), worth.mean()
        self._values = rng.uniform(0.2, 1.8, count) * mean / 6
        sizes = np.minimum(1 + rng.poisson(6 * worth / mean), count)
        self._covers = [rng.choice(count, size, replace=False).tolist() for size in sizes]
        self._coverers: list[set[int]] = [set() for _ in range(count)]
        for app, markets in enumerate(self._covers):
            for market in markets:
                self._coverers[market].add(app)

    def for_engine(self) -> object:
        return super().for_engine() + engine.Coverage(self._covers, self._values)

    def gain(self, app: int, chosen: set[int]) -> float:
        fresh = [
            market for market in self._covers[app] if chosen.isdisjoint(self._coverers[market])
        ]
        return super().gain(app, chosen) + float(self._values[fresh].sum())


class Competitors(Profits):
    """Each app takes customers from about twelve others, so much that adding one can lose money."""

    def __init__(self, worth: Floats, rng: np.random.Generator) -> None:
        super().__init__(worth, rng)
        ends = np.sort(rng.integers(len(worth), size=(6 * len(worth), 2)), axis=1)
        self._pairs = np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0)
        self._losses = rng.uniform(0.1, 0.5, len(self._pairs)) * worth[self._pairs].min(axis=1)
        self._rivals: list[dict[int, float]] = [{} for _ in worth]
        for (one, other), loss in zip(self._pairs.tolist(), self._losses.tolist(), strict=True):
            self._rivals[one][other] = self._rivals[other][one] = loss

    def for_engine(self) -> object:
        return super().for_engine() + engine.Overlaps(self._pairs, self._losses)

    def gain(self, app: int, chosen: set[int]) -> float:
        lost = sum(loss for rival, loss in self._rivals[app].items() if rival in chosen)
        return super().gain(app, chosen) - lost


class Saturation(Profits):
    """A segment of about ten apps pays the square root of what they bring. No built-in objective
    can say that, so the engine gets a value oracle."""

    def __init__(self, worth: Floats, rng: np.random.Generator) -> None:
        super().__init__(worth * worth.mean(), rng)
        self._segments = rng.integers(math.ceil(len(worth) / 10), size=len(worth))

    def for_engine(self) -> object:
        return engine.ValueOracle(self.value, monotone=True)

    def gain(self, app: int, chosen: set[int]) -> float:
        segment = np.flatnonzero(self._segments == self._segments[app]).tolist()
        beside = chosen.intersection(segment)
        return self.value(beside | {app}) - self.value(beside)

    def value(self, apps: Collection[int]) -> float:
        rows = np.fromiter(apps, np.int64, len(apps))
        return float(np.sqrt(np.bincount(self._segments[rows], self.profits[rows])).sum())

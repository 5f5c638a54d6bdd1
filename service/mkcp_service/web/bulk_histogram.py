"""A histogram that takes many equal observations at once, as prometheus_client's does not."""

import math
import threading
from collections.abc import Iterator, Sequence

from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString


class BulkHistogram(Collector):
    def __init__(self, name: str, meaning: str, bounds: Sequence[float]) -> None:
        self._name, self._meaning = name, meaning
        self._lock = threading.Lock()
        self._at_most = dict.fromkeys([*bounds, math.inf], 0)
        self._sum = 0.0

    def observe(self, value: float, times: int) -> None:
        with self._lock:
            self._sum += value * times
            for bound in self._at_most:
                if value <= bound:
                    self._at_most[bound] += times

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            buckets = [
                (floatToGoString(bound), count)  # type: ignore[no-untyped-call]
                for bound, count in self._at_most.items()
            ]
            total = self._sum
        yield HistogramMetricFamily(self._name, self._meaning, buckets, total)

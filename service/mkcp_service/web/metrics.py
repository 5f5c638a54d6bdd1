"""The metrics that the tasks count as they work. No label names an app or a server."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from mkcp_service.fleet import EVENT_TYPES
from mkcp_service.messages import Channel
from mkcp_service.summary import Summary

_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300)


class BulkHistogram(Collector):
    """Takes many equal observations at once, which prometheus_client's histogram cannot."""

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


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="mkcp", registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"mkcp_{name}", meaning, labels, registry=registry)

        def timer(name: str, meaning: str, label: str) -> Histogram:
            return Histogram(f"mkcp_{name}", meaning, [label], buckets=_SECONDS, registry=registry)

        Info("mkcp_build", "The running release.", registry=registry).info(
            {"version": version("mkcp")}
        )
        self.events = counter("events", "Records read from the events topic.", "type", "outcome")
        self.published = counter("published_messages", "Records that the broker took.", "topic")
        self.solver_failures = counter("solver_failures", "Solves that gave no plan.", "cause")
        self.refuted_bounds = counter("refuted_bounds", "Bounds of a search that proved false.")
        self.repaired_placements = counter(
            "repaired_placements", "Stale placements from a former leader that were overwritten."
        )
        self.refills = counter(
            "placement_refills", "Times that the placements topic was filled from the database."
        )
        self.topic_faults = Gauge(
            "mkcp_topic_fault",
            "Whether a topic fails one of the daemon's checks.",
            ["topic", "fault"],
            registry=registry,
        )
        self._solves = counter("solves", "Solves, by whether they changed a decision.", "outcome")
        self._moves = counter("moves", "Running apps that plans moved.")
        self._evictions = counter("evictions", "Running apps that plans evicted.")
        self._disrupted = counter("disruptions", "Apps that plans moved or evicted by choice.")
        self._downtime = counter("downtime_moves", "Apps that plans moved with downtime.")
        self._interims = counter("interim_plans", "Plans that were published between two solves.")
        self.fast_path_failures = counter("fast_path_failures", "Times that the fast path failed.")
        self._steps = counter("step_outcomes", "How steps ended, if they are confirmed.", "outcome")
        self._phases = timer(
            "round_duration_seconds", "Time to load the inventory, to solve, and to store.", "phase"
        )
        self._stages = timer("stage_duration_seconds", "Time in each stage of a solve.", "stage")
        self._latency = BulkHistogram(
            "mkcp_decision_latency_seconds",
            "Time from storing a change to storing the plan that took it in.",
            _SECONDS,
        )
        registry.register(self._latency)
        self._lag = Gauge(
            "mkcp_consumer_lag_records",
            "Unread events in each partition that this replica reads.",
            ["partition"],
            registry=registry,
        )
        # A counter that first appears at 1 shows no increase.
        for kind in EVENT_TYPES:
            self.events.labels(kind, "applied")
            self.events.labels(kind, "outdated")
        self.events.labels("unknown", "refused")
        for channel in (Channel.PLANS, Channel.PLACEMENTS, Channel.DEAD_LETTERS):
            self.published.labels(channel)
        for cause in ("died", "hung", "error"):
            self.solver_failures.labels(cause)
        for outcome in ("published", "unchanged"):
            self._solves.labels(outcome)
        for outcome in ("done", "failed", "overdue", "voided", "late"):
            self._steps.labels(outcome)

    def observe_steps(self, outcomes: Mapping[str, int]) -> None:
        for outcome, count in outcomes.items():
            self._steps.labels(outcome).inc(count)

    def observe_interim(self, summary: Summary) -> None:
        self._interims.inc()
        self._observe_plan(summary)

    def _observe_plan(self, summary: Summary) -> None:
        self._moves.inc(summary.moves)
        self._evictions.inc(summary.evictions)
        self._disrupted.inc(summary.disrupted)
        self._downtime.inc(summary.downtime)

    def observe_round(
        self, summary: Summary, published: bool, seconds: Mapping[str, float]
    ) -> None:
        self._solves.labels("published" if published else "unchanged").inc()
        if published:
            self._observe_plan(summary)
        for phase, duration in seconds.items():
            self._phases.labels(phase).observe(duration)
        began = 0.0
        for stage in sorted(summary.stages, key=lambda stage: stage.seconds):  # since the start
            self._stages.labels(stage.name).observe(stage.seconds - began)
            began = stage.seconds

    def observe_decisions(self, decided_at: float, arrivals: Mapping[float, int]) -> None:
        for arrival, changes in arrivals.items():
            # Another replica's clock may have stamped the change.
            self._latency.observe(max(0, decided_at - arrival), changes)

    def set_lag(self, lags: Mapping[int, int]) -> None:
        self._lag.clear()
        for partition, lag in lags.items():
            self._lag.labels(partition).set(lag)

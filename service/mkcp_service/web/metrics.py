"""The metrics that the tasks count as they work. No label names an app or a server."""

from collections.abc import Mapping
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

from mkcp_service.fleet import EVENT_TYPES
from mkcp_service.messages import Channel
from mkcp_service.summary import Summary
from mkcp_service.web.bulk_histogram import BulkHistogram

_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300)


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

    def observe_round(
        self, summary: Summary, published: bool, seconds: Mapping[str, float]
    ) -> None:
        self._solves.labels("published" if published else "unchanged").inc()
        self._moves.inc(summary.moves)
        self._evictions.inc(summary.evictions)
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

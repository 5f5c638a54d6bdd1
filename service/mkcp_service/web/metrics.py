"""The Prometheus metrics. No label names an app or a server.

`Metrics` holds what the tasks count as they work. `StateCollector` reads the rest at each scrape,
so that a region that is gone leaves no series behind.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mkcp_service.fleet import EVENT_TYPES
from mkcp_service.store import outbox, plans
from mkcp_service.store.database import DatabaseError
from mkcp_service.summary import Summary
from mkcp_service.web.view import DaemonView

_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="mkcp", registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"mkcp_{name}", meaning, labels, registry=registry)

        Info("mkcp_build", "The running release.", registry=registry).info(
            {"version": version("mkcp")}
        )
        self.events = counter("events", "Records read from the events topic.", "type", "outcome")
        self.published = counter("published_messages", "Records that the broker took.", "topic")
        self.solver_failures = counter("solver_failures", "Solves that gave no plan.", "cause")
        self.repaired_placements = counter(
            "repaired_placements", "Stale placements from a former leader that were overwritten."
        )
        self._solves = counter("solves", "Solves, by whether they changed a decision.", "outcome")
        self._moves = counter("moves", "Running apps that plans moved.")
        self._evictions = counter("evictions", "Running apps that plans evicted.")
        self._seconds = Histogram(
            "mkcp_round_duration_seconds",
            "Time to load the inventory, to solve, and to store the plan.",
            ["phase"],
            buckets=_SECONDS,
            registry=registry,
        )
        self._lag = Gauge(
            "mkcp_consumer_lag_records",
            "Unread events in each partition that this replica reads.",
            ["partition"],
            registry=registry,
        )
        # A counter that first appears at 1 shows no increase.
        for kind in EVENT_TYPES:
            self.events.labels(kind, "applied")
        self.events.labels("unknown", "refused")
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
            self._seconds.labels(phase).observe(duration)

    def set_lag(self, lags: Mapping[int, int]) -> None:
        self._lag.clear()
        for partition, lag in lags.items():
            self._lag.labels(partition).set(lag)


class StateCollector(Collector):
    def __init__(self, view: DaemonView) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view = self._view
        working = {(task,): float(not problem) for task, problem in view.problems().items()}
        yield _gauges("task_up", "Whether each of the daemon's tasks works.", ["task"], working)
        yield _gauge("leader", "Whether this replica plans and publishes.", view.is_leader())
        # Only the leader speaks for the fleet, so that sums over replicas are right.
        if view.is_leader():
            with suppress(DatabaseError):
                yield from self._stored()

    def _stored(self) -> Iterator[Metric]:
        with self._view.database.reading() as connection:
            waiting = outbox.depth(connection)
            summary = plans.latest_summary(connection)
        depths = {(str(channel),): size for channel, size in waiting.items()}
        yield _gauges("outbox_messages", "Records stored and not yet published.", ["topic"], depths)
        if summary:
            yield from _plan_metrics(summary)


def _plan_metrics(summary: Summary) -> Iterator[Metric]:
    yield _gauge("plan_id", "The id of the plan in force.", summary.plan_id)
    yield _gauge("plan_profit", "What the placed apps earn.", summary.profit)
    yield _gauge("plan_upper_bound", "What no valid plan can beat.", summary.upper_bound)
    yield _gauge("plan_gap_ratio", "1 - profit / upper bound.", summary.gap)
    solved_at = summary.solved_at.timestamp()
    yield _gauge("last_solve_timestamp_seconds", "When the latest solve ended.", solved_at)
    apps = {("placed",): summary.placed, ("rejected",): summary.rejected}
    yield _gauges("apps", "Apps by decision.", ["status"], apps)
    for field, meaning in [
        ("used", "What the placed apps demand."),
        ("capacity", "What the servers offer."),
        ("price", "What one more unit would earn."),
    ]:
        values = {
            (region, resource): getattr(figures, field)
            for region, resources in summary.regions.items()
            for resource, figures in resources.items()
        }
        yield _gauges(f"resource_{field}", meaning, ["region", "resource"], values)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"mkcp_{name}", meaning, value=value)


def _gauges(name: str, meaning: str, labels: list[str], values: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"mkcp_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family

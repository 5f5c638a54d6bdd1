"""The metrics that are read at each scrape, so that a region that is gone leaves no series."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection

from mkcp_service.fleet.model import ServerState
from mkcp_service.planning import ReasonCode
from mkcp_service.store import disruptions, execution, loads, outbox, plans, positions
from mkcp_service.store.database import DatabaseError
from mkcp_service.summary import Summary
from mkcp_service.web.reports import DaemonView


class StateCollector(Collector):
    def __init__(self, view: DaemonView) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view = self._view
        leads = view.is_leader()
        working = {(task,): float(not problem) for task, problem in view.problems().items()}
        yield _gauges("task_up", "Whether each of the daemon's tasks works.", ["task"], working)
        yield _gauge("leader", "Whether this replica plans and publishes.", leads)
        yield _gauge("dry_run", "Whether this replica publishes no plans.", view.terms.dry_run)
        # Only the leader reports the fleet, so that sums over replicas are right.
        if leads:
            with suppress(DatabaseError), view.database.reading() as connection:
                yield from _waiting_work(connection)
                yield from _execution(connection, view.terms.window)
                if summary := plans.latest_summary(connection):
                    yield from _plan(connection, summary)
                    yield from _regions(connection, summary)


def _waiting_work(connection: Connection) -> Iterator[Metric]:
    depths = {(str(channel),): size for channel, size in outbox.depth(connection).items()}
    yield _gauges("outbox_messages", "Records stored and not yet published.", ["topic"], depths)
    halted = positions.gap_in_events(connection) is not None
    yield _gauge("ingest_halted", "Whether ingest waits for mkcp resume.", halted)
    arrival = plans.oldest_arrival(connection)
    age = 0 if arrival is None else max(0, time.time() - arrival)
    yield _gauge("unplanned_change_age_seconds", "The longest wait of a change for a solve.", age)


def _execution(connection: Connection, window: float) -> Iterator[Metric]:
    counts = execution.count_steps(connection)
    by_state = {(state,): counts[state] for state in ("open", "failed", "overdue")}
    yield _gauges("steps", "Steps with no answer yet, and recent failures.", ["state"], by_state)
    age = max(0, time.time() - (execution.oldest_open(connection) or math.inf))
    yield _gauge("open_step_age_seconds", "The longest wait of a step for its answer.", age)
    spent, _ = disruptions.spent(connection, time.time(), window)
    yield _gauge("window_disruptions", "Apps disturbed by choice within the window.", spent)


def _plan(connection: Connection, summary: Summary) -> Iterator[Metric]:
    yield _gauge("plan_id", "The id of the plan in force.", summary.plan_id)
    yield _gauge("plan_profit", "What the placed apps earn.", summary.profit)
    yield _gauge("plan_upper_bound", "What no valid plan can beat.", summary.upper_bound)
    yield _gauge("plan_gap_ratio", "1 - profit / upper bound.", summary.gap)
    yield _gauge("plan_held_back", "Whether the budget holds gains back.", summary.held_back)
    for latest in plans.summaries(connection, 1):
        made_at = latest.solved_at.timestamp()
        yield _gauge("plan_timestamp_seconds", "When the plan in force was made.", made_at)
    solved_at = summary.solved_at.timestamp()
    yield _gauge("last_solve_timestamp_seconds", "When the latest solve ended.", solved_at)
    yield _gauge("blocked_apps", "Apps that stay on a draining server.", summary.blocked)
    yield _gauge("idle_servers", "Servers that hold nothing.", summary.idle_servers)
    for name, meaning, value in [
        ("server_cost", "What the servers in use cost.", summary.server_cost),
        ("server_cost_bound", "The least for the same copies.", summary.server_cost_bound),
    ]:
        yield _gauges(name, meaning, [], {} if value is None else {(): value})
    yield _gauge("short_apps", "Placed apps that lack copies.", summary.short)
    yield _gauge("missing_copies", "The copies that those lack.", summary.missing_copies)
    for field, meaning in [("profit", "What it earns."), ("upper_bound", "What it could at most.")]:
        by_tier = {(str(tier.priority),): getattr(tier, field) for tier in summary.tiers}
        yield _gauges(f"tier_{field}", f"By priority. {meaning}", ["priority"], by_tier)
    for name, field in [("quota_used", "used"), ("quota", "quota")]:
        by_quota = {(each.group, each.resource): getattr(each, field) for each in summary.quotas}
        meaning = f"What the group's placed apps {'may ' * (name == 'quota')}demand."
        yield _gauges(name, meaning, ["group", "resource"], by_quota)
    apps = {("placed",): summary.placed, ("rejected",): summary.rejected}
    yield _gauges("apps", "Apps by decision.", ["status"], apps)
    # The daemon rejects no app for these two.
    codes = [code for code in get_args(ReasonCode) if code not in ("min_available", "later_period")]
    rejected = {(code,): summary.rejected_by_reason.get(code, 0) for code in codes}
    yield _gauges("rejected_apps", "Rejected apps that each reason fits.", ["reason"], rejected)


def _regions(connection: Connection, summary: Summary) -> Iterator[Metric]:
    servers = Counter({(r, state): 0 for r in summary.regions for state in get_args(ServerState)})
    for counted in loads.server_counts(connection):
        servers[counted.region, counted.state] += counted.servers
    yield _gauges("servers", "Servers by state.", ["region", "state"], servers)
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

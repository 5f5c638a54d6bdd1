"""Builds the API's documents from the database."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

import msgspec

from mkcp_service.errors import InputError
from mkcp_service.execution.records import AppRecord, Issued
from mkcp_service.fleet import App, Fleet
from mkcp_service.parsing.fields import parse_id
from mkcp_service.rules.avoidance import ANY_SERVER
from mkcp_service.settings import DaemonSettings, Terms
from mkcp_service.store import copies, disruptions, execution, inventory, outbox, plans
from mkcp_service.store.confirmed_mirror import open_mirror
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.store.decisions import Decision
from mkcp_service.web.documents import AppReport, Status, StepCounts, StepReport, Window

_MOST_STEPS = 20  # of one app


@dataclass(frozen=True)
class DaemonView:
    """What HTTP may see of the running daemon."""

    database: Database
    terms: Terms
    #: Each task, and what keeps it from working, if anything.
    problems: Callable[[], dict[str, str | None]]
    is_leader: Callable[[], bool]
    #: What is wrong with the topics, though the daemon works.
    warnings: Callable[[], list[str]] = list

    @property
    def database_works(self) -> bool:
        """As the lease task last found it. This never waits for the database."""
        return self.problems()["lease"] is None


def status(view: DaemonView) -> Status:
    """Answers during an outage too, which is when people ask."""
    problems = {task: problem for task, problem in view.problems().items() if problem}
    warnings = tuple(view.warnings())
    terms, own = view.terms, (version("mkcp"), view.is_leader(), problems)
    known = Status(*own, terms.policy, warnings=warnings, dry_run=terms.dry_run)
    if view.database_works:
        with suppress(DatabaseError), view.database.reading() as connection:
            counts, spent = (
                execution.count_steps(connection),
                disruptions.spent(connection, time.time(), terms.window)[0],
            )
            steps = StepCounts(counts["open"], counts["failed"], counts["overdue"])
            return msgspec.structs.replace(
                known,
                pending=plans.planning_state(connection).needs_solve(terms),
                unpublished=sum(outbox.depth(connection).values()),
                plan=plans.latest_summary(connection),
                steps=steps if terms.policy.execution == "confirmed" else None,
                window=Window(terms.window, spent) if terms.window else None,
            )
    return known


def app_report(view: DaemonView, app: str) -> AppReport | None:
    try:
        app = parse_id(app)  # spelt as ingest would have stored it
    except InputError:
        return None
    with view.database.reading() as connection:
        request, revision = inventory.request_of(connection, app)
        outdated = revision > plans.planning_state(connection).solved_revision
        decision = copies.current_decisions(connection, [app]).get(app)
        steps = tuple(map(step_report, execution.steps_of(connection, app, _MOST_STEPS)))
        record = execution.load_record(connection, app)
    if not (request or decision or record.copies or any(s.state == "open" for s in steps)):
        return None
    report, avoids = report_of(app, request, outdated, decision), _avoided(record)
    return msgspec.structs.replace(report, steps=steps, avoids=avoids, dry_run=view.terms.dry_run)


def report_of(
    app: str, request: App | None, outdated: bool, decision: Decision | None
) -> AppReport:
    if decision is None:
        return AppReport(app, "pending" if request else "withdrawn", request, outdated)
    return AppReport(
        app,
        "withdrawn" if request is None else "placed" if decision.servers else "rejected",
        request,
        outdated,
        *msgspec.structs.astuple(decision),
    )


def step_report(step: Issued) -> StepReport:
    where = step.action, step.app, step.region, step.server
    since = datetime.fromtimestamp(step.changed_at, UTC)
    return StepReport(
        step.key.plan_id,
        step.key.id,
        *where,
        step.state,
        since,
        step.after,
        step.error,
        step.replica,
    )


def _avoided(record: AppRecord) -> dict[str, datetime]:
    return {
        "*" if server == ANY_SERVER else server: datetime.fromtimestamp(each.until, UTC)
        for server, each in record.avoided.items()
        if not each.is_over
    }


def current_fleet(view: DaemonView) -> Fleet:
    """With confirmed execution, apps are where they are confirmed to run."""
    with view.database.reading() as connection:
        mirror = open_mirror(connection, view.terms.policy, DaemonSettings().pacing())
    return mirror.exported_fleet()

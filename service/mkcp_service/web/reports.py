"""Builds the API's documents from the database."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version

import msgspec

from mkcp_service.errors import InputError
from mkcp_service.fleet import App, Fleet, Policy
from mkcp_service.parsing.fields import parse_id
from mkcp_service.store import copies, inventory, outbox, plans
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.store.decisions import Decision
from mkcp_service.store.mirror import Mirror
from mkcp_service.web.documents import AppReport, Status


@dataclass(frozen=True)
class DaemonView:
    """What HTTP may see of the running daemon."""

    database: Database
    policy: Policy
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
    known = Status(version("mkcp"), view.is_leader(), problems, view.policy, warnings=warnings)
    if view.database_works:
        with suppress(DatabaseError), view.database.reading() as connection:
            return msgspec.structs.replace(
                known,
                pending=plans.planning_state(connection).needs_solve(view.policy),
                unpublished=sum(outbox.depth(connection).values()),
                plan=plans.latest_summary(connection),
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
    return report_of(app, request, outdated, decision) if request or decision else None


def report_of(
    app: str, request: App | None, outdated: bool, decision: Decision | None
) -> AppReport:
    if decision is None:
        return AppReport(app, "pending", request, outdated)
    return AppReport(
        app,
        "withdrawn" if request is None else "placed" if decision.servers else "rejected",
        request,
        outdated,
        *msgspec.structs.astuple(decision),
    )


def current_fleet(view: DaemonView) -> Fleet:
    with view.database.reading() as connection:
        return Mirror(connection, view.policy).fleet

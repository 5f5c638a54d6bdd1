"""The commands that ask the running daemon."""

import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from mkcp_service import display
from mkcp_service.cli.options import with_settings
from mkcp_service.fleet import format_quantity
from mkcp_service.settings import HttpSettings
from mkcp_service.summary import Summary
from mkcp_service.web.client import Client
from mkcp_service.web.documents import AppReport, Status

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]


@with_settings
def status(http: HttpSettings, as_json: AsJson = False) -> None:
    """Show the daemon's health and its latest plan. Exits with 1 if it is not ready."""
    report = Client(http).status()
    if as_json:
        _print_json(report)
    else:
        display.show(*_status_lines(report))
    if report.problems:
        raise typer.Exit(1)


@with_settings
def explain(
    app: Annotated[str, typer.Argument(metavar="APP", help="The app's id.")],
    http: HttpSettings,
    as_json: AsJson = False,
) -> None:
    """Show where an app runs, or every reason why it does not."""
    report = Client(http).app(app)
    if as_json:
        _print_json(report)
    else:
        display.show(*_app_lines(report))


@with_settings
def export(
    http: HttpSettings,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here, not to standard output.")
    ] = None,
) -> None:
    """Write the daemon's inventory, where its apps run, and its policy, as a fleet file."""
    content = Client(http).fleet_file()
    if output:
        display.write_file(output, content)
    else:
        sys.stdout.buffer.write(content)


def _print_json(document: msgspec.Struct) -> None:
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def _status_lines(report: Status) -> Iterator[str]:
    readiness = "not ready" if report.problems else "ready"
    yield f"mkcp {report.version}: {readiness}, {'leader' if report.leader else 'standby'}"
    yield from (f"  {task}: {problem}" for task, problem in report.problems.items())
    yield from (f"Warning: {warning}" for warning in report.warnings)
    if report.plan:
        yield from _plan_lines(report.plan)
    elif report.pending is not None:
        yield "No plan yet." if report.pending else "No plan yet: no event has come."
    if report.pending:
        yield "A solve is due."
    if report.unpublished:
        yield f"{report.unpublished:,} records wait to be published."


def _plan_lines(plan: Summary) -> Iterator[str]:
    age = timedelta(seconds=max(0, round((datetime.now(UTC) - plan.solved_at).total_seconds())))
    figures = display.figures(plan.profit, plan.upper_bound, plan.gap)
    yield f"Plan {plan.plan_id}, last solved {age} ago: {figures}"
    reasons = f" ({display.counts(plan.rejected_by_reason)})" if plan.rejected else ""
    yield (
        f"{plan.placed:,} apps placed on {plan.servers:,} servers, "
        f"{plan.rejected:,} rejected{reasons}"
    )
    if plan.held_back:
        yield "The disruption budget is holding gains back."
    yield from (f"Warning: {warning}" for warning in plan.warnings)
    rows = [
        [
            region,
            name,
            *map(display.number, (f.used, f.capacity)),
            display.share(f.used, f.capacity),
            f"{f.price:.4g}",
        ]
        for region, resources in plan.regions.items()
        for name, f in resources.items()
    ]
    if rows:
        yield ""
        yield from display.table(
            ["region", "resource", "used", "capacity", "full", "price"], rows, 2
        )


def _app_lines(report: AppReport) -> Iterator[str]:
    match report.status:
        case "placed":
            where = display.places(report.servers or {})
            yield f"{report.app} is placed, since plan {report.plan_id}: {where}"
        case "rejected":
            yield f"{report.app} is rejected, since plan {report.plan_id}:"
            yield from (f"  {display.reason_line(reason)}" for reason in report.reasons)
        case "pending":
            yield f"{report.app} is requested, and waits for the next plan."
        case "withdrawn":
            yield f"{report.app} is withdrawn. The next plan stops whatever runs of it."
    if request := report.request:
        yield f"It earns {display.number(request.profit)} and asks for:"
        for region, demand in request.demand.items():
            amounts = ", ".join(f"{name} {format_quantity(q)}" for name, q in demand.items())
            yield f"  {region}: {amounts}"
        if report.outdated and report.status != "pending":
            yield "Its request has changed since the latest solve began."
    if report.asking_profit is not None:
        yield f"Its asking profit is about {display.number(report.asking_profit)}."

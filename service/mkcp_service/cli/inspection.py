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
from mkcp_service.cli.outputs import Output
from mkcp_service.fleet import format_quantity
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import MIN_REPLICAS, replicas_of
from mkcp_service.settings import HttpSettings
from mkcp_service.summary import Summary
from mkcp_service.web.client import Client
from mkcp_service.web.documents import AppReport, Status

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]

_MOST_QUOTAS = 5  # the fullest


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
    Output(output, "the fleet").write_fleet(Client(http).fleet_file())


def _print_json(document: msgspec.Struct) -> None:
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def _status_lines(report: Status) -> Iterator[str]:
    readiness = "not ready" if report.problems else "ready"
    yield f"mkcp {report.version}: {readiness}, {'leader' if report.leader else 'standby'}"
    yield from (f"  {task}: {problem}" for task, problem in report.problems.items())
    yield from (f"Warning: {warning}" for warning in report.warnings)
    if report.dry_run:
        yield "Dry run: no plan is published, and none is taken as done."
    if steps := report.steps:
        yield f"Steps: {steps.open:,} open, {steps.failed:,} failed, {steps.overdue:,} overdue"
    if window := report.window:
        span = timedelta(seconds=round(window.seconds))
        most = report.policy.max_disrupted
        yield f"Disturbed by choice in the last {span}: {window.spent:,} apps, of at most {most}"
    if report.plan:
        yield from _plan_lines(report.plan)
    elif report.pending is not None:
        yield "No plan yet." if report.pending else "No plan yet: no event has come."
    if report.pending:
        yield "A solve is due."
    if report.unpublished:
        yield f"{report.unpublished:,} records wait to be published."


def _plan_lines(plan: Summary) -> Iterator[str]:
    age = _between(plan.solved_at, datetime.now(UTC))
    figures = display.figures(plan.profit, plan.upper_bound, plan.gap)
    yield f"Plan {plan.plan_id}, last solved {age} ago: {figures}"
    reasons = f" ({display.counts(plan.rejected_by_reason)})" if plan.rejected else ""
    yield (
        f"{plan.placed:,} apps placed on {plan.servers:,} servers, "
        f"{plan.rejected:,} rejected{reasons}"
    )
    if plan.blocked:
        yield f"{plan.blocked:,} of them wait to leave a draining server."
    if plan.short:
        yield f"Short: {plan.short:,} of the placed apps (missing copies: {plan.missing_copies:,})."
    if (cost := plan.server_cost) is not None:
        yield f"Servers: {display.cost_line(cost, plan.server_cost_bound, plan.idle_servers)}"
    yield from (f"  {display.tier_line(tier)}" for tier in plan.tiers)
    for each in plan.quotas[:_MOST_QUOTAS]:
        use = f"{display.number(each.used)} of {display.number(each.quota)}"
        yield f"Group {each.group} uses {use} {each.resource} of its quota."
    if plan.dry_run:
        yield (
            f"It would take {plan.starts:,} starts and {plan.stops:,} stops: "
            f"{plan.moves:,} apps moved, {plan.evictions:,} evicted."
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


def _between(earlier: datetime, later: datetime) -> timedelta:
    return timedelta(seconds=max(0, round((later - earlier).total_seconds())))


def _execution_lines(report: AppReport) -> Iterator[str]:
    now = datetime.now(UTC)
    if report.running is not None:
        yield f"Confirmed to run: {display.places(report.running) or 'nowhere'}"
    for step in report.steps:
        age = _between(step.since, now)
        state = f"open for {age}" if step.state == "open" else f"{step.state} {age} ago"
        copy = "" if step.replica is None else f" copy {step.replica}"
        what = f"plan {step.plan_id}, step {step.id}: {step.action}{copy} on {step.server}"
        yield f"  {what}: {state}{f' ({step.error})' if step.error else ''}"
    for server, until in report.avoids.items():
        where = "every server" if server == "*" else server
        yield f"It keeps off {where} for another {_between(now, until)}."


def _app_lines(report: AppReport) -> Iterator[str]:
    verdict = f"is {report.status}, since plan {report.plan_id}"
    verdict = f"would be {report.status} (dry run)" if report.dry_run else verdict
    match report.status:
        case "placed":
            yield f"{report.app} {verdict}: {display.places(report.servers or {})}"
            if report.reasons:
                yield "It stays on a draining server, as it cannot move yet:"
                yield from (f"  {display.reason_line(reason)}" for reason in report.reasons)
            if report.short:
                yield "It lacks some of its copies:"
                yield from (f"  {display.reason_line(reason)}" for reason in report.short)
        case "rejected":
            yield f"{report.app} {verdict}:"
            yield from (f"  {display.reason_line(reason)}" for reason in report.reasons)
        case "pending":
            yield f"{report.app} is requested, and waits for the next plan."
        case "withdrawn" if report.steps:
            yield f"{report.app} is withdrawn, and not yet known to have stopped."
        case "withdrawn":
            yield f"{report.app} is withdrawn. The next plan stops whatever runs of it."
    yield from _execution_lines(report)
    if request := report.request:
        priority = f", at priority {PRIORITY.of(request)}," if PRIORITY.of(request) else ""
        yield f"It earns {display.number(request.profit)}{priority} and asks for:"
        for region, demand in request.demand.items():
            amounts = ", ".join(f"{name} {format_quantity(q)}" for name, q in demand.items())
            if counts := replicas_of(request):
                least = MIN_REPLICAS.at(request, region, 1)
                amounts = f"{counts[region]:,} copies (at least {least:,}), each of {amounts}"
            yield f"  {region}: {amounts}"
        if report.outdated and report.status != "pending":
            yield "Its request has changed since the latest solve began."
    if report.asking_profit is not None:
        yield f"Its asking profit is about {display.number(report.asking_profit)}."

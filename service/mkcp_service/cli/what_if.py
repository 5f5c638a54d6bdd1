"""`mkcp what-if`: solves the daemon's inventory or a fleet file with a change, in this process."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from msgspec.structs import replace

from mkcp_service import display
from mkcp_service.cli.options import with_settings
from mkcp_service.cli.outputs import Output
from mkcp_service.cli.solve import Report
from mkcp_service.errors import InputError
from mkcp_service.fleet import (
    App,
    Fleet,
    Server,
    decode_fleet,
    decode_json,
    parse_app,
    parse_server,
    read_fleet,
)
from mkcp_service.parsing.fields import parse_list
from mkcp_service.parsing.files import joined, parse_document, read_chunks, source_name
from mkcp_service.parsing.input_limits import MAX_FILE_BYTES
from mkcp_service.parsing.selectors import Selector, parse_selector, written
from mkcp_service.planning import (
    Plan,
    PlanDifference,
    PlanOptions,
    encode_plan,
    plan_difference,
    plan_fleet,
)
from mkcp_service.rules.server_costs import cost_of, servers_in_use
from mkcp_service.seats import by_seat, is_listed, lengths
from mkcp_service.settings import HttpSettings, SolveSettings
from mkcp_service.web.client import Client
from mkcp_service.web.plan_report import plan_report

Record = TypeVar("Record", App, Server)

_MOST_LISTED = 20
_GIVEN = (
    "as JSON, or a JSON or YAML file: one or a list. One with a known id replaces that. Repeatable."
)


@with_settings
def what_if(
    http: HttpSettings,
    solve: SolveSettings,
    fleet_file: Annotated[
        Path | None,
        typer.Argument(metavar="[FLEET]", help="A fleet file, in place of the daemon's inventory."),
    ] = None,
    drain: Annotated[
        list[str] | None, typer.Option(metavar="SERVER", help="A server to empty. Repeatable.")
    ] = None,
    add_server: Annotated[
        list[str] | None, typer.Option(metavar="JSON", help=f"A server, {_GIVEN}")
    ] = None,
    add_app: Annotated[
        list[str] | None, typer.Option(metavar="JSON", help=f"An app, {_GIVEN}")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write the whole plan here.")
    ] = None,
    lose: Annotated[
        list[str] | None,
        typer.Option(metavar="SELECTOR", help="The servers to lose, such as zone=a. Repeatable."),
    ] = None,
    report: Report = None,
) -> None:
    """Show what a change would do to the running fleet. Nothing is published."""
    servers = list(_records("--add-server", add_server or [], parse_server))
    apps = list(_records("--add-app", add_app or [], parse_app))
    selectors = list(map(_selector, lose or []))
    if not (drain or servers or apps or selectors):
        raise InputError("name a change: --drain, --lose, --add-server or --add-app")

    spared = [(fleet_file, "the fleet file")]
    target = Output(output, "the plan", spared)
    page = Output(report, "the report", [*spared, (target.path, "the plan")])
    fleet, before = (
        (read_fleet(fleet_file), None) if fleet_file else _fleet_and_plan_in_force(Client(http))
    )
    for name in drain or []:
        if name not in fleet.servers and name not in {server.id for server in servers}:
            raise InputError(f"--drain: there is no server {name!r}")
    lost = _lost_servers([*fleet.servers.values(), *servers], selectors)
    if before is None:
        due = "A solve is due, so this compares with the plan that it should give."
        display.show("This compares with the plan for the file as it is." if fleet_file else due)
        fleet, before = _after_next_plan(fleet, solve.options())
    changed = _changed(fleet, servers, apps, drain or [])
    changed.servers = {name: each for name, each in changed.servers.items() if name not in lost}
    after = plan_fleet(changed, solve.options())
    if lost:
        display.show(f"Lost servers ({len(lost):,}):", *display.listing(sorted(lost), _MOST_LISTED))
    display.show(*_difference_lines(before, after, {app.id for app in apps}, lost))
    if after.server_cost is not None:
        display.show(*_cost_lines(fleet, before, after))
    if output:
        target.write(encode_plan(after))
    if report:
        page.write(plan_report(changed, after))


def _selector(text: str) -> Selector:
    try:
        is_json = text.lstrip().startswith(("{", "["))
        selector = parse_selector(
            decode_json(text.encode(errors="surrogateescape")) if is_json else text
        )
    except InputError as error:
        raise InputError(f"--lose: {error}") from None
    if selector is None:
        raise InputError("--lose: the selector is empty; name some labels, such as zone=a")
    return selector


def _lost_servers(servers: list[Server], selectors: list[Selector]) -> set[str]:
    lost = set[str]()
    for selector in selectors:
        if not (matching := [server.id for server in servers if server.matches(selector)]):
            raise InputError(f"--lose: no server matches {written(selector)!r}")
        lost.update(matching)
    return lost


def _records(flag: str, texts: list[str], parse: Callable[[object], Record]) -> Iterator[Record]:
    def parse_all(value: object) -> list[Record]:
        if isinstance(value, list):
            return parse_list(value, parse, "records", len(value))
        return [parse(value)]

    for text in texts:
        try:
            inline = text.lstrip().startswith(("{", "["))
            if inline:
                yield from parse_all(decode_json(text.encode(errors="surrogateescape")))
            else:
                raw = joined(read_chunks(text, MAX_FILE_BYTES))
                yield from parse_document(raw, source_name(text), parse_all)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None


def _fleet_and_plan_in_force(client: Client) -> tuple[Fleet, Plan | None]:
    """The plan is None unless the daemon was idle for as long as the fleet was being read."""
    status = client.status()
    fleet = decode_fleet(client.fleet_file(), "the daemon's inventory")
    later = client.status()
    is_under_way = later.dry_run or (later.steps is not None and later.steps.open > 0)
    if status.plan is None or later.plan != status.plan or later.pending or is_under_way:
        return fleet, None
    running = {app.id: app.running_on for app in fleet.apps.values() if app.running_on}
    return fleet, Plan(
        status.plan.profit, status.plan.upper_bound, status.plan.gap, running, {}, []
    )


def _after_next_plan(fleet: Fleet, options: PlanOptions) -> tuple[Fleet, Plan]:
    plan = plan_fleet(fleet, options)
    apps = {
        name: replace(a, running_on=plan.placements.get(name)) for name, a in fleet.apps.items()
    }
    return replace(fleet, apps=apps), plan


def _changed(fleet: Fleet, servers: list[Server], apps: list[App], drain: list[str]) -> Fleet:
    all_servers = fleet.servers | {server.id: server for server in servers}
    all_servers |= {name: replace(all_servers[name], state="draining") for name in drain}
    all_apps = dict(fleet.apps)
    for app in apps:
        # As with an event, a new request for a running app leaves it where it runs.
        stays = app.running_on is None and app.id in fleet.apps
        all_apps[app.id] = replace(app, running_on=fleet.apps[app.id].running_on) if stays else app
    return replace(fleet, servers=all_servers, apps=all_apps)


def _difference_lines(before: Plan, after: Plan, added: set[str], lost: set[str]) -> Iterator[str]:
    difference = plan_difference(before, after)
    yield f"Now:  {display.figures(before.profit, before.upper_bound, before.gap)}"
    yield f"Then: {display.figures(after.profit, after.upper_bound, after.gap)}"
    yield from (f"  {display.tier_line(tier)}" for tier in after.tiers[:_MOST_LISTED])
    yield f"Change in profit: {'+' * (difference.profit > 0)}{display.number(difference.profit)}"
    refused = sorted(added & after.rejected.keys() - set(difference.rejected))
    placed = sorted(difference.placed, key=lambda app: app not in added)
    sections = {
        "Placed": [f"{app}: {display.places(after.placements[app])}" for app in placed],
        "Not placed": [_rejection_line(after, app) for app in refused],
        "Evicted": [_rejection_line(after, app) for app in difference.rejected],
        "Blocked on a draining server": [
            f"{app}: " + "; ".join(map(display.reason_line, stay.reasons))
            for app, stay in after.blocked.items()
        ],
        "Short of copies": [
            f"{app}: {_count(after, app)} run; " + "; ".join(map(display.reason_line, own.reasons))
            for app, own in after.short.items()
            if _count(before, app) != _count(after, app)
        ],
        "Given more copies": [
            f"{app}: {_count(after, app)} run"
            for app in sorted(after.placements.keys() & before.placements.keys())
            if len(by_seat(after.placements[app])) > len(by_seat(before.placements[app]))
            if is_listed(after.placements[app]) and app not in after.short
        ],
        "Restarted": _move_lines(difference, lambda server: server in lost),
        "Moved": _move_lines(difference, lambda server: server not in lost),
    }
    for title, lines in sections.items():
        if lines:
            yield f"{title} ({len(lines):,}):"
            yield from display.listing(lines, _MOST_LISTED)
    if not any(sections.values()):
        yield "No app would start, stop or move."
    if down := {step.app for step in after.steps if step.downtime}:
        yield f"{len(down):,} of the moves would need downtime."
    if after.held_back:
        yield "The disruption budget holds gains back: later plans would earn more."


def _cost_lines(fleet: Fleet, before: Plan, after: Plan) -> Iterator[str]:
    assert after.server_cost is not None
    used, idle = servers_in_use(before.placements), after.idle_servers or []
    now = display.cost_line(cost_of(fleet, used), None, len(fleet.servers.keys() - used))
    then = display.cost_line(after.server_cost, after.server_cost_bound, len(idle))
    yield from (f"Servers now:  {now}", f"Servers then: {then}")
    changes = {
        "Taken into use": servers_in_use(after.placements) - used,
        "Left idle": used.intersection(idle),
    }
    for title, names in changes.items():
        if names:
            yield f"{title} ({len(names):,}):"
            yield from display.listing(sorted(names), _MOST_LISTED)


def _count(plan: Plan, app: str) -> str:
    placement = plan.placements.get(app)
    return f"{len(by_seat(placement)):,} of {sum((lengths(placement) or {}).values()):,}"


def _move_lines(difference: PlanDifference, is_from: Callable[[str], bool]) -> list[str]:
    moves = {
        app: [f"{old} -> {new}" for old, new in own.values() if is_from(old)]
        for app, own in difference.moved.items()
    }
    return [f"{app}: {', '.join(own)}" for app, own in moves.items() if own]


def _rejection_line(plan: Plan, app: str) -> str:
    rejection = plan.rejected[app]
    line = f"{app}: " + "; ".join(map(display.reason_line, rejection.reasons))
    if rejection.asking_profit is None:
        return line
    return f"{line} (asking profit about {display.number(rejection.asking_profit)})"

"""The API's lists, a page at a time. A cursor is the last item's key, so none shifts or repeats."""

from collections.abc import Callable, Mapping
from typing import TypeVar, get_args

from mkcp_service.execution.records import StepState
from mkcp_service.planning import Step
from mkcp_service.store import app_search, copies, execution, loads, plans
from mkcp_service.store.app_search import AppFilter
from mkcp_service.store.database import Database
from mkcp_service.store.loads import TENTHS, ServerLoad
from mkcp_service.summary import Summary
from mkcp_service.web.documents import AppReport, AppStatus, Page, RegionReport, StepReport
from mkcp_service.web.query import NotFoundError, Query
from mkcp_service.web.reports import report_of, step_report

Item = TypeVar("Item")

_PAGING = ("after", "limit")


def list_apps(database: Database, parameters: Mapping[str, str]) -> Page[AppReport]:
    query = Query(parameters, ["search", "status", "server", *_PAGING])
    status = query.choice("status", get_args(AppStatus))
    wanted = AppFilter(query.text("search"), status, query.text("server"))
    with database.reading() as connection:
        found = app_search.find(connection, wanted, query.text("after") or "", query.limit() + 1)
        decided = copies.current_decisions(connection, [each.app for each in found])
        solved = plans.planning_state(connection).solved_revision
    reports = [
        report_of(app, request, revision > solved, decided.get(app))
        for app, request, revision in found
    ]
    return _page(reports, query, lambda report: report.app)


def list_regions(database: Database, parameters: Mapping[str, str]) -> Page[RegionReport]:
    query = Query(parameters, _PAGING)
    with database.reading() as connection:
        summary, server_counts = plans.latest_summary(connection), loads.server_counts(connection)
    regions = {
        name: RegionReport(name, resources, {}, [0] * TENTHS)
        for name, resources in sorted(summary.regions.items() if summary else ())
        if name > (query.text("after") or "")
    }
    for name, state, tenth, servers in server_counts:
        if region := regions.get(name):
            region.servers[state] = region.servers.get(state, 0) + servers
            region.fullness[tenth] += servers
    return _page(list(regions.values()), query, lambda region: region.region)


def list_servers(database: Database, parameters: Mapping[str, str]) -> Page[ServerLoad]:
    query = Query(parameters, ["region", *_PAGING])
    region, after = query.text("region"), query.text("after") or ""
    with database.reading() as connection:
        servers = loads.in_order(connection, region, after, query.limit() + 1)
    return _page(servers, query, lambda server: server.id)


def list_plans(database: Database, parameters: Mapping[str, str]) -> Page[Summary]:
    query = Query(parameters, _PAGING)
    with database.reading() as connection:
        summaries = plans.summaries(connection, query.limit() + 1, query.number("after"))
    return _page(summaries, query, lambda summary: summary.plan_id)


def list_steps(database: Database, parameters: Mapping[str, str]) -> Page[Step]:
    query = Query(parameters, ["plan", *_PAGING])
    plan_id, skipped = query.number("plan"), query.number("after") or 0
    with database.reading() as connection:
        steps = plans.first_steps(connection, plan_id)
    if steps is None and plan_id is not None:
        raise NotFoundError(f"the database holds no plan {plan_id}")
    return _page((steps or [])[skipped:], query, lambda _: skipped + query.limit())


def list_open_steps(database: Database, parameters: Mapping[str, str]) -> Page[StepReport]:
    query = Query(parameters, ["state", *_PAGING])
    state, after = query.choice("state", get_args(StepState)), query.text("after") or ""
    with database.reading() as connection:
        steps = execution.current_steps(connection, state, after, query.limit() + 1)
    page = _page(steps, query, lambda step: execution.cursor_of(step.key))
    return Page(list(map(step_report, page.items)), page.next)


def _page(items: list[Item], query: Query, cursor_of: Callable[[Item], object]) -> Page[Item]:
    """`items` go past the limit if there is a next page."""
    shown = items[: query.limit()]
    return Page(shown, str(cursor_of(shown[-1])) if len(items) > len(shown) else None)

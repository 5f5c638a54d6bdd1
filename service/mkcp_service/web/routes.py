"""What each path answers."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

import msgspec
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from mkcp_service.errors import InputError
from mkcp_service.fleet import encode_fleet
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.web import listings, reports
from mkcp_service.web.metrics import Metrics
from mkcp_service.web.page import fleet_page
from mkcp_service.web.query import NotFoundError
from mkcp_service.web.reports import DaemonView
from mkcp_service.web.state_metrics import StateCollector

log = logging.getLogger(__name__)

#: Probes carry no token, so these paths give away no detail.
OPEN_PATHS = ("/healthz", "/readyz")

Parameters = Mapping[str, str]
_TEXT = "text/plain; charset=utf-8"


class Response(NamedTuple):
    body: bytes
    content_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK
    security_policy: str = "default-src 'none'; frame-ancestors 'none'"


def error_response(status: HTTPStatus, message: str) -> Response:
    return Response(msgspec.json.encode({"error": message}), status=status)


def unauthorised_response(path: str) -> Response:
    """A browser cannot send a token unasked, so it gets the page, which asks for one."""
    if path == "/":
        return _page_response({})._replace(status=HTTPStatus.UNAUTHORIZED)
    return error_response(HTTPStatus.UNAUTHORIZED, "send the daemon's bearer token")


def _page_response(_: Parameters) -> Response:
    page = fleet_page()
    return Response(page.html, "text/html; charset=utf-8", security_policy=page.security_policy)


class Routes:
    def __init__(self, view: DaemonView, metrics: Metrics) -> None:
        self._view, self._registry = view, metrics.registry
        self._registry.register(StateCollector(view))
        self._handlers: dict[str, Callable[[Parameters], Response]] = {
            "/": _page_response,
            "/healthz": self._health,
            "/readyz": self._readiness,
            "/metrics": self._metrics,
            "/api/status": self._status,
            "/api/app": self._app,
            "/api/fleet": self._fleet,
            "/api/apps": partial(self._list, listings.list_apps),
            "/api/regions": partial(self._list, listings.list_regions),
            "/api/servers": partial(self._list, listings.list_servers),
            "/api/plans": partial(self._list, listings.list_plans),
            "/api/steps": partial(self._list, listings.list_steps),
            "/api/execution": partial(self._list, listings.list_open_steps),
        }

    def answer(self, path: str, query: Parameters) -> Response:
        if path not in self._handlers:
            return error_response(HTTPStatus.NOT_FOUND, f"try {', '.join(self._handlers)}")
        try:
            return self._handlers[path](query)
        except NotFoundError as error:
            return error_response(HTTPStatus.NOT_FOUND, str(error))
        except InputError as error:
            return error_response(HTTPStatus.BAD_REQUEST, str(error))
        except DatabaseError:
            return error_response(HTTPStatus.SERVICE_UNAVAILABLE, "the database is unavailable")
        except Exception:
            log.exception("cannot answer %s", path)
            return error_response(HTTPStatus.INTERNAL_SERVER_ERROR, "see the daemon's log")

    def _health(self, _: Parameters) -> Response:
        # An outage elsewhere is no reason for a restart, and the daemon exits if a task is lost.
        return Response(b"ok\n", _TEXT)

    def _readiness(self, _: Parameters) -> Response:
        if waiting := [task for task, problem in self._view.problems().items() if problem]:
            body = f"not ready: {', '.join(waiting)}\n".encode()
            return Response(body, _TEXT, HTTPStatus.SERVICE_UNAVAILABLE)
        return Response(b"ready\n", _TEXT)

    def _metrics(self, _: Parameters) -> Response:
        return Response(generate_latest(self._registry), CONTENT_TYPE_PLAIN_0_0_4)

    def _status(self, _: Parameters) -> Response:
        return Response(msgspec.json.encode(reports.status(self._view)))

    def _app(self, query: Parameters) -> Response:
        # In the query, not the path, where clients and proxies would tidy ids such as "..".
        if not query.get("id"):
            raise InputError("name an app: /api/app?id=ID")
        if report := reports.app_report(self._view, query["id"]):
            return Response(msgspec.json.encode(report))
        raise NotFoundError(f"there is no app {query['id']!r}")

    def _list(
        self, listing: Callable[[Database, Parameters], object], query: Parameters
    ) -> Response:
        return Response(msgspec.json.encode(listing(self._view.database, query)))

    def _fleet(self, _: Parameters) -> Response:
        return Response(encode_fleet(reports.current_fleet(self._view)))

"""The HTTP server: GET and HEAD only, behind an optional bearer token."""

import hmac
import logging
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from mkcp_service.errors import MkcpError
from mkcp_service.settings import HttpSettings
from mkcp_service.web.routes import (
    OPEN_PATHS,
    Response,
    Routes,
    error_response,
    unauthorised_response,
)

log = logging.getLogger(__name__)


@contextmanager
def serve_http(settings: HttpSettings, routes: Routes) -> Iterator[str]:
    """Serves in the background, and gives the address that it listens on."""
    host, port = settings.host_and_port()
    try:
        server = _Server(host, port, routes, settings.http_token)
    except OSError as error:
        raise MkcpError(f"cannot listen on {settings.http_address}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], name="http", daemon=True).start()
        try:
            yield f"{f'[{host}]' if ':' in host else host}:{server.server_address[1]}"
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: Routes, token: str | None) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes, self.token = routes, token
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # do not log clients that disconnect
            log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 60

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if path in OPEN_PATHS or self._authorised():
            self._send(self.server.routes.answer(path, dict(parse_qsl(query))))
        else:
            self._send(unauthorised_response(path), {"WWW-Authenticate": "Bearer"})

    def do_POST(self) -> None:
        refusal = error_response(HTTPStatus.METHOD_NOT_ALLOWED, "changes come only as events")
        self._send(refusal, {"Allow": "GET, HEAD"})

    do_HEAD = do_GET  # noqa: N815
    do_PUT = do_PATCH = do_DELETE = do_POST  # noqa: N815

    def _authorised(self) -> bool:
        if self.server.token is None:
            return True
        scheme, _, given = self.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(), self.server.token.encode())
        return matches and scheme.lower() == "bearer"

    def _send(self, response: Response, headers: dict[str, str] | None = None) -> None:
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", response.security_policy)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    def version_string(self) -> str:
        return "mkcp"

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)

"""An OAuth 2.0 token server on loopback, which also tells the gateway what a token is worth."""

import base64
import json
import secrets
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from mkcp_service.demo.processes import HOST

CLIENT, SECRET = "planner", "oauth-s3cret"


class Issuer(ThreadingHTTPServer):
    def __init__(self, lifetime, tls):
        super().__init__((HOST, 0), _Request)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        # No two tests share a URL, and so none finds another's token in the client's cache.
        scheme = "https" if tls else "http"
        self.url = f"{scheme}://{HOST}:{self.server_address[1]}/{secrets.token_hex(4)}"
        self.lifetime = lifetime
        self.expiries = {}  # by token
        self.forms = []  # of the requests
        self.instead = None  # a status and a body, to answer with in place of a token
        self.logins = []  # each token that the broker was shown, with its extensions

    def seconds_left(self, token, extensions):
        self.logins.append((token, extensions))
        return self.expiries.get(token, 0) - time.monotonic()


@contextmanager
def token_server(lifetime=3600, tls=None):
    with Issuer(lifetime, tls) as issuer:
        threading.Thread(target=issuer.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield issuer
        finally:
            issuer.shutdown()


class _Request(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.forms.append(form)
        status, body = self.server.instead or self._grant(form)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())

    def _grant(self, form):
        login = base64.b64encode(f"{CLIENT}:{SECRET}".encode()).decode()
        if self.headers["Authorization"] != f"Basic {login}":
            return 401, '{"error": "invalid_client"}'
        if form.get("grant_type") != "client_credentials":
            return 400, '{"error": "unsupported_grant_type"}'
        token, lifetime = secrets.token_urlsafe(150), self.server.lifetime
        self.server.expiries[token] = time.monotonic() + lifetime
        grant = {"access_token": token, "token_type": "Bearer", "expires_in": lifetime}
        return 200, json.dumps(grant)

    def log_message(self, *_):
        pass

"""Asks a running daemon."""

from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from typing import TypeVar
from urllib.parse import urlencode

import msgspec

from mkcp_service.errors import InputError, MkcpError
from mkcp_service.settings import HttpSettings
from mkcp_service.web.documents import AppReport, Status

Document = TypeVar("Document")

_TIMEOUT_SECONDS = 300  # exporting a million apps takes a while
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Client:
    def __init__(self, settings: HttpSettings) -> None:
        self._settings = settings

    def status(self) -> Status:
        return self._document("/api/status", Status)

    def app(self, app: str) -> AppReport:
        return self._document(f"/api/app?{urlencode({'id': app}, errors='replace')}", AppReport)

    def fleet_file(self) -> bytes:
        return self._get("/api/fleet")

    def _document(self, path: str, kind: type[Document]) -> Document:
        try:
            return msgspec.json.decode(self._get(path), type=kind)
        except msgspec.DecodeError as error:
            raise self._stranger(str(error)) from None

    def _get(self, path: str) -> bytes:
        host, port = self._settings.host_and_port()
        token = self._settings.http_token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        connection = HTTPConnection(_LOOPBACK_OF.get(host, host), port, timeout=_TIMEOUT_SECONDS)
        try:
            with closing(connection):
                connection.request("GET", path, headers=headers)
                response = connection.getresponse()
                body = response.read()
        except (OSError, HTTPException) as error:
            raise MkcpError(
                f"no answer from {self._settings.http_address} ({error}). Is mkcp serve running "
                "there? Set --http-address or MKCP_HTTP_ADDRESS"
            ) from None
        if response.status != HTTPStatus.OK:
            raise self._refusal(response.status, body)
        return body

    def _refusal(self, status: int, body: bytes) -> MkcpError:
        if status == HTTPStatus.UNAUTHORIZED:
            return InputError("the daemon wants its token: set --http-token or MKCP_HTTP_TOKEN")
        try:
            message = msgspec.json.decode(body, type=dict[str, str])["error"]
        except (msgspec.DecodeError, KeyError):
            return self._stranger(f"status {status}")
        return InputError(message) if status < 500 else MkcpError(message)

    def _stranger(self, detail: str) -> MkcpError:
        return MkcpError(f"{self._settings.http_address} does not answer as mkcp does: {detail}")

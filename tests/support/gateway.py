"""Stands in front of the local broker, to add what that lacks: TLS, a login, and faults."""

import base64
import hashlib
import hmac
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

from mkcp_service.demo.processes import HOST

USER, PASSWORD = "planner", "kafka-s3cret"

_API_VERSIONS, _SASL_HANDSHAKE, _SASL_AUTHENTICATE = 18, 17, 36
_AUTHENTICATION_FAILED = 58
_SALT, _ITERATIONS = b"salt", 64


class NoAnswer(Exception):  # noqa: N818
    """An edit raises it to leave a request unanswered, and its connection open."""


@contextmanager
def silent_broker():
    """Gives an address where connections are accepted, and nothing is ever said."""
    with socket.create_server((HOST, 0), backlog=512) as listener:
        yield f"{HOST}:{listener.getsockname()[1]}"


@contextmanager
def gateway(broker_port, tls=None, mechanism=None, edits=None, issuer=None):
    """Gives its address. The broker's answers name the gateway, so no client goes around it.

    `edits` maps a request's class to a function that may change the decoded response. It can be
    changed while the gateway runs. `issuer` judges the tokens of OAUTHBEARER.
    """
    with ThreadingTCPServer((HOST, 0), _Connection) as server:
        server.daemon_threads, server.block_on_close = True, False
        server.broker_port, server.tls, server.mechanism = broker_port, tls, mechanism
        server.edits, server.issuer = {} if edits is None else edits, issuer
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"{HOST}:{server.server_address[1]}"
        finally:
            server.shutdown()


class _Connection(BaseRequestHandler):
    def handle(self):
        with suppress(OSError, EOFError):
            tls = self.server.tls
            client = tls.wrap_socket(self.request, server_side=True) if tls else self.request
            with client, socket.create_connection((HOST, self.server.broker_port)) as broker:
                self._relay(client, broker)

    def _relay(self, client, broker):
        theirs, ours = (
            HOST.encode() + struct.pack(">i", port)
            for port in (self.server.broker_port, self.server.server_address[1])
        )
        logged_in = self.server.mechanism is None
        while True:
            request = _read_frame(client)
            (api,) = struct.unpack_from(">h", request)
            if api == _SASL_HANDSHAKE:
                name = self.server.mechanism.encode()
                _write_frame(client, request[4:8] + struct.pack(">hih", 0, 1, len(name)) + name)
                logged_in = self._log_in(client)
            elif logged_in or api == _API_VERSIONS:
                _write_frame(broker, request)
                try:
                    response = self._edited(request, _read_frame(broker).replace(theirs, ours))
                except NoAnswer:
                    while client.recv(65536):
                        pass
                    return
                _write_frame(client, response)
            else:
                return

    def _edited(self, request, response):
        api, version = struct.unpack_from(">hh", request)
        for kind, edit in list(self.server.edits.items()):
            if api == kind.API_KEY:
                asked = kind.decode(request, version, header=True)
                answer = asked.header.get_response_class().decode(response, version, header=True)
                edit(asked, answer)
                return bytes(answer.encode(header=True))
        return response

    def _check_bearer(self, client, request, message):
        """RFC 7628. The client is told to log in again before the token expires."""
        fields = dict(each.split("=", 1) for each in message.decode().split("\x01")[1:] if each)
        seconds = self.server.issuer.seconds_left(
            fields.pop("auth").removeprefix("Bearer "), fields
        )
        if seconds > 0:
            _answer(client, request, 0, b"", seconds)
        else:
            _answer(client, request, 0, b'{"status":"invalid_token"}')
            _answer(client, _read_token(client)[0], _AUTHENTICATION_FAILED, b"")
        return seconds > 0

    def _log_in(self, client):
        request, token = _read_token(client)
        if self.server.mechanism == "OAUTHBEARER":
            return self._check_bearer(client, request, token)
        if self.server.mechanism == "PLAIN":
            good, last_word = token.split(b"\0")[1:] == [USER.encode(), PASSWORD.encode()], b""
        else:
            first = token.removeprefix(b"n,,")
            user, nonce = first.split(b",")
            challenge = b"%sx,s=%s,i=%d" % (nonce, base64.b64encode(_SALT), _ITERATIONS)
            _answer(client, request, 0, challenge)
            request, token = _read_token(client)
            final, _, proof = token.partition(b",p=")
            expected, last_word = _scram(
                self.server.mechanism, b",".join([first, challenge, final])
            )
            good = user == b"n=" + USER.encode() and proof == expected
        _answer(client, request, 0 if good else _AUTHENTICATION_FAILED, last_word if good else b"")
        return good


def _scram(mechanism, conversation):
    """RFC 5802: the proof that the client owes, and the server's own."""
    digest = f"sha{mechanism[-3:]}"
    salted = hashlib.pbkdf2_hmac(digest, PASSWORD.encode(), _SALT, _ITERATIONS)
    client_key = hmac.digest(salted, b"Client Key", digest)
    signature = hmac.digest(hashlib.new(digest, client_key).digest(), conversation, digest)
    proof = bytes(a ^ b for a, b in zip(client_key, signature, strict=True))
    ours = hmac.digest(hmac.digest(salted, b"Server Key", digest), conversation, digest)
    return base64.b64encode(proof), b"v=" + base64.b64encode(ours)


def _read_token(client):
    request = _read_frame(client)
    api, version, _, client_id_length = struct.unpack_from(">hhih", request)
    assert api == _SASL_AUTHENTICATE
    body = request[10 + client_id_length :]
    if version < 2:
        return request, body[4:]
    return request, body[3 if body[1] & 0x80 else 2 : -1]  # between tags, after a varint length


def _answer(client, request, error, token, seconds=0):
    (version,) = struct.unpack_from(">h", request, 2)
    lifetime = struct.pack(">q", int(1000 * seconds)) if version else b""
    if version < 2:
        body = struct.pack(">hhi", error, -1, len(token)) + token + lifetime
    else:
        body = struct.pack(">bhbB", 0, error, 0, len(token) + 1) + token + lifetime + b"\0"
    _write_frame(client, request[4:8] + body)


def _read_frame(connection):
    (size,) = struct.unpack(">i", _read(connection, 4))
    if not 0 < size < 2**24:  # a TLS greeting on a plain port, or the reverse
        raise EOFError
    return _read(connection, size)


def _read(connection, size):
    data = b""
    while len(data) < size:
        if not (chunk := connection.recv(size - len(data))):
            raise EOFError
        data += chunk
    return data


def _write_frame(connection, frame):
    connection.sendall(struct.pack(">i", len(frame)) + frame)

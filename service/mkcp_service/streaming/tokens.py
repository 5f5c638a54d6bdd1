"""Bearer tokens for SASL OAUTHBEARER. All clients of a process share one, renewed ahead of time."""

import logging
import math
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from kafka.errors import SaslAuthenticationFailedError
from kafka.net.sasl.oauth import AbstractTokenProvider

from mkcp_service.redaction import keep_rotating_secret
from mkcp_service.settings import KafkaSettings

log = logging.getLogger(__name__)

# A connection logs in again when 85% of its token's life is gone, and must find a new one then.
_RENEW_AT = 0.7
_UNSTATED_LIFETIME = 60.0
_RETRY_SECONDS = 1.0
_creating = threading.Lock()


class NoTokenError(SaslAuthenticationFailedError):  # type: ignore[misc]
    """It is raised in the client's network thread, which survives only the library's errors."""

    def __str__(self) -> str:
        return str(self.args[0])


class Grant(NamedTuple):
    token: str
    seconds: float


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, fetch: Callable[[], Grant], extensions: dict[str, str]) -> None:
        self._fetch, self._extensions = fetch, extensions
        self._fetching = threading.Lock()
        self._token, self._expiry = "", -math.inf
        self._failure, self._next_try = "", -math.inf
        self._renewal: threading.Timer | None = None

    def token(self) -> str:
        """Waits for the issuer only if no valid token is at hand."""
        if time.monotonic() >= self._expiry:
            with self._fetching:
                if time.monotonic() >= max(self._expiry, self._next_try):
                    self._obtain()
                if self._failure:
                    raise NoTokenError(self._failure)
        return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def discard(self) -> None:
        """For a token that the broker has refused: it may have been revoked."""
        self._expiry = -math.inf

    def _obtain(self) -> None:
        asked_at = time.monotonic()
        try:
            grant = self._fetch()
        except NoTokenError as error:
            self._failure, self._next_try = str(error), time.monotonic() + _RETRY_SECONDS
        else:
            keep_rotating_secret(grant.token)
            self._token, self._expiry, self._failure = grant.token, asked_at + grant.seconds, ""
            self._renew_in(_RENEW_AT * grant.seconds)

    def _renew_in(self, seconds: float) -> None:
        if self._renewal:
            self._renewal.cancel()
        self._renewal = threading.Timer(max(_RETRY_SECONDS, seconds), self._renew)
        self._renewal.daemon = True
        self._renewal.start()

    def _renew(self) -> None:
        with self._fetching:
            failed_before = bool(self._failure)
            self._obtain()
            if self._failure and (left := self._expiry - time.monotonic()) > 0:
                if not failed_before:
                    log.warning("%s; the token at hand lasts %.0f s more", self._failure, left)
                self._renew_in(left / 10)


def tokens_for(settings: KafkaSettings) -> Tokens | None:
    if settings.kafka_sasl_mechanism != "OAUTHBEARER":
        return None
    with _creating:
        return _shared_tokens(settings)


@cache
def _shared_tokens(settings: KafkaSettings) -> Tokens:
    fetch = _sign_for_msk if settings.kafka_aws_region else _ask_token_server
    return Tokens(partial(fetch, settings), settings.oauth_extensions())


def _ask_token_server(settings: KafkaSettings) -> Grant:
    """OAuth 2.0's client credentials grant."""
    from authlib.integrations.requests_client import OAuth2Session  # slow to load

    url, authorities = settings.kafka_oauth_token_url, settings.kafka_oauth_ca_file
    client = settings.kafka_oauth_client_id, settings.kafka_oauth_client_secret
    audience = {"audience": settings.kafka_oauth_audience} if settings.kafka_oauth_audience else {}
    try:
        with OAuth2Session(*client, scope=settings.kafka_oauth_scope) as session:
            answer = session.fetch_token(
                url,
                grant_type="client_credentials",
                timeout=settings.kafka_request_timeout,
                verify=str(authorities) if authorities else True,
                allow_redirects=False,
                **audience,
            )
        token = answer.get("access_token")
        seconds = float(answer.get("expires_in") or _UNSTATED_LIFETIME)
    except Exception as error:  # Authlib lets through those of requests and of the JSON parser
        raise NoTokenError(f"no token from {url}: {error}") from None
    if not token or not isinstance(token, str):
        raise NoTokenError(f"no token from {url}: its answer has no access_token")
    return Grant(token, min(seconds, 86400))


def _sign_for_msk(settings: KafkaSettings) -> Grant:
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

    try:
        token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(settings.kafka_aws_region)
    except Exception as error:
        # The signer does not check that the credential chain found anything.
        cause = "no AWS credentials were found" if isinstance(error, AttributeError) else error
        raise NoTokenError(f"no token for MSK: {cause}") from None
    return Grant(token, expiry_ms / 1000 - time.time())

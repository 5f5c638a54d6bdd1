"""kafka-python's clients, configured alike and always closed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import AuthorizationError, KafkaError, TopicAuthorizationFailedError
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from mkcp_service.errors import MkcpError
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.connections import Connections, is_login
from mkcp_service.streaming.tokens import NoTokenError, tokens_for

_CLOSE_TIMEOUT_MS = 1_000


class BrokerError(MkcpError):
    """Kafka cannot be reached, or refuses a request."""


class AccessError(BrokerError):
    """We cannot log in, or lack a permission."""


@contextmanager
def open_admin(settings: KafkaSettings) -> Iterator[KafkaAdminClient]:
    with _connect(KafkaAdminClient, "describe", settings) as admin:
        yield admin


@contextmanager
def open_consumer(settings: KafkaSettings, **options: Any) -> Iterator[KafkaConsumer]:
    defaults = {
        "enable_auto_commit": False,
        "metrics_enabled": False,
        "fetch_max_bytes": 8 * 2**20,
        "fetch_max_wait_ms": 200,
    }
    with _connect(KafkaConsumer, "read", settings, **defaults | options) as consumer:
        try:
            yield consumer
        finally:
            with suppress(KafkaError):
                consumer.close(autocommit=False, timeout_ms=_CLOSE_TIMEOUT_MS)


@contextmanager
def open_producer(settings: KafkaSettings) -> Iterator[KafkaProducer]:
    """An idempotent producer: its retries neither repeat nor reorder records."""
    timeout_ms = _request_timeout_ms(settings)
    options = {
        "metrics_enabled": False,
        "batch_size": 256 * 2**10,
        "linger_ms": 20,
        "max_block_ms": timeout_ms,
        "delivery_timeout_ms": timeout_ms + 5_000,
    }
    with _connect(KafkaProducer, "write", settings, **options) as producer:
        try:
            yield producer
        finally:
            try:
                producer.close(timeout=_CLOSE_TIMEOUT_MS / 1000)
            except KafkaError:
                # With records pending, `close` raises and leaves its thread to send them later.
                sender = producer._sender  # noqa: SLF001 (no public call stops the thread)
                sender.force_close()
                sender.join(_CLOSE_TIMEOUT_MS / 1000)


@contextmanager
def _connect(
    make: Callable[..., Any], purpose: str, settings: KafkaSettings, **options: Any
) -> Iterator[Any]:
    tokens = tokens_for(settings)
    connections: Connections | None = None
    client = None
    with ExitStack() as cleanup:

        def network(**config: Any) -> KafkaNetClient:
            nonlocal connections
            selector = NetworkSelector(**config)
            connections = Connections(selector, **config)
            # A client whose constructor fails leaves its thread and sockets open: close them here.
            made = KafkaNetClient(selector, connections)
            cleanup.callback(made.close)
            return made

        try:
            if tokens:
                tokens.token()  # here, so that the issuer's time is not taken from the brokers'
            client = make(kafka_client=network, **_common_options(settings), **options)
            yield client
        except KafkaError as error:
            failure = connections.last_failure if connections else None
            cause = failure if failure and (not client or is_login(failure)) else error
            if tokens and is_login(cause):
                tokens.discard()
            raise _explained(
                cause, settings.kafka_bootstrap, purpose if client else None
            ) from error


def _explained(error: Exception, brokers: str, purpose: str | None) -> BrokerError:
    """`purpose` is None if the client did not get as far as connecting."""
    if isinstance(error, NoTokenError):
        return AccessError(f"cannot log in to {brokers}: {error}")
    if is_login(error):
        return AccessError(f"{brokers} refuses the login: {error}")
    if isinstance(error, TopicAuthorizationFailedError):
        named = error.args[0] if error.args else "?"  # one name, or a set of them
        topics = ", ".join(sorted(named)) if isinstance(named, set) else named
        return AccessError(f"permission refused: may not {purpose} the topic {topics}")
    if isinstance(error, AuthorizationError):
        return AccessError(f"permission refused: {error}")
    return BrokerError(
        f"{brokers}: {error}" if purpose else f"cannot connect to {brokers}: {error}"
    )


def _request_timeout_ms(settings: KafkaSettings) -> int:
    return round(1000 * settings.kafka_request_timeout)


def _common_options(settings: KafkaSettings) -> dict[str, Any]:
    timeout_ms = _request_timeout_ms(settings)
    return {
        "bootstrap_servers": settings.brokers,
        "client_id": "mkcp",
        # Shorter than a request's, as a cluster that is down takes all of it to be reported.
        "bootstrap_timeout_ms": min(timeout_ms, max(3_000, 0.3 * timeout_ms)),
        "request_timeout_ms": timeout_ms,
        "reconnect_backoff_max_ms": 1_000,
        "metadata_max_age_ms": 30_000,
        "security_protocol": settings.kafka_security_protocol,
        "ssl_context": settings.tls_context(),
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password,
        "sasl_oauth_token_provider": tokens_for(settings),
    }

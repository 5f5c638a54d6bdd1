"""kafka-python's clients, configured alike and always closed."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError
from kafka.net.compat import KafkaNetClient

from mkcp_service.errors import MkcpError
from mkcp_service.settings import KafkaSettings

REQUEST_TIMEOUT_MS = 10_000
DELIVERY_TIMEOUT_MS = 15_000
_BOOTSTRAP_TIMEOUT_MS = 3_000
_CLOSE_TIMEOUT_MS = 1_000


class BrokerError(MkcpError):
    """Kafka cannot be reached, or refuses a request."""


@contextmanager
def open_admin(settings: KafkaSettings) -> Iterator[KafkaAdminClient]:
    with _connect(KafkaAdminClient, settings) as admin:
        yield admin


@contextmanager
def open_consumer(settings: KafkaSettings, **options: Any) -> Iterator[KafkaConsumer]:
    defaults = {
        "enable_auto_commit": False,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "fetch_max_bytes": 8 * 2**20,
        "fetch_max_wait_ms": 200,
    }
    with _connect(KafkaConsumer, settings, **defaults | options) as consumer:
        try:
            yield consumer
        finally:
            with suppress(KafkaError):
                consumer.close(autocommit=False, timeout_ms=_CLOSE_TIMEOUT_MS)


@contextmanager
def open_producer(settings: KafkaSettings) -> Iterator[KafkaProducer]:
    """An idempotent producer: its retries neither repeat nor reorder records."""
    options = {
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "batch_size": 256 * 2**10,
        "linger_ms": 20,
        "max_block_ms": REQUEST_TIMEOUT_MS,
        "delivery_timeout_ms": DELIVERY_TIMEOUT_MS,
    }
    with _connect(KafkaProducer, settings, **options) as producer:
        try:
            yield producer
        finally:
            try:
                producer.close(timeout=_CLOSE_TIMEOUT_MS / 1000)
            except KafkaError:
                # With records pending, `close` raises and leaves its thread to send them later.
                producer._sender.force_close()
                producer._sender.join(_CLOSE_TIMEOUT_MS / 1000)


@contextmanager
def _connect(make: Callable[..., Any], settings: KafkaSettings, **options: Any) -> Iterator[Any]:
    with ExitStack() as cleanup:

        def network(**config: Any) -> KafkaNetClient:
            # A client whose constructor fails leaves its thread and sockets open: close them here.
            client = KafkaNetClient(**config)
            cleanup.callback(client.close)
            return client

        _last_failure.text = ""
        try:
            client = make(kafka_client=network, **_common_options(settings), **options)
        except KafkaError as error:
            cause = _last_failure.text or error
            raise BrokerError(f"cannot connect to {settings.kafka_bootstrap}: {cause}") from error
        try:
            yield client
        except KafkaError as error:
            raise BrokerError(f"{settings.kafka_bootstrap}: {error}") from error


def _common_options(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": settings.brokers,
        "client_id": "mkcp",
        "bootstrap_timeout_ms": _BOOTSTRAP_TIMEOUT_MS,
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1_000,
        "metadata_max_age_ms": 30_000,
        "security_protocol": settings.kafka_security_protocol,
        "ssl_context": settings.tls_context(),
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password,
    }


class _LastFailure(logging.Handler):
    """kafka-python raises only a time-out; the refused login or certificate is in its log."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "kafka.net.manager" and isinstance(record.args, tuple):
            for argument in record.args:
                if isinstance(argument, Exception) and not isinstance(argument, KafkaTimeoutError):
                    self.text = str(argument)


_last_failure = _LastFailure()
logging.getLogger("kafka").addHandler(_last_failure)

"""Where Kafka is, and how to log in to it."""

import re
import ssl
from dataclasses import dataclass
from pathlib import Path

from mkcp_service.messages import Channel
from mkcp_service.redaction import keep_secret
from mkcp_service.settings.fields import check_choice, refused, setting

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_SASL_FIELDS = ("kafka_sasl_mechanism", "kafka_username", "kafka_password")
_TLS_FIELDS = ("kafka_ca_file", "kafka_cert_file", "kafka_key_file", "kafka_key_password")
_BROKER = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?")
_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")


@dataclass(frozen=True)
class KafkaSettings:
    kafka_bootstrap: str = setting("127.0.0.1:9092", "Brokers, as HOST:PORT with commas between.")
    topic_prefix: str = setting("mkcp", "Names the topics: PREFIX.events and so on.")
    kafka_security_protocol: str = setting("PLAINTEXT", f"One of {', '.join(_PROTOCOLS)}.")
    kafka_sasl_mechanism: str | None = setting(None, f"One of {', '.join(_MECHANISMS)}.")
    kafka_username: str | None = setting(None, "The SASL user.")
    kafka_password: str | None = setting(None, "The SASL password.", secret=True)
    kafka_ca_file: Path | None = setting(None, "Authorities to trust, in place of the system's.")
    kafka_cert_file: Path | None = setting(None, "A client certificate, in PEM.")
    kafka_key_file: Path | None = setting(None, "Its private key, if that is a separate file.")
    kafka_key_password: str | None = setting(None, "The private key's password.", secret=True)

    def __post_init__(self) -> None:
        keep_secret(self.kafka_password)
        keep_secret(self.kafka_key_password)
        for broker in self.brokers:
            if not (match := _BROKER.fullmatch(broker)) or int(match[1] or 0) > 65535:
                raise refused("kafka_bootstrap", "write each broker as HOST:PORT, with no scheme")
        if not _PREFIX.fullmatch(self.topic_prefix):
            raise refused("topic_prefix", "use up to 200 letters, digits, dots, _ and -")
        check_choice("kafka_security_protocol", self.kafka_security_protocol, _PROTOCOLS)
        self._check_sasl()
        self._refuse_unless_protocol_has("SSL", _TLS_FIELDS)
        self.tls_context()

    @property
    def brokers(self) -> list[str]:
        return [broker.strip() for broker in self.kafka_bootstrap.split(",")]

    def topic(self, channel: Channel) -> str:
        return f"{self.topic_prefix}.{channel}"

    def tls_context(self) -> ssl.SSLContext | None:
        """Reads the files anew, so that a reconnection picks up a renewed certificate."""
        if "SSL" not in self.kafka_security_protocol:
            return None
        try:
            context = ssl.create_default_context(cafile=self.kafka_ca_file)
        except OSError as error:
            raise refused("kafka_ca_file", f"cannot load {self.kafka_ca_file}: {error}") from None
        if self.kafka_cert_file:
            try:
                # With no password at all, OpenSSL would prompt for one.
                password = self.kafka_key_password or ""
                context.load_cert_chain(self.kafka_cert_file, self.kafka_key_file, password)
            except OSError as error:
                cause = f"cannot load it with its key and the key's password: {error}"
                raise refused("kafka_cert_file", cause) from None
        elif self.kafka_key_file:
            raise refused("kafka_cert_file", "is needed with a private key")
        return context

    def _check_sasl(self) -> None:
        self._refuse_unless_protocol_has("SASL", _SASL_FIELDS)
        if "SASL" in self.kafka_security_protocol:
            for name in _SASL_FIELDS:
                if not getattr(self, name):
                    raise refused(name, f"is needed with {self.kafka_security_protocol}")
            check_choice("kafka_sasl_mechanism", self.kafka_sasl_mechanism, _MECHANISMS)

    def _refuse_unless_protocol_has(self, part: str, names: tuple[str, ...]) -> None:
        protocol = self.kafka_security_protocol
        for name in names:
            if getattr(self, name) and part not in protocol:
                choices = " or ".join(choice for choice in _PROTOCOLS if part in choice)
                raise refused(name, f"{protocol} would ignore it; set the protocol to {choices}")

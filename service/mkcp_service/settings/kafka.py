"""Where Kafka is, and how to log in to it."""

import importlib.util
import re
import ssl
from dataclasses import dataclass
from pathlib import Path

from mkcp_service.messages import Channel
from mkcp_service.redaction import keep_secret
from mkcp_service.settings.fields import check_choice, refused, setting

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_PASSWORD_FIELDS = ("kafka_username", "kafka_password")
_CLIENT_FIELDS = ("kafka_oauth_token_url", "kafka_oauth_client_id", "kafka_oauth_client_secret")
_OAUTH_FIELDS = (
    *_CLIENT_FIELDS,
    *("kafka_oauth_scope", "kafka_oauth_audience", "kafka_oauth_extensions", "kafka_oauth_ca_file"),
)
_LOGIN_FIELDS = (*_PASSWORD_FIELDS, *_OAUTH_FIELDS, "kafka_aws_region")
_TLS_FIELDS = ("kafka_ca_file", "kafka_cert_file", "kafka_key_file", "kafka_key_password")
_BROKER = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?")
_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")
_TOKEN_URL = re.compile(r"https?://[^\s/@?#]+(?:[/?][^\s#]*)?")
_EXTENSION = re.compile(r"(?!auth=)([A-Za-z]+)=([ -~]+)")  # RFC 7628
_AWS_REGION = re.compile(r"[a-z]+(?:-[a-z]+)+-\d+")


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
    kafka_request_timeout: float = setting(10.0, "Seconds that a broker may take to answer.")
    kafka_oauth_token_url: str | None = setting(None, "Where OAUTHBEARER gets its tokens.")
    kafka_oauth_client_id: str | None = setting(None, "The OAuth client.")
    kafka_oauth_client_secret: str | None = setting(None, "Its secret.", secret=True)
    kafka_oauth_scope: str | None = setting(None, "Scopes to ask for, with spaces between.")
    kafka_oauth_audience: str | None = setting(None, "The audience to ask for.")
    kafka_oauth_extensions: str | None = setting(
        None, "SASL extensions for the broker, as NAME=VALUE with commas between."
    )
    kafka_oauth_ca_file: Path | None = setting(None, "Authorities to trust for the token URL.")
    kafka_aws_region: str | None = setting(None, "Makes OAUTHBEARER log in to Amazon MSK by IAM.")

    def __post_init__(self) -> None:
        keep_secret(self.kafka_password)
        keep_secret(self.kafka_key_password)
        keep_secret(self.kafka_oauth_client_secret)
        if not 1 <= (seconds := self.kafka_request_timeout) <= 300:
            raise refused("kafka_request_timeout", f"must be 1 to 300 seconds, not {seconds:g}")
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

    def oauth_extensions(self) -> dict[str, str]:
        extensions = {}
        for pair in self.kafka_oauth_extensions.split(",") if self.kafka_oauth_extensions else ():
            if not (match := _EXTENSION.fullmatch(pair.strip())):
                cause = "write each as NAME=VALUE, with a name of letters other than auth"
                raise refused("kafka_oauth_extensions", cause)
            extensions[match[1]] = match[2]
        return extensions

    def _check_sasl(self) -> None:
        protocol, mechanism = self.kafka_security_protocol, self.kafka_sasl_mechanism
        self._refuse_unless_protocol_has("SASL", ("kafka_sasl_mechanism", *_LOGIN_FIELDS))
        if "SASL" not in protocol:
            return
        if not mechanism:
            raise refused("kafka_sasl_mechanism", f"is needed with {protocol}")
        check_choice("kafka_sasl_mechanism", mechanism, _MECHANISMS)
        if mechanism != "OAUTHBEARER":
            self._check_login(mechanism, _PASSWORD_FIELDS)
        elif self.kafka_aws_region:
            self._check_login("a login by AWS IAM", ("kafka_aws_region",))
            self._check_msk(self.kafka_aws_region)
        else:
            self._check_login(mechanism, _CLIENT_FIELDS, _OAUTH_FIELDS)
            self._check_oauth()

    def _check_login(self, way: str, needed: tuple[str, ...], used: tuple[str, ...] = ()) -> None:
        for name in _LOGIN_FIELDS:
            if getattr(self, name) and name not in needed + used:
                raise refused(name, f"{way} would ignore it")
        for name in needed:
            if not getattr(self, name):
                raise refused(name, f"is needed with {way}")

    def _check_oauth(self) -> None:
        if not _TOKEN_URL.fullmatch(self.kafka_oauth_token_url or ""):
            raise refused("kafka_oauth_token_url", "write https://HOST/PATH, with no login in it")
        self.oauth_extensions()
        if path := self.kafka_oauth_ca_file:
            try:
                ssl.create_default_context(cafile=path)
            except OSError as error:
                raise refused("kafka_oauth_ca_file", f"cannot load {path}: {error}") from None

    @staticmethod
    def _check_msk(region: str) -> None:
        if not _AWS_REGION.fullmatch(region):
            raise refused("kafka_aws_region", f"{region!r} is not a region, such as eu-west-1")
        if importlib.util.find_spec("aws_msk_iam_sasl_signer") is None:
            raise refused("kafka_aws_region", "needs AWS's signer: install mkcp with its msk extra")

    def _refuse_unless_protocol_has(self, part: str, names: tuple[str, ...]) -> None:
        protocol = self.kafka_security_protocol
        for name in names:
            if getattr(self, name) and part not in protocol:
                choices = " or ".join(choice for choice in _PROTOCOLS if part in choice)
                raise refused(name, f"{protocol} would ignore it; set the protocol to {choices}")

"""Where the daemon serves HTTP, and so where the commands that ask it find it."""

import re
from dataclasses import dataclass

from mkcp_service.redaction import keep_secret
from mkcp_service.settings.fields import refused, setting

_ADDRESS = re.compile(r"(?:(?P<name>[\w.-]*)|\[(?P<ipv6>[0-9a-fA-F:.]+)\]):(?P<port>\d{1,5})")
_TOKEN = re.compile(r"[!-~]+")


@dataclass(frozen=True)
class HttpSettings:
    http_address: str = setting("127.0.0.1:9464", "The daemon's HOST:PORT.")
    http_token: str | None = setting(
        None, "A bearer token that guards all but the health checks.", secret=True
    )

    def __post_init__(self) -> None:
        keep_secret(self.http_token)
        self.host_and_port()
        if self.http_token is not None and not _TOKEN.fullmatch(self.http_token):
            raise refused("http_token", "use printable ASCII characters and no spaces")

    def host_and_port(self) -> tuple[str, int]:
        """A missing host means loopback: serving the network takes an explicit 0.0.0.0."""
        match = _ADDRESS.fullmatch(self.http_address.strip())
        if not match or int(match["port"]) > 65535:
            raise refused("http_address", "write HOST:PORT, such as 127.0.0.1:9464 or [::1]:9464")
        return match["ipv6"] or match["name"] or "127.0.0.1", int(match["port"])

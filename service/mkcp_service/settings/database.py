"""Where the database is."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from mkcp_service.redaction import keep_secret
from mkcp_service.settings.fields import refused, setting

if TYPE_CHECKING:
    from sqlalchemy import URL

_FORMS = "write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
# The login is matched as SQLAlchemy matches it, so a password may hold a comma or a slash.
_PARTS = re.compile(r"(postgres[\w+]*://(?:[^:/]*(?::[^@]*)?@)?)([^/?]*)(.*)", re.DOTALL)
_HOST = re.compile(r"(?:\[([^\[\]]+)\]|([^\s:\[\]]+))(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class DatabaseSettings:
    database_url: str = setting(
        "sqlite:///mkcp.db", "A SQLite file, or postgresql://USER:PASSWORD@HOST/NAME.", secret=True
    )

    def __post_init__(self) -> None:
        self.url()

    def url(self) -> "URL":
        """The checked URL. No error repeats it, as a password can be anywhere in a bad one."""
        # Imported late, so that commands with no database start quickly.
        from sqlalchemy import make_url
        from sqlalchemy.exc import ArgumentError

        text, hosts = _split_off_hosts(self.database_url.strip())
        try:
            url = make_url(text)
        except (ArgumentError, ValueError):
            raise refused("database_url", f"is not a URL; {_FORMS}") from None
        passwords = [value for key, value in url.query.items() if "password" in key]
        for password in filter(None, [url.password, *passwords]):
            keep_secret(str(password))
            keep_secret(quote(str(password), safe=""))

        if url.get_backend_name() == "sqlite":
            if url.host or url.query or url.database in (None, "", ":memory:"):
                raise refused("database_url", "SQLite needs a file, as in sqlite:///mkcp.db")
            return url.set(drivername="sqlite")
        if url.get_backend_name() not in ("postgres", "postgresql"):
            raise refused("database_url", f"only SQLite and PostgreSQL work; {_FORMS}")
        if "@" in f"{url.host}{url.database}":
            raise refused("database_url", "write an @ in the password as %40")
        if hosts.keys() & url.query.keys():
            raise refused("database_url", "give the hosts and ports in a list or after ?, not both")
        return url.set(drivername="postgresql").update_query_dict(hosts)


def _split_off_hosts(url: str) -> tuple[str, dict[str, str]]:
    """Takes out libpq's list of hosts, which SQLAlchemy reads only as options after the `?`."""
    parts = _PARTS.fullmatch(url)
    if parts is None or "," not in parts[2] or "@" in parts[2]:
        return url, {}
    hosts, ports = [], []
    for number, entry in enumerate(parts[2].split(","), 1):
        found = _HOST.fullmatch(entry)
        if found is None or not 0 < int(found[3] or 1) < 2**16:
            raise refused("database_url", f"host {number} of the list is not HOST or HOST:PORT")
        hosts.append(unquote(found[1] or found[2]))
        ports.append(found[3] or "")
    return parts[1] + parts[3], {"host": ",".join(hosts), "port": ",".join(ports)}

"""Where the database is."""

from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import quote

from mkcp_service.redaction import keep_secret
from mkcp_service.settings.fields import refused, setting

if TYPE_CHECKING:
    from sqlalchemy import URL

_FORMS = "write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"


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

        try:
            url = make_url(self.database_url.strip())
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
        return url.set(drivername="postgresql")

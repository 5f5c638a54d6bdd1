"""`apart`: apps with the same tag never share a server."""

from collections import Counter
from collections.abc import Iterator

from mkcp_service.parsing.fields import parse_name
from mkcp_service.parsing.twins import look_alikes
from mkcp_service.parsing.value_schemas import described, ref
from mkcp_service.records import App, Fleet
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import CountRule, Field


def _parse_tag(value: object) -> str | None:
    return None if value == "" else parse_name(value)


class Apart(CountRule):
    app_fields = (
        Field(
            "apart",
            _parse_tag,
            described(
                {"anyOf": [ref("name"), {"const": ""}]},
                "Two apps with the same tag never share a server.",
            ),
        ),
    )

    def key(self, app: App) -> str | None:
        return app.apart or None

    def detail(self, app: App) -> str:
        return f"it must be kept apart from the other apps tagged {app.apart}"

    def violations(self, audit: Audit) -> Iterator[str]:
        sharing = Counter(
            (server, app.apart)
            for app in audit.fleet.apps.values()
            if app.apart and app.id in audit.placements
            for server in audit.placements[app.id].values()
        )
        for (server, tag), count in sharing.items():
            if count > 1:
                yield f"{count} apps kept apart as {tag!r} share {server!r}"

    def warnings(self, fleet: Fleet) -> Iterator[str]:
        for twin, name in look_alikes({app.apart for app in fleet.apps.values() if app.apart}):
            yield f"the apart tags {twin!r} and {name!r} count as two; use one if they are the same"

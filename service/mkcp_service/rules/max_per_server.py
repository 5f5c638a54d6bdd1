"""`max_per_server`: at most so many copies of an app share a server."""

from collections.abc import Iterable

from mkcp_service.records import App
from mkcp_service.rules.audit import Census
from mkcp_service.rules.base import CountField, SpreadRule

_MOST = CountField.named("max_per_server", 1, "The most of its copies that share a server.")


class MaxPerServer(SpreadRule):
    app_fields = (_MOST,)

    def caps(self, app: App, region: str, census: Census) -> Iterable[tuple[None, int]]:
        return [(None, most)] if (most := _MOST.at(app, region, 0)) else ()

    def cap_detail(self, label: str | None, cap: int) -> str:
        return f"{cap} on a server"

"""An app keeps off a server for a while after a step of its own has failed there.

No input has this rule's field: the daemon sets `avoids` on a stand-in for the app.
"""

from collections.abc import Sequence

from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.base import Admission, AdmissionRule, kinds_of

ANY_SERVER = "\x00*"
_NONE = frozenset[str]()


class Avoidance(AdmissionRule):
    code = "step_failed"

    def admits(self, server: Server, app: App, is_home: bool) -> bool:
        avoided = _avoided(app)
        return is_home or not (server.id in avoided or ANY_SERVER in avoided)

    def lower(self, apps: Sequence[App], servers: Sequence[Server]) -> Admission | None:
        if not any(map(_avoided, apps)):
            return None
        app_kinds, sets = kinds_of(map(_avoided, apps))
        named = _NONE.union(*sets)
        server_kinds, names = kinds_of(each.id if each.id in named else None for each in servers)
        allowed = [
            [] if ANY_SERVER in own else [kind for kind, n in enumerate(names) if n not in own]
            for own in sets
        ]
        return Admission(app_kinds, server_kinds, allowed, binds_running=False)

    def objection(self, server: Server, app: App) -> str:
        return "the app keeps off it for now, after its last steps there"

    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        if ANY_SERVER in _avoided(app):
            return "its starts keep failing, so it waits before it tries again"
        return f"it keeps off every server{scope} for now, after its last steps there"

    def is_in_use(self, fleet: Fleet) -> bool:
        return any(map(_avoided, fleet.apps.values()))


def _avoided(app: App) -> frozenset[str]:
    return getattr(app, "avoids", _NONE)

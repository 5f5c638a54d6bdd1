"""`taints` and `tolerates`: no app starts on a server with a taint that it does not tolerate."""

from collections.abc import Iterable, Sequence

from mkcp_service.parsing.fields import parse_names
from mkcp_service.parsing.twins import unmatched_names
from mkcp_service.parsing.value_schemas import NAMES, described
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.base import Admission, AdmissionRule, Field, kinds_of

_ALL = "*"
_MOST_LISTED = 5


def _names(name: str, description: str) -> Field[tuple[str, ...]]:
    return Field(name, parse_names, described(NAMES, description), tuple[str, ...], default=())


TAINTS = _names("taints", "An app starts here only if it tolerates them all.")
TOLERATES = _names("tolerates", 'The taints that do not keep the app away. "*" stands for all.')


class Taints(AdmissionRule):
    code = "tainted"
    server_fields = (TAINTS,)
    app_fields = (TOLERATES,)

    def admits(self, server: Server, app: App, is_home: bool) -> bool:
        return is_home or not untolerated(server, app)

    def lower(self, apps: Sequence[App], servers: Sequence[Server]) -> Admission | None:
        server_kinds, taint_sets = kinds_of(frozenset(TAINTS.of(each)) for each in servers)
        if not (in_use := frozenset[str]().union(*taint_sets)):
            return None
        app_kinds, tolerated = kinds_of(
            in_use if _ALL in names else in_use.intersection(names)
            for names in map(TOLERATES.of, apps)
        )
        allowed = [
            [kind for kind, taints in enumerate(taint_sets) if taints <= own] for own in tolerated
        ]
        return Admission(app_kinds, server_kinds, allowed, binds_running=False)

    def objection(self, server: Server, app: App) -> str:
        return f"has a taint that the app does not tolerate: {_listed(untolerated(server, app))}"

    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        taints = {taint for server in servers for taint in untolerated(server, app)}
        return f"every server{scope} has a taint that the app does not tolerate: {_listed(taints)}"

    def scope(self, app: App, has_narrowed: bool) -> str:
        return " whose taints it tolerates" if has_narrowed else ""

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        return any(set(TAINTS.of(before)) - set(TAINTS.of(after)) for before, after in changed)

    def warnings(self, fleet: Fleet) -> Iterable[str]:
        taints = {name for server in fleet.servers.values() for name in TAINTS.of(server)}
        apps = fleet.apps.values() if taints else ()
        tolerated = {name for app in apps for name in TOLERATES.of(app)} - {_ALL}
        return unmatched_names("taint", ("a server", taints), ("an app", tolerated))


def untolerated(server: Server, app: App) -> set[str]:
    tolerated = TOLERATES.of(app)
    return set() if _ALL in tolerated else set(TAINTS.of(server)).difference(tolerated)


def _listed(taints: set[str]) -> str:
    more = len(taints) - _MOST_LISTED
    return ", ".join(sorted(taints)[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")

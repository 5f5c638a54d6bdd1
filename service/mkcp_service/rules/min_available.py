"""`min_available`: neither choice nor a drain takes an app's running copies below a floor."""

from collections import Counter
from collections.abc import Iterator

from mkcp_service.parsing.problems import Problem
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import CountField, Rule
from mkcp_service.rules.parts import whole_of
from mkcp_service.rules.replicas import above_replicas

MIN_AVAILABLE = CountField.named(
    "min_available",
    0,
    "Neither choice nor a drain takes its running copies in a region below this.",
)


class MinAvailable(Rule):
    """It is lowered to the floors of the disruption budget. `planning/draining.py` keeps the copies
    that a floor needs on a draining server, and `planning/steps/` lets the moves roll."""

    app_fields = (MIN_AVAILABLE,)

    def problems(self, app: App) -> Iterator[Problem]:
        yield from super().problems(app)
        yield from above_replicas(app, MIN_AVAILABLE)

    def violations(self, audit: Audit) -> Iterator[str]:
        for name, region in breaches(audit):
            yield f"{name!r} falls below its min_available in {region!r}"

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        """A copy that a floor has come to need earns its share on a draining server."""
        is_draining = old.servers != new.servers and any(
            server.state == "draining" for server in new.servers.values()
        )
        return is_draining and any(map(MIN_AVAILABLE.of, new.apps.values()))


def has_floor(app: App) -> bool:
    """In any region."""
    floors = MIN_AVAILABLE.of(app)
    return any(floors.values()) if isinstance(floors, dict) else bool(floors)


def breaches(audit: Audit) -> Iterator[tuple[str, str]]:
    """The apps and regions that some step takes below the floor, though nothing forced it."""
    guarded = {app.id: app for app in audit.running if has_floor(app)}
    running, floors = Counter[tuple[str, str]](), dict[tuple[str, str], int]()
    names = {app.id: whole_of(app).id for app in guarded.values()}
    for app in guarded.values():
        for region, server in (app.running_on or {}).items():
            running[key := (names[app.id], region)] += server in audit.fleet.servers
            floors[key] = min(running[key], MIN_AVAILABLE.at(app, region, 0))
    broken: dict[tuple[str, str], None] = {}
    for step in audit.steps if guarded else ():
        if step.app in guarded:
            running[key := (names[step.app], step.region)] += 1 if step.action == "start" else -1
            if running[key] < floors.get(key, 0):
                broken[key] = None
    if broken:
        suspects = {name for name, _ in broken}
        forced = {
            names[a.id] for a in guarded.values() if names[a.id] in suspects and audit.is_forced(a)
        }
        yield from (key for key in broken if key[0] not in forced and audit.is_precise)

"""What the rules may know of the stand-ins that the planner makes for parts of an app."""

from typing import Literal, NamedTuple

from mkcp_service.records import App, Resources


class Part(NamedTuple):
    """An app with replicas is planned as a *head*, which bears its limits, markets and overlaps,
    and one app for each *copy*. A *leaver* stands for a copy's next server."""

    role: Literal["head", "copy", "leaver"]
    whole: App
    region: str = ""
    least: int = 0
    """Of the copies in its region that may be planned."""
    shadows: tuple[str, ...] = ()
    """Servers where the app has a copy, for its spreads, that is not planned as one."""


def part_of(app: App) -> Part | None:
    return getattr(app, "part", None)


def whole_of(app: App) -> App:
    return part.whole if (part := part_of(app)) else app


def is_running(app: App) -> bool:
    """A head is, if its app is."""
    return bool(app.running_on or (not app.demand and whole_of(app).running_on))


def unseen_demands(app: App) -> tuple[Resources, ...]:
    """Of copies that count towards quotas, though they need no room from this plan."""
    return getattr(app, "unseen", ())

"""`replicas` and `min_replicas`: an app asks for several copies, and can do with fewer."""

from collections import Counter
from collections.abc import Iterator, Mapping

from mkcp_service.parsing.input_limits import MAX_COPIES
from mkcp_service.parsing.problems import Problem
from mkcp_service.records import App, Placement, Resources
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import CountField, Rule
from mkcp_service.seats import by_seat, is_listed, seat_of

REPLICAS = CountField.named(
    "replicas",
    1,
    "How many copies it asks for, in every region or by region. The demand is that of one.",
    "; to run none, leave the region out or withdraw the app",
)
MIN_REPLICAS = CountField.named(
    "min_replicas",
    1,
    "It is placed only with at least so many copies in each region.",
    "; an app needs a copy in every region that it asks for",
)


class Replicas(Rule):
    """It is lowered to bundles, by way of `planning/expansion.py`."""

    app_fields = (REPLICAS, MIN_REPLICAS)

    def problems(self, app: App) -> Iterator[Problem]:
        yield from super().problems(app)
        yield from above_replicas(app, MIN_REPLICAS)
        if (total := copies_asked(app)) > MAX_COPIES:
            yield Problem(".replicas", f"asks for {total:,} copies; the most is {MAX_COPIES:,}")
        if REPLICAS.of(app) is None and is_listed(app.running_on):
            yield Problem(".running_on", "lists copies, but the app has no replicas; give one id")
        elif len(by_seat(app.running_on)) > MAX_COPIES:
            yield Problem(".running_on", f"lists more than {MAX_COPIES:,} copies")

    def violations(self, audit: Audit) -> Iterator[str]:
        placed, least = Counter[tuple[str, str]](), dict[tuple[str, str], int]()
        for app, part in audit.copies:
            least[part.whole.id, part.region] = part.least
            placed[part.whole.id, part.region] += app.id in audit.placements
        for (name, region), count in placed.items():
            if count < least[name, region] if name in audit.placements else count:
                yield f"{name!r} has {count} copies in {region!r}, too few or with no app"


def above_replicas(app: App, field: CountField) -> Iterator[Problem]:
    for region in app.demand:
        if (count := field.at(app, region, 0)) > (asked := REPLICAS.at(app, region, 1)):
            cause = f"{count} is more than the app's replicas in {region}, which is {asked}"
            yield Problem(field.place(app, region), cause)
            return


def replicas_of(app: App) -> dict[str, int] | None:
    """By region, if it has any."""
    if REPLICAS.of(app) is None:
        return None
    return {region: REPLICAS.at(app, region, 1) for region in app.demand}


def copies_asked(app: App) -> int:
    """1 for an app with no replicas, in however many regions: it is disturbed as one."""
    return sum(counts.values()) if (counts := replicas_of(app)) else 1


def demand_by_seat(app: App) -> Mapping[str, Resources]:
    if (counts := replicas_of(app)) is None:
        return app.demand
    return {seat_of(r, n): app.demand[r] for r, count in counts.items() for n in range(count)}


def earned(app: App, placement: Placement) -> float:
    """Its profit, times the share of its copies that are placed."""
    if REPLICAS.of(app) is None:
        return app.profit
    placed, asked = len(by_seat(placement)), copies_asked(app)
    return app.profit if placed >= asked else app.profit * placed / asked

"""Names that are probably slips: one that nothing matches, beside a near twin that would."""

from collections.abc import Iterator
from itertools import chain, islice

from mkcp_service.fleet.model import Fleet
from mkcp_service.parsing.twins import twins, unmatched_names
from mkcp_service.rules import RULES
from mkcp_service.seats import by_seat

_MOST_WARNINGS = 20


def find_slips(fleet: Fleet) -> list[str]:
    return list(islice(_slips(fleet), _MOST_WARNINGS))


def _slips(fleet: Fleet) -> Iterator[str]:
    servers, apps = fleet.servers.values(), fleet.apps.values()
    demands = [app.demand for app in apps]
    regions, asked = {server.region for server in servers}, set[str]().union(*demands)
    yield from unmatched_names("region", ("a server", regions), ("an app", asked))
    offered = set[str]().union(*(server.capacity for server in servers))
    needed = set(chain.from_iterable(chain.from_iterable(map(dict.values, demands))))
    yield from unmatched_names("resource", ("a server", offered), ("an app", needed))
    for rule in RULES:
        yield from rule.warnings(fleet)
    if fleet.markets:
        covered = {market for app in apps for market in app.covers}
        yield from unmatched_names(
            "market", ("the fleet", fleet.markets.keys()), ("an app", covered)
        )

    placements = [app.running_on for app in apps if app.running_on]
    try:
        homes = set(chain.from_iterable(map(dict.values, placements)))
    except TypeError:  # Some list their copies.
        homes = {server for each in placements for server in by_seat(each).values()}
    for name, twin in twins(homes - fleet.servers.keys(), fleet.servers.keys(), is_id=True):
        yield f"an app runs on {name!r}, which counts as gone; did you mean {twin!r}?"
    paired = set(chain.from_iterable(fleet.overlaps))
    for name, twin in twins(paired - fleet.apps.keys(), fleet.apps.keys(), is_id=True):
        yield f"an overlap names {name!r}, which is no app; did you mean {twin!r}?"

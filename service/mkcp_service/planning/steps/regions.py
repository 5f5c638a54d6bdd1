"""Apps that give up one region for another. They start in the new one before they stop in the old.

The request no longer says how large the old copy is, so whatever enters its server waits for it.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from mkcp_service.fleet import Fleet, Placement, Resources
from mkcp_service.planning.plan import Step
from mkcp_service.planning.server_usage import empty_servers

_MOST_PASSES = 16  # a longer chain of changes is broken with downtime


class RegionChange(NamedTuple):
    starts: list[Step]
    stops: list[Step]


def order_region_changes(
    fleet: Fleet,
    placements: Mapping[str, Placement],
    changes: list[RegionChange],
    sources: Collection[str],
    targets: Collection[str],
) -> tuple[list[Step], list[Step]]:
    """The steps to go before the moves from `sources` to `targets`, and those to go after."""
    early, changes = _peel(changes, sources, is_early=True)
    late, changes = _peel(changes, targets, is_early=False)
    roomy = _have_room(fleet, placements, changes, sources)
    # The others leave first, so that these may as well.
    early += [change for change, fits in zip(changes, roomy, strict=True) if fits]
    down = [change for change, fits in zip(changes, roomy, strict=True) if not fits]
    stops = [replace(step, downtime=True) for change in down for step in change.stops]
    starts = [replace(step, downtime=True) for change in down for step in change.starts]
    return [*stops, *_steps(early)], [*_steps(late[::-1]), *starts]


def _steps(changes: list[RegionChange]) -> Iterator[Step]:
    return (step for change in changes for step in (*change.starts, *change.stops))


def _peel(
    changes: list[RegionChange], busy: Collection[str], is_early: bool
) -> tuple[list[RegionChange], list[RegionChange]]:
    """Those that wait for nothing, or else those that nothing waits for; and the rest."""
    peeled: list[RegionChange] = []
    own, theirs = (0, 1) if is_early else (1, 0)
    others = Counter(step.server for change in changes for step in change[theirs])
    for _ in range(_MOST_PASSES):
        rest = []
        for change in changes:
            if any(step.server in busy or others[step.server] for step in change[own]):
                rest.append(change)
            else:
                peeled.append(change)
                others.subtract(step.server for step in change[theirs])
        changes = rest
    return peeled, changes


def _have_room(
    fleet: Fleet,
    placements: Mapping[str, Placement],
    changes: list[RegionChange],
    sources: Collection[str],
) -> list[bool]:
    """Whether the new servers hold all their apps beside the old copies, each of which is taken
    to be as large as its app's largest demand."""
    usage = empty_servers(fleet.servers[s.server] for change in changes for s in change.starts)
    for name, placement in placements.items() if usage else ():
        for region, server in placement.items():
            if server in usage:
                usage[server].add(fleet.apps[name], region)
    for step in (step for change in changes for step in change.stops if step.server in usage):
        app = fleet.apps[step.app]
        usage[step.server].add(replace(app, demand={"": largest_demand(app.demand)}), "")
    return [
        not any(s.server in sources or usage[s.server].is_troubled() for s in change.starts)
        for change in changes
    ]


def largest_demand(demand: Mapping[str, Resources]) -> Resources:
    names = set[str]().union(*demand.values())
    return {name: max(own[name] for own in demand.values() if name in own) for name in names}

"""How each rejected app that could be placed fared in the competition for room."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_service.planning.explain.occupancy import ALL, RegionOccupancy
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.tables import FleetTables, Indices, Mask
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import whole_of
from mkcp_service.rules.priority import PRIORITY

_LEAST_RAISE = 1.01  # an outbid app is asked for at least 1% more
_DIGITS_ASKED = 6
_MOST_KEY_VISITS = 20_000_000  # of servers, in one region


class RejectionAnalysis:
    """Its lists have an entry for each of `apps`, the rejected apps in the fleet's order."""

    def __init__(
        self,
        tables: FleetTables,
        result: SolveResult,
        selection: Selection,
        occupancy: Mapping[str, RegionOccupancy],
    ) -> None:
        fleet, placements = tables.fleet, result.placements
        placed = np.array([app_id in placements for app_id in fleet.apps], dtype=np.bool_)
        is_open = ~placed  # Copies are explained together, by `CopyAnalysis`.
        is_open[[number for copies in tables.groups.values() for number in copies]] = False
        rejected = np.flatnonzero(is_open)
        self.apps = [tables.apps[number] for number in rejected.tolist()]
        self.gains = list(map(selection.gain, self.apps))
        """What the app would add to the plan's profit."""
        room = _measure_room(tables, occupancy, tables.hostable & is_open)
        self.full_regions = [room.region_sets[n] for n in room.full_regions[rejected].tolist()]
        """The regions in which no server has room left for it."""
        self.is_kept_apart: list[bool] = room.is_kept_apart[rejected].tolist()
        """In some region, its count key is on every server that has room, or that ever could."""
        self.is_outranked: list[bool] = room.is_outranked[rejected].tolist()
        """In some region, apps of higher priority alone leave it no room."""
        self.deferred: list[bool] = result.deferred[rejected].tolist()

        # Room that running apps hold costs more than it earns, by what evicting them costs.
        markup = 1 + fleet.policy.evict_cost * any(app.running_on for app in fleet.apps.values())
        room_costs, gains = result.room_costs.copy(), np.array(self.gains)
        profits = np.array([whole_of(app).profit for app in self.apps])
        if (
            tables.heads
        ):  # At the same price, each copy of an app is as near to paying as its first.
            for (name, _), copies in tables.groups.items():
                if name not in placements:
                    room_costs[tables.heads[name]] += result.room_costs[copies].sum()
            gains += profits - np.array([app.profit for app in self.apps])
            self.gains = gains.tolist()
        estimates = room_costs[rejected] * markup - gains
        raises = np.where(np.isnan(result.raises[rejected]), estimates, result.raises[rejected])
        self.has_found_way: list[bool] = np.isfinite(result.raises[rejected]).tolist()
        asked = np.maximum(profits + raises, profits * _LEAST_RAISE)
        self.asking_profits: list[float] = _rounded(asked).tolist()
        """Infinite if no profit would do."""


class _Room(NamedTuple):
    """By the fleet's apps, but measured only for those that are hostable and not placed."""

    region_sets: list[tuple[str, ...]]
    full_regions: NDArray[np.int64]
    """Which of `region_sets` have no server with room for the app."""
    is_kept_apart: Mask
    is_outranked: Mask


def _measure_room(
    tables: FleetTables, occupancy: Mapping[str, RegionOccupancy], contenders: Mask
) -> _Room:
    room = _Room(
        [()], np.zeros(len(contenders), np.int64), *np.zeros((2, len(contenders)), np.bool_)
    )
    priorities = np.array(list(map(PRIORITY.of, tables.apps)))
    for table in tables.regions.values():
        rows = np.flatnonzero(contenders[table.app_numbers])
        if len(rows):
            left = (own := occupancy[table.name]).room(ALL)
            fits, numbers = table.fit_into(left, rows), table.app_numbers[rows]
            shut_out = numbers[~fits]
            known, which = np.unique(room.full_regions[shut_out], return_inverse=True)
            room.full_regions[shut_out] = len(room.region_sets) + which
            room.region_sets.extend([(*room.region_sets[n], table.name) for n in known.tolist()])
            room.is_kept_apart[numbers] |= _kept_apart(own, rows, fits)
            lower = rows[~fits & (priorities[numbers] < priorities.max())]
            levels = priorities[table.app_numbers[lower]]
            for priority in np.unique(levels).tolist():
                alike = lower[levels == priority]
                room.is_outranked[table.app_numbers[alike]] |= ~table.fit_into(
                    own.room(priority), alike
                )
    return room


def _kept_apart(occupancy: RegionOccupancy, rows: Indices, fits: Mask) -> Mask:
    table, left, is_barred = occupancy.table, occupancy.room(ALL), np.zeros(len(rows), np.bool_)
    positions: dict[Hashable, list[int]] = defaultdict(list)
    for position, row in enumerate(rows.tolist()):
        if (key := RULES.count_key(table.apps[row])) is not None:
            positions[key].append(position)
    holders = occupancy.holders if positions else {}
    keys = [key for key in positions if key in holders]
    for key in keys[: _MOST_KEY_VISITS // (1000 + len(table.servers))]:
        own, is_open = np.array(positions[key]), np.ones(len(table.servers), np.bool_)
        is_open[holders[key]] = False
        for room, members in ((left, own[fits[own]]), (table.capacity, own[~fits[own]])):
            if len(members):
                is_barred[members] = ~table.fit_into(room, rows[members], is_open)
    return is_barred


def _rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """To a few significant digits, as befits an estimate, but to no less than whole numbers."""
    magnitudes = np.floor(np.log10(np.where(values > 0, values, 1.0)))
    scales = 10.0 ** np.clip(_DIGITS_ASKED - 1 - magnitudes, 0, 100)
    rounded: NDArray[np.float64] = np.round(values * scales) / scales
    return rounded

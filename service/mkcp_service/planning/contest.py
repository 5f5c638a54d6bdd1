"""How each rejected app that could be placed fared in the competition for room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import Fleet, Placement
from mkcp_service.planning.displacement import Displacer
from mkcp_service.planning.ledger import running_apps
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.tables import FleetTables, Mask

# The LP's prices say little about a small fleet, so there each app is tried against each other.
_MAX_PAIRS_TRIED = 4_000
_LEAST_RAISE = 1.01  # an outbid app is asked for at least 1% more
_DIGITS_ASKED = 6


class Auction(NamedTuple):
    """What the solve decided, and what it found out on the way."""

    placements: dict[str, Placement]
    room_costs: Sequence[float]
    """For each of the fleet's apps, in order, what the room that it needs is worth."""
    disrupted: int
    held_back: bool


def eviction_markup(fleet: Fleet) -> float:
    """Room that running apps hold costs more than it earns, by what evicting them costs."""
    return 1 + fleet.policy.evict_cost * any(app.running_on for app in fleet.apps.values())


class Contest:
    """Its lists have an entry for each of `apps`, the rejected apps in the fleet's order."""

    def __init__(self, tables: FleetTables, auction: Auction, selection: Selection) -> None:
        fleet, placements = tables.fleet, auction.placements
        placed = np.array([app_id in placements for app_id in fleet.apps], dtype=np.bool_)
        rejected = np.flatnonzero(~placed)
        self.apps = [tables.apps[number] for number in rejected.tolist()]
        self.gains = list(map(selection.gain, self.apps))
        """What the app would add to the plan's profit."""
        room = _measure_room(tables, placements, placed)
        self.full_regions = [room.region_sets[n] for n in room.full_regions[rejected].tolist()]
        """The regions in which no server has room left for it."""

        running = running_apps(fleet)
        self.budget = fleet.policy.budget(len(running))
        self.budget_binds = auction.held_back or self.budget <= auction.disrupted < len(running)
        self.movable = [app for app in running if not app.pinned and app.id in placements]
        cheapest_move = fleet.policy.move_cost * min((a.profit for a in self.movable), default=0)
        gains = np.array(self.gains)
        costs = np.asarray(auction.room_costs)[rejected] * eviction_markup(fleet)
        over_budget = (gains > costs + cheapest_move) & self.budget_binds

        contenders = np.flatnonzero(tables.hostable[rejected])
        rivals = sum(map(len, placements.values())) + len(fleet.servers)
        if 0 < len(contenders) * rivals <= _MAX_PAIRS_TRIED:
            displacer = Displacer(fleet, placements, selection)
            over_budget &= room.fits_pooled[rejected] | auction.held_back
            for entry in contenders.tolist():
                if displacement := displacer.make_room(self.apps[entry]):
                    too_many = displacement.disruptions > self.budget - auction.disrupted
                    over_budget[entry] |= too_many and gains[entry] > displacement.cost
                    costs[entry] = displacement.cost
                else:
                    over_budget[entry], costs[entry] = False, np.nan

        self.over_budget: list[bool] = over_budget.tolist()
        """Whether it is worth its room, so that only the budget keeps it out."""
        profits = np.array([app.profit for app in self.apps])
        asked = np.maximum(profits + costs - gains, profits * _LEAST_RAISE)
        self.asking_profits: list[float] = _rounded(asked).tolist()
        """NaN if pinned apps hold its room."""


class _Room(NamedTuple):
    """By the fleet's apps, but measured only for those that are hostable and not placed."""

    region_sets: list[tuple[str, ...]]
    full_regions: NDArray[np.int64]
    """Which of `region_sets` have no server with room for the app."""
    fits_pooled: Mask
    """Whether it would fit everywhere if each region's room were in one piece."""


def _measure_room(tables: FleetTables, placements: dict[str, Placement], placed: Mask) -> _Room:
    contenders = tables.hostable & ~placed
    room = _Room([()], np.zeros(len(placed), dtype=np.int64), contenders.copy())
    for table in tables.regions.values():
        rows = np.flatnonzero(contenders[table.app_numbers])
        if len(rows):
            left = table.room_left(placements, np.flatnonzero(placed[table.app_numbers]))
            numbers = table.app_numbers[rows]
            room.fits_pooled[numbers] &= (table.demand[rows] <= left.sum(axis=0)).all(axis=1)
            shut_out = numbers[~table.fit_into(left, rows)]
            known, which = np.unique(room.full_regions[shut_out], return_inverse=True)
            room.full_regions[shut_out] = len(room.region_sets) + which
            room.region_sets.extend([(*room.region_sets[n], table.name) for n in known.tolist()])
    return room


def _rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """To a few significant digits, as befits an estimate, but to no less than whole numbers."""
    magnitudes = np.floor(np.log10(np.where(values > 0, values, 1.0)))
    scales = 10.0 ** np.clip(_DIGITS_ASKED - 1 - magnitudes, 0, 100)
    rounded: NDArray[np.float64] = np.round(values * scales) / scales
    return rounded

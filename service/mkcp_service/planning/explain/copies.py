"""What keeps an app with replicas from its next copy, or from as many as it needs."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from operator import ge, le
from typing import NamedTuple

import numpy as np

from mkcp_service.fleet import App, Placement
from mkcp_service.fleet.stand_ins import MARK
from mkcp_service.planning.explain.occupancy import ALL, EMPTY, Beside, RegionOccupancy
from mkcp_service.planning.plan import Reason
from mkcp_service.planning.translate.tables import FleetTables, Indices
from mkcp_service.rules import RULES
from mkcp_service.rules.base import domain_of
from mkcp_service.rules.parts import Part, part_of
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.seats import by_seat

_MOST_KNOWN = 16


class Obstacles(NamedTuple):
    """In one region."""

    wanted: list[App]
    """The copies that it would take next."""
    infeasible: tuple[Reason, ...] = ()
    """Even empty servers would not take them."""
    spread: tuple[Reason, ...] = ()
    """There is room, but only where a spread does not let them go."""
    is_full: bool = False
    is_kept_apart: bool = False
    is_outranked: bool = False


class _Frontier:
    """Some of the largest demands that were found to fit, and of the smallest that were not."""

    def __init__(self) -> None:
        self._fitting: list[list[int]] = []
        self._failing: list[list[int]] = []

    def fits(self, demand: list[int]) -> bool:
        return any(all(map(le, demand, known)) for known in self._fitting)

    def fails(self, demand: list[int]) -> bool:
        return any(all(map(ge, demand, known)) for known in self._failing)

    def add(self, demand: list[int], fits: bool) -> None:
        known, outdoes = (self._fitting, ge) if fits else (self._failing, le)
        rest = [each for each in known if not all(map(outdoes, demand, each))]
        known[:] = [*rest, demand][:_MOST_KNOWN]


class CopyAnalysis:
    def __init__(
        self,
        tables: FleetTables,
        placements: Mapping[str, Placement],
        occupancy: Mapping[str, RegionOccupancy],
        infeasible: Mapping[str, list[Reason]],
    ) -> None:
        self._tables, self._placements, self._occupancy = tables, placements, occupancy
        self._infeasible, self._top = infeasible, max(map(PRIORITY.of, tables.apps), default=0)
        self._known: dict[Hashable, _Frontier] = defaultdict(_Frontier)
        self._rows = np.zeros(len(tables.apps), np.int64)
        for table in tables.regions.values() if tables.heads else ():
            self._rows[table.app_numbers] = np.arange(len(table.apps))

    def obstacles(self, numbers: list[int], is_placed: bool) -> Obstacles | None:
        """`numbers` are an app's copies in one region. None if none of them is left out."""
        apps = [self._tables.apps[number] for number in numbers]
        if not (missing := [app for app in apps if app.id not in self._placements]):
            return None
        part = part_of(missing[0])
        assert part
        wanted = missing[: 1 if is_placed else part.least]
        placed = [self._host(app, part) for app in apps if app.id in self._placements]
        if sum(not self._infeasible.get(app.id) for app in missing) < len(wanted):
            first = next(own for app in missing if (own := self._infeasible.get(app.id)))
            return Obstacles(wanted, tuple(first))
        rows = [
            int(self._rows[n])
            for n, app in zip(numbers, apps, strict=True)
            if part.region in app.demand
        ]
        if not (rows and wanted and part.region in self._occupancy):
            return Obstacles(wanted)
        region = _Region(self._occupancy[part.region], self._tables, part, rows, missing[0])
        count, known = len(rows) - len(missing) + len(wanted), self._known
        if count > 1 and not region.holds(EMPTY, count, True, known):
            return Obstacles(wanted, tuple(filter(None, [region.infeasibility(count)])))
        is_kept_apart, spread = False, None
        if not (is_full := not region.holds(ALL, len(wanted), False, known)):
            apart = region.kept_apart(region.seats(ALL), True)
            if not (is_kept_apart := bool(apart.sum() < len(wanted))):
                spread = region.tightest(apart, len(wanted), [*placed, *part.shadows])
        priority = PRIORITY.of(part.whole)
        is_outranked = priority < self._top and not region.holds(priority, count, True, known)
        detail = f"the room that is free is not where it may go: it allows {spread}"
        reasons = (Reason("spread", detail, part.region),) * bool(spread)
        return Obstacles(wanted, (), reasons, is_full, is_kept_apart, is_outranked)

    def _host(self, app: App, part: Part) -> str:
        """Or else where it waits to leave a draining server."""
        homes = by_seat(part.whole.running_on)
        return self._placements[app.id].get(part.region) or homes[app.id.partition(MARK)[2]]


class _Region:
    def __init__(
        self,
        occupancy: RegionOccupancy,
        tables: FleetTables,
        part: Part,
        rows: list[int],
        copy: App,
    ) -> None:
        self._occupancy, self._rows, self._name, self._copy = occupancy, rows, part.region, copy
        self._servers, self._caps = (
            tables.census.servers,
            RULES.caps(part.whole, part.region, tables.census),
        )

    def seats(self, beside: Beside) -> Indices:
        return self._occupancy.seats(self._rows, beside)

    def kept_apart(self, seats: Indices, beside_others: bool = False) -> Indices:
        if (key := RULES.count_key(self._copy)) is None:
            return seats
        seats = np.minimum(seats, 1)
        if beside_others:
            seats[self._occupancy.holders.get(key, [])] = 0
        return seats

    def holds(
        self, beside: Beside, count: int, by_rules: bool, known: Mapping[Hashable, _Frontier]
    ) -> bool:
        """Whether there are seats for so many, or seats that tags and caps allow. Counting visits
        every server, so what is `known` of like apps comes first."""
        table, row = self._occupancy.table, self._rows[0]
        rules = (RULES.count_key(self._copy) is None, *self._caps) if by_rules else ()
        kind = int(table.eligibility.app_kinds[row]), bool(table.unserved[row])
        frontier, demand = known[self._name, beside, count, kind, rules], table.demand[row].tolist()
        is_new = all(table.homes[row] < 0 for row in self._rows)  # A home can only add seats.
        if frontier.fits(demand) or (is_new and frontier.fails(demand)):
            return frontier.fits(demand)
        seats = self.kept_apart(self.seats(beside)) if by_rules else self.seats(beside)
        fits = bool(seats.sum() >= count) and not (by_rules and self.tightest(seats, count, None))
        if is_new or not fits:
            frontier.add(demand, fits)
        return fits

    def infeasibility(self, count: int) -> Reason | None:
        needs = f"it needs {count} copies here"
        if (most := int((seats := self.seats(EMPTY)).sum())) < count:
            return Reason(
                "too_large", f"{needs}, and even empty servers hold only {most}", self._name
            )
        if (most := int((seats := self.kept_apart(seats)).sum())) < count:
            detail = f"{needs}, apart from each other, and only {most} servers could take one"
            return Reason("spread", detail, self._name)
        if tightest := self.tightest(seats, count, None):
            detail = f"{needs}, and even empty servers hold fewer, as it allows {tightest}"
            return Reason("spread", detail, self._name)
        return None

    def tightest(self, seats: Indices, count: int, present: list[str] | None) -> str | None:
        """The cap that leaves too few seats, in words. With no copies `present`, those that run
        over a cap may stay."""
        table = self._occupancy.table
        homes = [table.servers[n] for n in table.homes[self._rows].tolist() if n >= 0]
        for rule, label, cap in sorted(self._caps, key=lambda each: each[1] is not None):
            domains = [domain_of(self._servers[name], label) for name in present or ()]
            most = cap
            if present is None:
                most = max([cap, *Counter(domain_of(home, label) for home in homes).values()])
            if self._occupancy.within(seats, label, most, domains) < count:
                return rule.cap_detail(label, cap)
            if label is None:
                seats = np.minimum(seats, most)
                numbers = table.server_numbers
                for name, held in Counter(
                    name for name in present or () if name in numbers
                ).items():
                    seats[numbers[name]] = min(seats[numbers[name]], max(0, cap - held))
        return None

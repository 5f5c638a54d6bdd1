"""How many more copies of an app one region could take, beside all, some or none of the others."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from mkcp_service.fleet import Placement
from mkcp_service.planning.translate.tables import Amounts, Indices, RegionTable
from mkcp_service.rules import RULES
from mkcp_service.rules.base import domain_of, kinds_of
from mkcp_service.rules.priority import PRIORITY

EMPTY, ALL = "empty", "all"
Beside = str | int
"""One of those, or a priority, which stands for the apps above it."""

_MOST_PRIORITIES = 64  # With more, some are rounded up, which only leaves more room.
_PLENTY, _MOST_KINDS = 1 << 20, 1_024


class RegionOccupancy:
    def __init__(self, table: RegionTable, placements: Mapping[str, Placement]) -> None:
        self.table, self._placements = table, placements
        self._rooms: dict[Beside, Amounts] = {EMPTY: table.capacity}
        self._distinct: dict[int, tuple[Amounts, Indices]] = {}
        self._open = lru_cache(_MOST_KINDS)(table.eligibility.open_servers)
        self._domains: dict[str | None, tuple[Indices, dict[str | None, int]]] = {}

    @cached_property
    def placed(self) -> tuple[Indices, Indices]:
        """Rows, and their hosts."""
        return self.table.placed(self._placements)

    @cached_property
    def _priorities(self) -> tuple[Indices, Indices]:
        """By placed row, and those at which the room is measured."""
        own = np.array(
            [PRIORITY.of(self.table.apps[row]) for row in self.placed[0].tolist()], np.int64
        )
        return own, np.unique(own)[:: -1 - len(np.unique(own)) // _MOST_PRIORITIES][::-1]

    def room(self, beside: Beside) -> Amounts:
        if beside not in self._rooms:
            (rows, hosts), among = self.placed, np.ones(len(self.placed[0]), np.bool_)
            if isinstance(beside, int):
                own, levels = self._priorities
                if not len(higher := levels[levels > beside]):
                    return self.table.capacity
                if higher[0] - 1 != beside:
                    return self.room(int(higher[0]) - 1)
                among = own > beside
            self._rooms[beside] = self.table.room_left(rows[among], hosts[among])
        return self._rooms[beside]

    @cached_property
    def holders(self) -> dict[Hashable, list[int]]:
        """The servers that hold each count key."""
        found: dict[Hashable, list[int]] = {}
        for row, host in zip(*(each.tolist() for each in self.placed), strict=True):
            if (key := RULES.count_key(self.table.apps[row])) is not None:
                found.setdefault(key, []).append(host)
        return found

    def seats(self, rows: Sequence[int], beside: Beside) -> Indices:
        """By server: how many of these alike copies fit, and may be there."""
        table, row = self.table, rows[0]
        seats = self._fitting(row, beside)
        seats *= self._open(int(table.eligibility.app_kinds[row])) & ~table.unserved[row]
        stayers = Counter(int(table.homes[row]) for row in rows if table.eligibility.may_stay[row])
        if closed := [home for home in stayers if not seats[home]]:
            seats[closed] = np.minimum(
                self._fitting(row, beside)[closed], [stayers[n] for n in closed]
            )
        return seats

    def _fitting(self, row: int, beside: Beside) -> Indices:
        """Dividing is slow, so it is done once for equal rooms, and not where none fits."""
        if id(room := self.room(beside)) not in self._distinct:
            kinds, distinct = kinds_of(map(tuple, room.tolist()))
            columns = np.array(distinct, room.dtype).reshape(len(distinct), room.shape[1]).T
            self._distinct[id(room)] = columns.copy(), np.array(kinds, np.int64)
        (columns, by_server), demand = self._distinct[id(room)], self.table.demand[row]
        needed = np.flatnonzero(demand)
        amounts, rooms = demand[needed, None], columns[needed]
        fitting, fits = np.zeros(columns.shape[1], np.int64), (rooms >= amounts).all(axis=0)
        fitting[fits] = (rooms[:, fits] // amounts).min(axis=0, initial=_PLENTY)
        return fitting.take(by_server)

    def within(
        self, seats: Indices, label: str | None, cap: int, present: Iterable[str | None]
    ) -> int:
        """How many of the seats a cap leaves, if there are copies in the domains `present`."""
        if label not in self._domains:
            values: dict[str | None, int] = {None: 0}
            numbers = [
                values.setdefault(domain_of(s, label), len(values)) for s in self.table.servers
            ]
            self._domains[label] = np.array(numbers, np.int64), values
        domains, values = self._domains[label]
        left = np.full(len(values), cap)
        for value in present:
            left[values.get(value, 0)] -= 1
        left[0] = _PLENTY
        return int(np.clip(left, 0, np.bincount(domains, seats, len(values))).sum())

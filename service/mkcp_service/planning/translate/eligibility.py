"""One region's admission rules, joined into the one table that the engine takes."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import App, Server
from mkcp_service.rules import RULES
from mkcp_service.rules.base import Admission

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


class KindTable:
    """Which kinds of app may start on which kinds of server. Only those pairs are stored."""

    def __init__(
        self, app_kinds: Indices, server_kinds: Indices, shape: tuple[int, int], pairs: Indices
    ) -> None:
        """A pair is the app's kind times the width, plus the server's kind. They are sorted."""
        self.app_kinds, self.server_kinds, self.shape = app_kinds, server_kinds, shape
        self._pairs, self.is_full = pairs, len(pairs) == shape[0] * shape[1]

    @classmethod
    def of(cls, admission: Admission) -> "KindTable":
        server_kinds = np.array(admission.server_kinds, np.int64)
        height, width = len(admission.allowed), int(server_kinds.max(initial=0)) + 1
        rows = np.repeat(np.arange(height), list(map(len, admission.allowed)))
        pairs = np.sort(rows * width + np.fromiter(chain(*admission.allowed), np.int64))
        return cls(np.array(admission.app_kinds, np.int64), server_kinds, (height, width), pairs)

    @cached_property
    def first(self) -> Indices:
        """By kind of app, and one past the end: where its run of `columns` begins."""
        return np.searchsorted(self._pairs, np.arange(self.shape[0] + 1) * self.shape[1])

    @cached_property
    def columns(self) -> Indices:
        return self._pairs % self.shape[1]

    @cached_property
    def reach(self) -> Indices:
        """By kind of app: how many servers it may start on."""
        sizes = np.bincount(self.server_kinds, minlength=self.shape[1])
        return np.diff(np.append(0, np.cumsum(sizes[self.columns]))[self.first])

    def allows(self, app_kinds: Indices, server_kinds: Indices) -> Mask:
        wanted = app_kinds * self.shape[1] + server_kinds
        return np.asarray(
            np.append(self._pairs, -1)[np.searchsorted(self._pairs, wanted)] == wanted
        )

    def servers_of(self, app_kind: int) -> Mask:
        flags = np.zeros(self.shape[1], np.bool_)
        flags[self.columns[self.first[app_kind] : self.first[app_kind + 1]]] = True
        return flags[self.server_kinds]

    def pairs_with(self, app_kinds: Indices, server_kinds: Indices) -> tuple[Indices, Indices]:
        """The places, in both arguments, of each pair that is allowed."""
        owners, entries = _runs(self.first[app_kinds], self.first[app_kinds + 1])
        order, kinds = np.argsort(server_kinds, kind="stable"), self.columns[entries]
        edges = np.searchsorted(server_kinds[order], np.arange(self.shape[1] + 1))
        own, places = _runs(edges[kinds], edges[kinds + 1])
        return owners[own], order[places]

    def __and__(self, other: "KindTable") -> "KindTable":
        """Each pair of kinds that occurs is a kind."""
        apps, app_kinds = _combined(self.app_kinds, other.app_kinds)
        servers, server_kinds = _combined(self.server_kinds, other.server_kinds)
        tables, width, pairs = (self, other), max(1, len(servers[0])), []
        is_narrower = self.reach[apps[0]] <= other.reach[apps[1]]
        for side, kinds in enumerate((np.flatnonzero(is_narrower), np.flatnonzero(~is_narrower))):
            rows, columns = tables[side].pairs_with(apps[side][kinds], servers[side])
            kept = tables[1 - side].allows(apps[1 - side][kinds[rows]], servers[1 - side][columns])
            pairs.append((kinds[rows] * width + columns)[kept])
        shape = len(apps[0]), width
        return KindTable(app_kinds, server_kinds, shape, np.sort(np.concatenate(pairs)))


def _runs(firsts: Indices, ends: Indices) -> tuple[Indices, Indices]:
    """For each number of each range: which range it is in, and the number."""
    owners = np.repeat(np.arange(len(firsts)), ends - firsts)
    return owners, np.arange(len(owners)) + (ends - np.cumsum(ends - firsts))[owners]


def _combined(one: Indices, other: Indices) -> tuple[tuple[Indices, Indices], Indices]:
    width = other.max(initial=0) + 1
    pairs, kinds = np.unique(one * width + other, return_inverse=True)
    return np.divmod(pairs, width), kinds


class Eligibility(NamedTuple):
    table: KindTable
    closed: Mask
    """By server: no app may start there, whatever the table says."""
    may_stay: Mask
    """By app: on the server that it runs on."""

    @property
    def app_kinds(self) -> Indices:
        return self.table.app_kinds

    def open_servers(self, app_kind: int) -> Mask:
        return self.table.servers_of(app_kind) & ~self.closed

    def under(self, admission: Admission, homes: Indices) -> "Eligibility":
        """`homes` has each app's position among the servers, or a negative number."""
        own, (table, closed, may_stay) = KindTable.of(admission), self
        if admission.binds_running:
            rows, may_stay = np.flatnonzero(may_stay), may_stay.copy()
            may_stay[rows] = own.allows(own.app_kinds[rows], own.server_kinds[homes[rows]])
        if own.shape[0] == 1:  # The bound is tighter for knowing that a server is closed.
            return Eligibility(table, closed | ~own.servers_of(0), may_stay)
        return Eligibility(own if table.shape[0] == 1 else table & own, closed, may_stay)


def eligibility_of(apps: Sequence[App], servers: Sequence[Server], homes: Indices) -> Eligibility:
    kinds = np.zeros(len(apps), np.int64), np.zeros(len(servers), np.int64)
    table = KindTable(*kinds, (1, 1), np.zeros(1, np.int64))
    found = Eligibility(table, np.zeros(len(servers), np.bool_), homes >= 0)
    for admission in filter(None, (rule.lower(apps, servers) for rule in RULES.admission)):
        found = found.under(admission, homes)
    return found

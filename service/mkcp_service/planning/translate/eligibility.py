"""One region's admission rules, joined into the one table that the engine takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import App, Server
from mkcp_service.rules import RULES
from mkcp_service.rules.base import Admission


class Eligibility(NamedTuple):
    app_kinds: NDArray[np.int64]
    server_kinds: NDArray[np.int64]
    allowed: NDArray[np.bool_]
    """By app kind and server kind: whether the app may start there."""
    closed: NDArray[np.bool_]
    """By server: no app may start there, whatever `allowed` says."""
    may_stay: NDArray[np.bool_]
    """By app: on the server that it runs on."""

    def open_servers(self, app_kind: int) -> NDArray[np.bool_]:
        return np.asarray(self.allowed[app_kind, self.server_kinds] & ~self.closed)


class _Table(NamedTuple):
    app_kinds: NDArray[np.int64]
    server_kinds: NDArray[np.int64]
    allowed: NDArray[np.bool_]


def eligibility_of(
    apps: Sequence[App], servers: Sequence[Server], homes: NDArray[np.int64]
) -> Eligibility:
    """`homes` has each app's position among the servers, or a negative number."""
    table: _Table | None = None
    closed, may_stay = np.zeros(len(servers), np.bool_), homes >= 0
    for admission in filter(None, (rule.lower(apps, servers) for rule in RULES.admission)):
        own = _tabulated(admission)
        if admission.binds_running:
            rows = np.flatnonzero(may_stay)
            may_stay[rows] = own.allowed[own.app_kinds[rows], own.server_kinds[homes[rows]]]
        if len(own.allowed) == 1:  # The bound is tighter for knowing that a server is closed.
            closed |= ~own.allowed[0, own.server_kinds]
        else:
            table = own if table is None else _both(table, own)
    if table is None:
        kinds = np.zeros(len(apps), np.int64), np.zeros(len(servers), np.int64)
        return Eligibility(*kinds, np.ones((1, 1), np.bool_), closed, may_stay)
    return Eligibility(*table, closed, may_stay)


def _tabulated(admission: Admission) -> _Table:
    server_kinds = np.array(admission.server_kinds, np.int64)
    allowed = np.zeros((len(admission.allowed), server_kinds.max(initial=0) + 1), np.bool_)
    for row, kinds in zip(allowed, admission.allowed, strict=True):
        row[list(kinds)] = True
    return _Table(np.array(admission.app_kinds, np.int64), server_kinds, allowed)


def _both(one: _Table, other: _Table) -> _Table:
    """Each pair of kinds that occurs is a kind."""
    apps, app_kinds = np.unique([one.app_kinds, other.app_kinds], axis=1, return_inverse=True)
    pairs = [one.server_kinds, other.server_kinds]
    servers, server_kinds = np.unique(pairs, axis=1, return_inverse=True)
    allowed = one.allowed[np.ix_(apps[0], servers[0])] & other.allowed[np.ix_(apps[1], servers[1])]
    return _Table(app_kinds, server_kinds, allowed)

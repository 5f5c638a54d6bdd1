"""What the placed apps of each group demand, kept up to date one app at a time."""

import heapq
from collections import defaultdict
from decimal import Decimal, localcontext

from mkcp_service.fleet import EXACT, App, Fleet, Placement
from mkcp_service.seats import by_seat, region_of
from mkcp_service.summary import QuotaFigures

_MOST_SHOWN = 100  # Each is two series in the metrics.


class QuotaUse:
    def __init__(self, fleet: Fleet) -> None:
        """It keeps the fleet. Groups with no quota are counted too, as they may get one."""
        self._fleet, self._counted = fleet, dict[str, tuple[App, Placement]]()
        self._used: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
        self._is_counting = False

    def update(self, name: str, app: App | None, servers: Placement | None) -> None:
        if before := self._counted.pop(name, None):
            self._count(*before, -1)
        if app and servers and app.groups:
            self._counted[name] = app, servers
            self._count(app, servers, 1)

    def _count(self, app: App, servers: Placement, sign: int) -> None:
        if self._is_counting:
            with localcontext(EXACT):
                for seat in by_seat(servers):
                    for resource, amount in app.demand.get(region_of(seat), {}).items():
                        for group in app.groups:
                            self._used[group, resource] += sign * amount

    def figures(self) -> list[QuotaFigures]:
        """The fullest first."""
        if self._fleet.quotas and not self._is_counting:
            self._is_counting = True
            for app, servers in self._counted.values():
                self._count(app, servers, 1)
        every = (
            QuotaFigures(group, name, float(self._used.get((group, name), 0)), float(most))
            for group, quota in sorted(self._fleet.quotas.items())
            for name, most in quota.items()
        )
        return heapq.nlargest(_MOST_SHOWN, every, lambda q: q.used / q.quota if q.quota else 1.0)

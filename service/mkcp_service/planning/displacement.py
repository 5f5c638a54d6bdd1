"""What would have to give way for one more app. It looks at every placed app, so it is slow."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.ledger import Account, empty_ledger, may_host
from mkcp_service.planning.profit import Selection


class Displacement(NamedTuple):
    cost: float
    """What the displaced apps earn, and what evicting them costs."""
    disruptions: int
    """How many of them the plan leaves undisturbed so far."""


class Displacer:
    def __init__(
        self, fleet: Fleet, placements: Mapping[str, Placement], selection: Selection
    ) -> None:
        self._fleet, self._placements = fleet, placements
        self._ledger = empty_ledger(fleet.servers.values())
        self._tenants: dict[str, list[App]] = defaultdict(list)
        self._costs: dict[str, float] = {}
        for app_id, placement in placements.items():
            app = fleet.apps[app_id]
            eviction = fleet.policy.evict_cost * app.profit if app.running_on else 0.0
            self._costs[app_id] = max(0.0, selection.gain(app)) + eviction
            for region, server in placement.items():
                self._ledger[server].add(app, region)
                self._tenants[server].append(app)

    def make_room(self, app: App) -> Displacement | None:
        """A cheap way to clear room in every region, or `None` if pinned apps rule it out."""
        displaced: set[str] = set()
        for region in app.demand:
            choices = [
                victims
                for server in self._fleet.servers.values()
                if may_host(server, app, region)
                and (victims := self._clear(server.id, app, region, displaced)) is not None
            ]
            if not choices:
                return None
            displaced |= min(choices, key=self._cost_of)
        undisturbed = [
            a for a in displaced if self._fleet.apps[a].running_on == self._placements[a]
        ]
        return Displacement(self._cost_of(displaced), len(undisturbed))

    def _cost_of(self, app_ids: set[str]) -> float:
        return sum(sorted(self._costs[app_id] for app_id in app_ids))

    def _clear(self, server: str, app: App, region: str, gone: set[str]) -> set[str] | None:
        account = self._ledger[server].copy()
        removable = []
        for tenant in self._tenants[server]:
            if tenant.id in gone:
                account.remove(tenant, region)
            elif not (tenant.pinned and tenant.running_on):
                removable.append(tenant)
        removable.sort(key=lambda t: self._costs[t.id] / _relief(account, app, t, region))
        victims = []
        while not account.fits(app, region):
            if not removable:
                return None
            victims.append(removable.pop(0))
            account.remove(victims[-1], region)
        needed = set()
        for victim in reversed(victims):
            account.add(victim, region)
            if not account.fits(app, region):
                account.remove(victim, region)
                needed.add(victim.id)
        return needed


def _relief(account: Account, app: App, tenant: App, region: str) -> float:
    """How much of what the app lacks the tenant holds, as a sum of shares. Never zero."""
    relief = 1.0 if app.apart and app.apart == tenant.apart else 1e-12
    for name, amount in app.demand[region].items():
        if (lacking := float(amount - account.room.get(name, 0))) > 0:
            relief += min(1.0, float(tenant.demand[region].get(name, 0)) / lacking)
    return relief

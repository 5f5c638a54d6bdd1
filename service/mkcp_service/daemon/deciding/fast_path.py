"""Places new apps that are plainly worth their room, and restarts lost ones, between two solves.

It plans a fleet of a few servers, by the same rules and the same check as any other. What it cannot
place it leaves undecided, for the next solve.
"""

import math
from collections.abc import Collection
from itertools import chain

from msgspec.structs import replace

from mkcp_service.daemon.deciding.outcome import Outcome, outcome_of
from mkcp_service.daemon.deciding.shortlist import Shortlist
from mkcp_service.daemon.deciding.term import Term
from mkcp_service.execution.holds import release, restrict
from mkcp_service.fleet import App, Fleet, Server
from mkcp_service.fleet.disruption import PolicyInForce, in_force
from mkcp_service.fleet.stand_ins import StandIn, stand_in
from mkcp_service.planning import Plan, PlanOptions, Rejection, Step, plan_fleet
from mkcp_service.planning.profit import Selection
from mkcp_service.rules import RULES

#: More waiting apps than this are better placed all together, by a solve.
MOST_WAITING = 2_000
_MOST_AT_ONCE = 64
_MOST_PROMISED = 0.25  # of the servers
_PLAINLY = 1.2  # times the price of its room
_AT_ONCE = PlanOptions(time_limit=0)


class FastPath:
    def __init__(self, term: Term) -> None:
        self._term, self._mirror, self._fleet = term, term.mirror, term.mirror.fleet
        self._changes, self._shortlist = term.mirror.watch(), Shortlist(term)
        self._waiting: dict[str, None] = {}
        self._policy: PolicyInForce | None = None  # Until a solve, there are no prices either.
        #: The servers that a solve's plan is about to use. Taking their room would spoil it.
        self.promised = set[str]()

    def catch_up(self) -> None:
        """Call this after each solve, so that the next app does not wait for it."""
        self.promised, self._policy = set(), in_force(self._fleet)
        self._shortlist.refresh()
        self.has_work()

    def has_work(self) -> bool:
        """Each app gets one try for each change that concerns it."""
        if self._policy is None:
            return False
        mirror, fleet = self._mirror, self._fleet
        changes, self._changes = self._changes, mirror.watch()
        gone = (name for name in changes.servers if name not in fleet.servers)
        for name in sorted(changes.apps.union(*(mirror.tenants.get(each, ()) for each in gone))):
            app, decision = fleet.apps.get(name), mirror.decisions.get(name)
            is_settled = decision and not decision.servers and name not in changes.asked
            if app and not is_settled and self._missing(app):
                self._waiting[name] = None
        if max(len(self._waiting), len(mirror.notices.corrections)) > MOST_WAITING:
            self._waiting.clear()
        return bool(self._waiting)

    def place(self, spent: int, window: float, now: float) -> Outcome | None:
        """The outcome also stops the apps that are withdrawn, as it may need their room."""
        assert self._policy
        policy = replace(self._policy, spent=spent, window=window, may_stage=False)
        fleet, seen = self._fleet, self._mirror.view()
        paired = set(chain.from_iterable(fleet.overlaps))
        if not (askers := self._take_askers(paired)) or len(seen.withdrawn) > MOST_WAITING:
            return None
        avoids = self._mirror.holds(now, (askers, ())).avoids
        wishes = [
            stand_in(app, avoids=avoids.get(name, frozenset())) for name, app in askers.items()
        ]
        self._shortlist.refresh()
        charge = policy.gain_share * policy.mean_profit
        servers = self._shortlist.pick(wishes, self._barred(askers), charge)
        small = self._small_fleet(servers, askers, paired, policy)
        holds = self._mirror.holds(now, (askers, small.servers))
        plan = release(plan_fleet(restrict(small, holds), _AT_ONCE), small, holds)
        if askers.keys().isdisjoint(plan.placements):
            return None
        return outcome_of(self._widened(plan, small, askers), seen, ())

    def _missing(self, app: App) -> list[str]:
        homes, servers = app.running_on or {}, self._fleet.servers
        return [region for region in app.demand if homes.get(region) not in servers]

    def _is_at_rest(self, app: App) -> bool:
        """One that must leave any of its servers is left as it is, for a solve."""
        homes, servers = app.running_on or {}, self._fleet.servers
        return homes.keys() == app.demand.keys() and all(
            RULES.may_host(servers.get(name), app, region) for region, name in homes.items()
        )

    def _take_askers(self, paired: Collection[str]) -> dict[str, App]:
        """Lost apps first, each cut down to the regions that it lacks."""
        notices, apps = self._mirror.notices, self._fleet.apps
        waiting = sorted(filter(None, map(apps.get, self._waiting)), key=lambda a: not a.running_on)
        self._waiting = dict.fromkeys(app.id for app in waiting[_MOST_AT_ONCE:])
        askers = {}
        for app in waiting[:_MOST_AT_ONCE]:
            homes, missing = app.running_on or {}, self._missing(app)
            is_noticed = app.id in notices.corrections or app.id in notices.withdrawals
            if is_noticed or not missing or not homes.keys() <= app.demand.keys():
                continue
            if homes:  # It keeps its place in its groups. A pin's right to evict is for a solve.
                demand = {region: app.demand[region] for region in missing}
                lost = {region: homes.get(region, "") for region in missing}
                askers[app.id] = replace(
                    app, demand=demand, running_on=lost, pinned=False, groups=(), covers=()
                )
            elif app.id not in paired and app.profit > _PLAINLY * self._price(app):
                askers[app.id] = replace(app, covers=())
        return askers

    def _price(self, app: App) -> float:
        prices = self._term.solved.prices
        return sum(
            float(amount) * prices.get(region, {}).get(name, 0.0)
            for region, demand in app.demand.items()
            for name, amount in demand.items()
        )

    def _barred(self, askers: Collection[str]) -> set[str]:
        """Servers that are being cleared, or about which there is news that no plan has told."""
        notices, seen = self._mirror.notices, self._mirror.view(with_withdrawn=False)
        noticed = (notices.corrections.keys() | notices.withdrawals) & self._fleet.apps.keys()
        placements = [*map(seen.decided, noticed), *map(seen.counted, noticed)]
        placements += [self._fleet.apps[name].running_on for name in askers]
        barred = {server for each in placements if each for server in each.values()}
        if len(self.promised) < _MOST_PROMISED * len(self._fleet.servers):
            barred |= self.promised
        return barred | notices.servers() | set(self._term.solved.clearing)

    def _small_fleet(
        self,
        servers: list[Server],
        askers: dict[str, App],
        paired: Collection[str],
        policy: PolicyInForce,
    ) -> Fleet:
        fleet, apps = self._fleet, dict[str, StandIn]()
        names = {server.id for server in servers}
        for name in sorted(set[str]().union(*(self._mirror.tenants.get(n, ()) for n in names))):
            app = fleet.apps[name]
            homes = {r: server for r, server in (app.running_on or {}).items() if server in names}
            demand = {region: app.demand[region] for region in homes}
            apps[name] = stand_in(app, demand=demand, running_on=homes, covers=())
            if app.covers or name in paired:  # What it adds depends on apps that this fleet lacks.
                apps[name] = replace(apps[name], stake=math.inf)
            if not self._is_at_rest(app):
                apps[name] = replace(apps[name], pinned=True)
        limits = {}
        if fleet.limits and any(app.groups for app in askers.values()):
            every = Selection(fleet, (name for name, app in fleet.apps.items() if app.running_on))
            here = Selection(fleet, apps).members
            limits = {
                row[1]: max(0, limit - every.members[row]) + here[row]
                for row, limit in every.limits.items()
            }
        return Fleet({each.id: each for each in servers}, apps | askers, limits, policy=policy)

    def _widened(self, plan: Plan, small: Fleet, askers: Collection[str]) -> Plan:
        """The apps that it changes, with their copies on other servers."""
        fleet = self._fleet
        placements = {
            name: dict(sorted(((fleet.apps[name].running_on or {}) | where).items()))
            for name, where in plan.placements.items()
            if where != small.apps[name].running_on
        }
        evicted = {
            n: Rejection(each.reasons) for n, each in plan.rejected.items() if n not in askers
        }
        stops = [
            Step("stop", name, region, server)
            for name in evicted
            for region, server in (fleet.apps[name].running_on or {}).items()
            if server in fleet.servers and server not in small.servers
        ]
        if fleet.policy.execution == "confirmed":
            stops = [replace(each, id=n) for n, each in enumerate(stops, len(plan.steps) + 1)]
        return replace(plan, placements=placements, rejected=evicted, steps=[*plan.steps, *stops])

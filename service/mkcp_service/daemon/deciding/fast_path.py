"""Places new apps that are plainly worth their room, and restarts lost ones, between two solves.

It plans a fleet of a few servers, by the same rules and the same check as any other. What it cannot
place it leaves undecided, for the next solve.
"""

from collections.abc import Collection
from itertools import chain

from msgspec.structs import replace

from mkcp_service.daemon.deciding.outcome import Outcome, outcome_of
from mkcp_service.daemon.deciding.shortlist import Shortlist
from mkcp_service.daemon.deciding.small_fleet import small_fleet, widened
from mkcp_service.daemon.deciding.term import Term
from mkcp_service.execution.holds import release, restrict
from mkcp_service.fleet import App, Fleet
from mkcp_service.fleet.disruption import PolicyInForce, in_force
from mkcp_service.fleet.stand_ins import stand_in
from mkcp_service.planning import PlanOptions, plan_fleet
from mkcp_service.planning.expansion import Expansion
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import REPLICAS, demand_by_seat
from mkcp_service.seats import by_seat, region_of

#: More waiting apps than this are better placed all together, by a solve.
MOST_WAITING = 2_000
_MOST_AT_ONCE, _MOST_COPIES = 64, 256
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
        self._shortlist.refresh()
        running = self._term.occupancy.running.values()
        self.promised, self._policy = set(), in_force(self._fleet, running)
        self.has_work()

    def prepare(self, may_place: bool) -> bool:
        """Measures a few of the servers that a large plan has changed, or all if an app waits.
        Returns whether more remain."""
        while (is_behind := self._shortlist.refresh()) and may_place and self.has_work():
            pass
        return is_behind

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
        fleet, seen = self._fleet, self._mirror.view()
        policy = replace(
            self._policy, spent=spent, window=window, may_stage=False, real_servers=fleet.servers
        )
        paired = set(chain.from_iterable(fleet.overlaps))
        if not (askers := self._take_askers(paired)) or len(seen.withdrawn) > MOST_WAITING:
            return None
        avoids = self._mirror.holds(now, (askers, ())).avoids
        wishes = {n: stand_in(app, avoids=avoids.get(n, frozenset())) for n, app in askers.items()}
        copies = list(Expansion(Fleet(apps={**wishes}, policy=policy)).split_fleet.apps.values())
        while self._shortlist.refresh():
            pass
        charge = policy.gain_share * policy.mean_profit
        servers = self._shortlist.pick(copies, self._barred(askers), charge)
        small = small_fleet(self._mirror, servers, askers, paired, policy)
        holds = self._mirror.holds(now, (askers, small.servers))
        plan = release(plan_fleet(restrict(small, holds), _AT_ONCE), small, holds)
        if askers.keys().isdisjoint(step.app for step in plan.steps):
            return None
        return outcome_of(widened(plan, small, fleet, askers), seen, ())

    def _missing(self, app: App) -> list[str]:
        """Seats. The copies that a solve has left out are not among them."""
        homes, servers, decision = (
            app.running_on or {},
            self._fleet.servers,
            self._mirror.decisions.get(app.id),
        )
        seats = [seat for seat in demand_by_seat(app) if homes.get(seat) not in servers]
        if seats and homes and REPLICAS.of(app):
            decided = by_seat(decision.servers if decision else None)
            return [seat for seat in seats if seat in homes or seat in decided]
        return seats

    def _take_askers(self, paired: Collection[str]) -> dict[str, App]:
        """Lost apps first, each cut down to the seats that it lacks."""
        notices, apps = self._mirror.notices, self._fleet.apps
        waiting = sorted(filter(None, map(apps.get, self._waiting)), key=lambda a: not a.running_on)
        self._waiting = dict.fromkeys(app.id for app in waiting[_MOST_AT_ONCE:])
        askers, count = dict[str, App](), 0
        for app in waiting[:_MOST_AT_ONCE]:
            homes, missing, asked = app.running_on or {}, self._missing(app), demand_by_seat(app)
            is_noticed = app.id in notices.corrections or app.id in notices.withdrawals
            if (
                is_noticed
                or not 0 < len(missing) <= _MOST_COPIES
                or not homes.keys() <= asked.keys()
            ):
                continue
            if count + len(missing) > _MOST_COPIES:
                self._waiting[app.id] = None
            elif homes:  # It keeps its place in its groups. A pin's right to evict is for a solve.
                askers[app.id] = _lost_part(app, missing)
            elif app.id not in paired and self._is_plainly_worth_it(app):
                askers[app.id] = replace(app, covers=())
            count += len(missing) * (app.id in askers)
        return askers

    def _is_plainly_worth_it(self, app: App) -> bool:
        assert self._policy
        outranks = any(priority < PRIORITY.of(app) for priority in self._policy.means)
        return app.profit > (0 if outranks else _PLAINLY * self._price(app))

    def _price(self, app: App) -> float:
        prices = self._term.solved.prices
        return sum(
            float(amount) * prices.get(region_of(seat), {}).get(name, 0.0)
            for seat, demand in demand_by_seat(app).items()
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


def _lost_part(app: App, missing: list[str]) -> App:
    homes = app.running_on or {}
    lost = {seat: homes.get(seat, "") for seat in missing}
    if REPLICAS.of(app):
        frozen = frozenset(demand_by_seat(app)).difference(missing)
        return stand_in(app, running_on=homes | lost, frozen=frozen, pinned=False, covers=())
    demand = {region: app.demand[region] for region in missing}
    return replace(app, demand=demand, running_on=lost, pinned=False, groups=(), covers=())

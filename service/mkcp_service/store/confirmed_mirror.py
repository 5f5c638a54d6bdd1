"""The mirror with confirmed execution: the ledger says where apps run, and takes every notice."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping

import msgspec
from sqlalchemy import Connection

from mkcp_service.execution.holds import Holds, find_holds
from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Pacing, StepKey
from mkcp_service.execution.timers import Timers
from mkcp_service.fleet import App, Placement, Policy, Resources
from mkcp_service.rules.replicas import demand_by_seat
from mkcp_service.seats import Seats, by_seat
from mkcp_service.store import execution, plans
from mkcp_service.store.decisions import Decision
from mkcp_service.store.inventory import Kind
from mkcp_service.store.mirror import Mirror, Notice

_decode_placement = msgspec.json.Decoder(Placement).decode
_decode_answer = msgspec.json.Decoder(tuple[int, int, bool]).decode
_decode_error = msgspec.json.Decoder(str | None).decode


def open_mirror(
    connection: Connection, policy: Policy, pacing: Pacing, clock: Callable[[], float] = time.time
) -> Mirror:
    """Of the kind that the stored plans were made under, whatever the policy says."""
    if execution.is_confirmed(connection):
        return ConfirmedMirror(connection, policy, pacing, clock)
    return Mirror(connection, policy)


class ConfirmedMirror(Mirror):
    """An app's `running_on` is where it will run if its open steps succeed."""

    def __init__(
        self, connection: Connection, policy: Policy, pacing: Pacing, clock: Callable[[], float]
    ) -> None:
        self._pacing, self._clock = pacing, clock
        self._held: dict[str, set[str]] = {}  # the servers of each unsettled app, as last seen
        super().__init__(connection, policy)

    def _load(self, connection: Connection) -> None:
        stored = execution.load_records(connection), execution.load_steps(connection)
        last_plan = plans.planning_state(connection).plan_id
        self.ledger = Ledger(self.fleet, self._pacing, *stored, last_plan)
        first = min((key.plan_id for key in self.ledger.steps.open), default=last_plan)
        self.timers = Timers(self.ledger, execution.publication_times(connection, first))
        self.ledger.changed.update(stored[0], (step.app for step in stored[1]))

    def refresh(self, connection: Connection) -> None:
        super().refresh(connection)
        self.follow_ledger()

    def holds(self, now: float, near: tuple[Iterable[str], Iterable[str]] | None = None) -> Holds:
        apps = self.timers.unsettled
        if near is not None:
            apps = apps.intersection({*near[0]}.union(*map(self.ledger.apps_on, near[1])))
        return find_holds(self.ledger, sorted(apps), now)

    def extra_holdings(self, server: str) -> list[Resources]:
        ledger, sizes = self.ledger, []
        for app in ledger.apps_on(server) & self.timers.unsettled:
            request, homes = self.fleet.apps.get(app), ledger.homes(app)
            for each in ledger.holdings(app):
                is_own = request and each.region in request.demand and each is homes.get(each.seat)
                if each.server == server and not is_own:
                    sizes.append(each.size)
        return sizes

    def record(
        self, changed: Mapping[str, Decision | None], corrected: Collection[str] = ()
    ) -> None:
        self._follow()
        super().record(changed)

    def _exported_seats(self, app: App) -> Seats:
        """Where it is confirmed to run."""
        return self._as_gone(self.ledger.record(app.id).lost) | self.ledger.running(app.id)

    def follow_ledger(self) -> bool:
        """Call this after changing the ledger. Returns whether anything had changed."""
        has_changed = self._follow()
        self._tell_watchers()
        return has_changed

    def _take_notices(self, notices: list[Notice]) -> bool:
        ledger, now, servers = self.ledger, self._clock(), self.fleet.servers
        for app in self._changes.asked & self.fleet.apps.keys():
            ledger.resize(app)
        for _, _, kind, name, body in notices:
            match kind:
                case Kind.CORRECTION:
                    ledger.correct(name, by_seat(_decode_placement(body)))
                case Kind.WITHDRAWAL:
                    ledger.withdraw(name, now)
                case Kind.REMOVAL:
                    ledger.lose(name, now)
                    self._tighten([name])
                case Kind.DEPARTURE:
                    server, region = msgspec.json.decode(name, type=tuple[str, str])
                    # While it is in another region, the planner moves its copies off by itself.
                    if server in servers and servers[server].region == region:
                        ledger.lose(server, now, region)
                case Kind.ANSWER:
                    plan_id, number, is_done = _decode_answer(name)
                    if is_done:
                        ledger.done(StepKey(plan_id, number), now)
                    else:
                        ledger.failed(StepKey(plan_id, number), _decode_error(body), now)
        has_changed = bool(ledger.changed)
        # A server that is back changes the name under which lost copies are listed.
        for server in self._changes.edited:
            if server in servers:
                for app in list(self.tenants.get(server, ())):
                    self._relocate(app)
            self.timers.review(ledger.apps_on(server))
        self.timers.review(self._changes.asked)
        return self._follow() or has_changed

    def _follow(self) -> bool:
        ledger = self.ledger
        changed, ledger.changed = ledger.changed, set()
        self.timers.review(changed)
        self._changes.apps |= changed
        for app in changed:
            self._relocate(app)
            self._changes.servers.update(self._held.pop(app, ()))
            if app in self.timers.unsettled:
                self._held[app] = {each.server for each in ledger.holdings(app)}
                self._changes.servers |= self._held[app]
        self._tighten(ledger.surprised)
        ledger.surprised.clear()
        return bool(changed)

    def _running_on(self, app: App) -> Placement | None:
        homes = {seat: home.server for seat, home in self.ledger.homes(app.id).items()}
        if lost := self.ledger.record(app.id).lost:
            asked = demand_by_seat(app)
            return self._as_gone({k: s for k, s in lost.items() if k in asked}) | homes or None
        return homes or None

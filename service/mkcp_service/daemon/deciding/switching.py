"""Carries the record of where apps run over to another kind of execution."""

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.announcing import announce_decisions
from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Pacing
from mkcp_service.fleet import AppRequested
from mkcp_service.planning import Step
from mkcp_service.planning.plan import stop_of
from mkcp_service.rules.replicas import replicas_of
from mkcp_service.seats import by_seat, listed
from mkcp_service.store import decisions, execution, inventory, plans
from mkcp_service.store.confirmed_mirror import ConfirmedMirror
from mkcp_service.store.mirror import Mirror


def switch(connection: Connection, mirror: Mirror, pacing: Pacing) -> list[Step]:
    """To the kind that the mirror's policy names. Returns steps that must be published."""
    is_wanted = mirror.fleet.policy.execution == "confirmed"
    if isinstance(mirror, ConfirmedMirror):
        return [] if is_wanted else _stop_confirming(connection, mirror)
    if is_wanted:
        _begin_confirming(connection, mirror, pacing)
    return []


def _begin_confirming(connection: Connection, mirror: Mirror, pacing: Pacing) -> None:
    """The plans so far count as carried out. The ledger takes the notices that came after them."""
    ledger = Ledger(mirror.fleet, pacing, {}, [], plans.planning_state(connection).plan_id)
    ledger.seed(
        {app: by_seat(each.servers) for app, each in mirror.decisions.items() if each.servers}
    )
    execution.set_confirmed(connection, True)
    execution.save(connection, ledger)
    changed = {app: replace(d, running=d.servers or {}) for app, d in mirror.decisions.items()}
    decisions.save(connection, changed)
    announce_decisions(connection, changed)


def _stop_confirming(connection: Connection, mirror: ConfirmedMirror) -> list[Step]:
    """Open steps count as done. Returns the stops that had yet to be published, or tried again."""
    ledger, fleet = mirror.ledger, mirror.fleet
    stops, corrections = [], []
    for app in sorted({*ledger.records, *mirror.decisions, *mirror.timers.unsettled}):
        homes = ledger.homes(app)
        servers = {seat: home.server for seat, home in homes.items()}
        decided = by_seat(mirror.decisions[app].servers) if app in mirror.decisions else {}
        if app in fleet.apps and servers != decided:
            request = replace(
                fleet.apps[app], running_on=listed(servers, replicas_of(fleet.apps[app]))
            )
            corrections.append(inventory.change_of(AppRequested(request)))
        stopping = {
            (s.seat, s.server) for s in ledger.steps.open_steps_of(app) if s.action == "stop"
        }
        stops += [
            stop_of(app, each.seat, each.server, each.replica is not None)
            for each in ledger.holdings(app)
            if each is not homes.get(each.seat) and (each.seat, each.server) not in stopping
            if app in fleet.apps or decided.get(each.seat) != each.server
        ]
    inventory.drop_notices(connection, inventory.NOTICES, mirror.revision)
    inventory.apply(connection, corrections)
    execution.set_confirmed(connection, False)
    changed = {app: replace(each, running=None) for app, each in mirror.decisions.items()}
    decisions.save(connection, changed)
    announce_decisions(connection, changed)
    return stops

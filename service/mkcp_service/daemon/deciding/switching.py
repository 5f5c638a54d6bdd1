"""Carries the record of where apps run over to another kind of execution."""

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.announcing import announce_decisions
from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Pacing
from mkcp_service.fleet import AppRequested
from mkcp_service.planning import Step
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
    ledger.seed({app: each.servers for app, each in mirror.decisions.items() if each.servers})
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
        servers = {region: home.server for region, home in homes.items()}
        decided = (app in mirror.decisions and mirror.decisions[app].servers) or {}
        if app in fleet.apps and servers != decided:
            request = replace(fleet.apps[app], running_on=servers)
            corrections.append(inventory.change_of(AppRequested(request)))
        stopping = {s.server for s in ledger.steps.open_steps_of(app) if s.action == "stop"}
        stops += [
            Step("stop", app, each.region, each.server)
            for each in ledger.holdings(app)
            if each is not homes.get(each.region) and each.server not in stopping
            if app in fleet.apps or decided.get(each.region) != each.server
        ]
    inventory.drop_notices(connection, inventory.NOTICES, mirror.revision)
    inventory.apply(connection, corrections)
    execution.set_confirmed(connection, False)
    changed = {app: replace(each, running=None) for app, each in mirror.decisions.items()}
    decisions.save(connection, changed)
    announce_decisions(connection, changed)
    return stops

"""Leaves out of a checked plan whatever the last moments' changes may have spoiled.

A large fleet is reconciled without the writers' lock, so that ingest and the fast path go on. What
they did meanwhile is dealt with here, in time that follows the plan's size and not the fleet's.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from mkcp_service.daemon.deciding.outcome import Outcome
from mkcp_service.planning import InvalidPlanError
from mkcp_service.planning.plan import seat_of_step
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.server_usage import ServerUsage
from mkcp_service.planning.steps.dependencies import without_steps
from mkcp_service.rules import RULES
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.store.changes import Changes
from mkcp_service.store.mirror import Mirror


class LeftOut(NamedTuple):
    """The next plan deals with these, and with the notices about them."""

    apps: set[str]
    servers: set[str]


def rebase(outcome: Outcome, mirror: Mirror, changes: Changes, budget: int) -> LeftOut:
    """An app that is left out stays as it is. So nothing may enter a server that it was to leave,
    and nothing is evicted from one that it was to enter."""
    arrivals, departures = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    steps_of = defaultdict(list)
    for step in outcome.steps:
        (arrivals if step.action == "start" else departures)[step.server].append(step.app)
        steps_of[step.app].append(step)
    evicted = {app for app, servers in outcome.relocated.items() if not servers}
    left_out, pending = LeftOut(set(), set()), list(changes.apps)
    if outcome.disrupted > budget:
        pending += [app for apps in departures.values() for app in apps if app in outcome.relocated]

    def spoil(server: str) -> None:
        if server not in left_out.servers:
            left_out.servers.add(server)
            pending.extend(arrivals.get(server, ()))

    def cascade() -> None:
        while pending:
            if (app := pending.pop()) not in left_out.apps:
                left_out.apps.add(app)
                for server in _unpublished_servers(mirror, app):
                    spoil(server)
                for step in steps_of.get(app, ()):
                    if step.action == "stop":
                        spoil(step.server)
                    else:
                        leavers = departures.get(step.server, ())
                        pending.extend(evicted.intersection(leavers))

    for server in changes.tightened:
        spoil(server)
    cascade()
    while over := list(_over_limits(outcome, mirror, left_out.apps)):
        pending += over
        cascade()

    dropped = [step for step in outcome.steps if step.app in left_out.apps]
    outcome.steps = without_steps(outcome.steps, dropped)
    outcome.corrections = [each for each in outcome.corrections if each.app not in left_out.apps]
    for app in left_out.apps:
        for own in (outcome.announced, outcome.reworded, outcome.relocated):
            own.pop(app, None)
    stops = (
        step for step in outcome.steps if step.action == "stop" and step.app in outcome.relocated
    )
    stopped = {(s.app, s.replica is not None and seat_of_step(s)) for s in stops}
    outcome.disrupted = min(outcome.disrupted, len(stopped))
    return left_out


def _unpublished_servers(mirror: Mirror, app: str) -> list[str]:
    """Where consumers of the plans count a copy that notices have ended."""
    if app in mirror.interrupted or app in mirror.notices.corrections:
        seen = mirror.view(with_withdrawn=False)
        return [*(seen.decided(app) or {}).values(), *(seen.counted(app) or {}).values()]
    return []


def _over_limits(outcome: Outcome, mirror: Mirror, left_out: set[str]) -> Iterator[str]:
    """The apps that the outcome starts or enlarges, and that their groups have no place for."""
    fleet = mirror.fleet
    if not (fleet.limits or fleet.quotas):
        return
    selection, growing = Selection(fleet), []
    changed = {app: where for app, where in outcome.relocated.items() if app not in left_out}
    for name, where in changed.items():
        if (
            where
            and fleet.apps[name].groups
            and not where.keys() <= (fleet.apps[name].running_on or {}).keys()
        ):
            growing.append(name)
    groups = {group for name in growing for group in fleet.apps[name].groups}
    for name, app in fleet.apps.items() if groups else ():
        if not groups.isdisjoint(app.groups) and (where := changed.get(name, app.running_on)):
            kept = {
                seat: server for seat, server in where.items() if seat in (app.running_on or ())
            }
            selection.count([replace(app, running_on=kept)] if app.running_on else [])
    for app in map(fleet.apps.__getitem__, growing):
        after = replace(app, running_on=(where := changed[app.id] or {}))
        kept = {seat: server for seat, server in where.items() if seat in (app.running_on or ())}
        before = [replace(app, running_on=kept)] if app.running_on else []
        selection.count(before, -1)
        is_over = (not before or REPLICAS.of(app)) and selection.full_rows(after)
        selection.count(before if is_over else [after])
        if is_over:
            yield app.id


def check_against_mirror(outcome: Outcome, mirror: Mirror) -> None:
    """For an outcome that was not checked on the whole fleet as it is now. The order of its steps
    was checked, on servers that have had no less to offer since."""
    fleet, faults = mirror.fleet, list(_over_limits(outcome, mirror, set()))
    arrivals = defaultdict(list)
    for step in outcome.steps:
        if step.action == "start":
            arrivals[step.server].append(app := fleet.apps[step.app])
            if not RULES.may_host(fleet.servers.get(step.server), app, seat_of_step(step)):
                faults.append(step.app)
    for name, apps in arrivals.items() if not faults else ():
        usage, region = ServerUsage(fleet.servers[name].capacity), fleet.servers[name].region
        for app in (fleet.apps[tenant] for tenant in mirror.tenants.get(name, ())):
            copies = mirror.tenants[name][app.id]
            if app.id in outcome.relocated:
                after = (outcome.relocated[app.id] or {}).items()
                copies = sum(server == name == (app.running_on or {}).get(k) for k, server in after)
            for _ in range(copies):
                usage.add(app, region)
        for app in apps:
            usage.add(app, region)
        if usage.is_troubled():
            faults.append(apps[0].id)
    if faults:
        raise InvalidPlanError(f"the plan is not valid: {faults[0]!r} may not start where it says")

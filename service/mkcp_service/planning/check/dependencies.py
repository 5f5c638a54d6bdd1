"""Checks that every order which `after` allows is safe. It relies on the check of the given order.

The worst case for a start is that all earlier starts on its server have begun, and that only the
stops that it waits for are done. Each set of begun starts has a last one, so that covers them all.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from mkcp_service.fleet import App, Fleet
from mkcp_service.planning.plan import Plan, Step
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import whole_of


def dependency_faults(fleet: Fleet, plan: Plan, withdrawn: Iterable[App]) -> Iterator[str]:
    steps = plan.steps
    if fleet.policy.execution != "confirmed":
        return
    for number, step in enumerate(steps, 1):
        if step.id != number or not all(0 < earlier < number for earlier in step.after):
            yield f"step {number} has a wrong id, or waits for a step that is not before it"
            return
    yield from _rolling_faults(fleet, steps)
    stops = {(step.app, step.region): step for step in steps if step.action == "stop"}
    left = {step.server for step in steps if step.action == "stop"}
    arrivals: dict[str, list[Step]] = defaultdict(list)
    for step in (step for step in steps if step.action == "start") if stops else ():
        if stop := stops.get((step.app, step.region)):
            first, second = sorted([step, stop], key=lambda each: each.id or 0)
            if first.id not in second.after:
                yield f"step {second.id} does not wait for the other half of its move"
        if step.server in left:
            arrivals[step.server].append(step)
    tenants: dict[str, list[tuple[App, str]]] = defaultdict(list)
    for app in (*fleet.apps.values(), *withdrawn) if arrivals else ():
        for region, server in (app.running_on or {}).items():
            if server in arrivals:
                tenants[server].append((app, region))
    for server, starts in arrivals.items():
        yield from _server_faults(fleet, steps, starts, tenants[server])


def _rolling_faults(fleet: Fleet, steps: Sequence[Step]) -> Iterator[str]:
    """No more copies of an app may be down together than in the given order."""
    due: dict[tuple[str, str], set[int | None]] = defaultdict(set)
    for step in (step for step in steps if step.downtime):
        own = due[whole_of(fleet.apps[step.app]).id, step.region]
        if step.action == "stop":
            if not own.issubset(step.after):
                yield f"step {step.id} may stop a copy while another of its app is down"
            own.clear()
        own.add(step.id)


def _server_faults(
    fleet: Fleet, steps: Sequence[Step], starts: list[Step], tenants: list[tuple[App, str]]
) -> Iterator[str]:
    server = fleet.servers[starts[0].server]
    room = defaultdict(Decimal, server.capacity)
    present = {(app.id, region): app for app, region in tenants}
    keys = Counter(RULES.count_key(app) for app, region in tenants if region in app.demand)
    for app, region in tenants:
        for name, amount in app.demand.get(region, {}).items():
            room[name] -= amount
    for start in starts:
        app = fleet.apps[start.app]
        for name, amount in app.demand[start.region].items():
            room[name] -= amount
        left, key = dict(room), RULES.count_key(app)
        sharing = keys[key] if key is not None else 0
        for stop in _stops_awaited(steps, start):
            leaver = present[stop.app, stop.region]
            for name, amount in leaver.demand.get(stop.region, {}).items():
                left[name] += amount
            sharing -= stop.region in leaver.demand and RULES.count_key(leaver) == key
        if min(left.values(), default=0) < 0 or sharing > 0:
            yield f"step {start.id} may come before the stops that make room for it"


def _stops_awaited(steps: Sequence[Step], start: Step) -> Iterator[Step]:
    """On the start's own server, directly or through each other."""
    seen, pending = set(start.after), list(start.after)
    while pending:
        step = steps[pending.pop() - 1]
        if step.action == "stop" and step.server == start.server:
            yield step
            pending += set(step.after) - seen
            seen.update(step.after)

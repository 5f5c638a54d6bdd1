"""Holds a plan's steps against the ledger itself, and not against the stand-ins made from it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext

from mkcp_service.execution.ledger import Ledger
from mkcp_service.execution.records import Copy, Holding
from mkcp_service.fleet import EXACT
from mkcp_service.planning import InvalidPlanError, Step
from mkcp_service.planning.plan import seat_of_step


def check_against_ledger(ledger: Ledger, steps: Sequence[Step]) -> None:
    with localcontext(EXACT):
        for fault in _faults(ledger, steps):
            raise InvalidPlanError(f"the plan is not valid: {fault}")


def _faults(ledger: Ledger, steps: Sequence[Step]) -> Iterator[str]:
    by_server: dict[str, list[Step]] = defaultdict(list)
    apps = {step.app for step in steps}
    busy = {(a, each.seat, each.server) for a in apps for each in ledger.steps.open_steps_of(a)}
    copies = {(a, each.seat, each.server) for a in apps for each in ledger.record(a).copies}
    for step in steps:
        if (place := (step.app, seat_of_step(step), step.server)) in busy:
            yield f"step {step.id} touches a copy that an open step concerns"
        if (place in copies) != (step.action == "stop"):
            yield f"step {step.id} starts a copy that may run, or stops one that does not"
        by_server[step.server].append(step)
    for server, own in by_server.items():
        if any(step.action == "start" for step in own):
            yield from _room_faults(ledger, server, own)


def _room_faults(ledger: Ledger, server: str, steps: list[Step]) -> Iterator[str]:
    """The plan may take the room that nothing holds, and the room that it frees itself."""
    holdings: list[tuple[str, Holding]] = [
        (app, each)
        for app in ledger.apps_on(server)
        for each in ledger.holdings(app)
        if each.server == server
    ]
    stopped = {(step.app, seat_of_step(step)) for step in steps if step.action == "stop"}
    is_freed = [isinstance(each, Copy) and (app, each.seat) in stopped for app, each in holdings]
    room = defaultdict(Decimal, ledger.fleet.servers[server].capacity)
    for _, each in holdings:
        for name, amount in each.size.items():
            room[name] = max(Decimal(0), room[name] - amount)
    tags = Counter[str | None]()
    for (_, each), freed in zip(holdings, is_freed, strict=True):
        tags[each.apart] += not freed
        for name, amount in each.size.items() if freed else ():
            room[name] += amount
    for step in (step for step in steps if step.action == "start"):
        app = ledger.fleet.apps[step.app]
        for name, amount in app.demand[step.region].items():
            room[name] -= amount
        if min(room.values(), default=0) < 0 or (app.apart and tags[app.apart]):
            yield f"step {step.id} counts on room that is held on {server!r}"

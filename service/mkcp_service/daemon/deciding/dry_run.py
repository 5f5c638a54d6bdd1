"""Stores a plan for people to see. Nothing is published, and apps run where events say they do."""

from collections import Counter, defaultdict
from collections.abc import Container

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.deciding.figures import Tally
from mkcp_service.daemon.deciding.occupancy import Occupancy
from mkcp_service.daemon.deciding.outcome import compare
from mkcp_service.daemon.deciding.term import Taken, Term
from mkcp_service.planning import Plan
from mkcp_service.seats import by_seat
from mkcp_service.store import decisions, plans
from mkcp_service.store.mirror import Snapshot
from mkcp_service.store.schema import proposals
from mkcp_service.summary import Summary


class Proposal:
    """It is worked out before the writers' lock is taken."""

    def __init__(
        self, connection: Connection, plan: Plan, seen: Snapshot, considered: Container[str]
    ) -> None:
        fleet, plan_id = seen.fleet, plans.planning_state(connection).plan_id + 1
        shown = decisions.load(connection, table=proposals)
        outcome = compare(plan, shown, seen._replace(interrupted={}), considered)
        outcome.displaced = {step.app for step in plan.steps if fleet.apps[step.app].running_on}
        self._changed = dict.fromkeys(shown.keys() - fleet.apps.keys()) | outcome.reworded
        self._changed |= {
            a: d and replace(d, plan_id=plan_id) for a, d in outcome.announced.items()
        }
        tenants = defaultdict[str, Counter[str]](Counter)
        for app, servers in plan.placements.items():
            for server in by_seat(servers).values():
                tenants[server][app] += 1
        self._occupancy, self._steps = Occupancy(fleet, tenants), plan.steps
        tally = Tally(fleet, {app: each for app, each in (shown | self._changed).items() if each})
        summary = tally.summary(plan_id, plan, plan.upper_bound, self._occupancy, outcome)
        self._summary = replace(summary, dry_run=True)

    def store(self, connection: Connection, term: Term, keep_plans: int) -> Summary:
        decisions.save(connection, self._changed, proposals)
        self._occupancy.save(connection)
        plans.save_summary(connection, self._summary)
        plans.add_to_history(connection, self._summary, self._steps, keep_plans)
        mirror = term.mirror
        if not term.issuer:  # An app that no real plan has known needs no stop from a later one.

            def is_forgotten(app: str) -> bool:
                return app not in mirror.fleet.apps and app not in mirror.decisions

            taken = Taken(mirror.revision, is_forgotten, lambda _: False)
            mirror.record({}, term.drop_notices(connection, taken))
        return self._summary

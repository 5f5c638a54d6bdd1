"""A solve's plan on its way to being stored, and the moment that it is a plan for."""

from functools import cached_property

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.deciding.figures import without_own_bounds
from mkcp_service.daemon.deciding.outcome import Outcome, outcome_of
from mkcp_service.daemon.deciding.term import Term
from mkcp_service.execution.holds import release, restrict
from mkcp_service.fleet import Fleet
from mkcp_service.fleet.disruption import PolicyInForce, in_force
from mkcp_service.fleet.slips import find_slips
from mkcp_service.planning import Plan, PlanOptions, reconcile
from mkcp_service.planning.planner import bound_fleet
from mkcp_service.settings import Terms
from mkcp_service.store.changes import Changes

_MOST_BOUND_SECONDS = 0.5


class Situation:
    """Making one is quick, and needs the term's lock. Using it needs no lock."""

    def __init__(self, term: Term, connection: Connection, terms: Terms) -> None:
        self.seen, self.changes = term.snapshot(), term.mirror.watch()
        self._spent, self._window = term.spent(connection)[0], terms.window

    @cached_property
    def policy(self) -> PolicyInForce:
        return replace(in_force(self.seen.fleet), spent=self._spent, window=self._window)

    @cached_property
    def fleet(self) -> Fleet:
        """What the planner is given."""
        return restrict(replace(self.seen.fleet, policy=self.policy), self.seen.holds)


class Draft:
    def __init__(self, plan: Plan, situation: Situation, options: PlanOptions) -> None:
        self.situation, self.solved_revision = situation, situation.seen.revision
        self.considered = situation.fleet.apps.keys()
        #: For the apps of the situation that no open step holds.
        self.plan, self.outcome = plan, Outcome()
        self._restricted, self._seconds = plan, min(options.time_limit, _MOST_BOUND_SECONDS)
        self._was_reconciled = False

    @property
    def changes(self) -> Changes:
        """Since its situation."""
        return self.situation.changes

    def adapt(self, later: Situation | None) -> None:
        """Works out the plan and its outcome, for a later situation if there is one."""
        if later is not None:
            self._restricted = reconcile(self._restricted, self.situation.fleet, later.fleet)
            self.situation, self._was_reconciled = later, True
        seen = self.situation.seen
        self.plan = release(self._restricted, seen.fleet, seen.holds)
        if seen.holds:  # The bound must not count on what is only held for a while.
            bound, warnings = bound_fleet(seen.fleet, self._seconds), find_slips(seen.fleet)
            self.plan = replace(without_own_bounds(self.plan), upper_bound=bound, warnings=warnings)
        self.outcome = outcome_of(self.plan, seen, self.considered)

    def figures(self, earlier: Plan, is_still_clearing: bool) -> Plan:
        clearing = sorted({*self.plan.clearing, *(earlier.clearing if is_still_clearing else ())})
        return replace(self.plan, placements={}, rejected={}, short={}, steps=[], clearing=clearing)

    @property
    def wants_budget(self) -> bool:
        return self.plan.held_back or self.plan.disrupted >= self.situation.policy.left

    @property
    def may_go_on(self) -> bool:
        """A budget that allowed no step now will allow none next time either.

        A reconciled plan is only a repair. If it was the fast path that overtook the solve, no
        later event calls for another.
        """
        plan = self.plan
        is_spent = plan.disrupted > 0 and plan.disrupted >= self.situation.policy.left
        return self._was_reconciled or is_spent or (plan.held_back and bool(plan.steps))

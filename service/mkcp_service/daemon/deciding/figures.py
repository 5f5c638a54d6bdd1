"""A plan's figures, from sums that are kept up to date one app at a time."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from msgspec.structs import replace

from mkcp_service.daemon.deciding.occupancy import Occupancy
from mkcp_service.daemon.deciding.outcome import Outcome, codes
from mkcp_service.daemon.deciding.quota_use import QuotaUse
from mkcp_service.fleet import Fleet
from mkcp_service.planning import Plan
from mkcp_service.planning.carried_bound import most_added, most_earned, was_loosened
from mkcp_service.planning.plan import gap_between, seat_of_step
from mkcp_service.planning.profit import profit_of, tiers_of
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import earned
from mkcp_service.store.changes import Changes
from mkcp_service.store.decisions import Decision
from mkcp_service.summary import Summary

_MOST_TIERS = 32  # Each is a series in the metrics.


class ProvedBound:
    """A bound for one fleet, and what has changed since."""

    def __init__(self, bound: float, fleet: Fleet, changes: Changes) -> None:
        self._bound, self._fleet, self._changes = bound, fleet, changes

    def carried_to(self, fleet: Fleet) -> float:
        old, changes = self._fleet, self._changes
        servers = (fleet.servers[name] for name in changes.edited if name in fleet.servers)
        if was_loosened(old, fleet, servers):
            return most_earned(fleet, fleet.apps.values())
        asked = {name: fleet.apps[name] for name in changes.asked if name in fleet.apps}
        return self._bound + most_added(old, fleet, asked)


class Tally:
    def __init__(self, fleet: Fleet, decisions: Mapping[str, Decision]) -> None:
        """It keeps both arguments, and `update` is told which apps have changed in them."""
        self._fleet, self._decisions = fleet, decisions
        self._profits: dict[str, float] = {}  # of the placed apps
        self._rejected: dict[str, set[str]] = {}
        self._reasons, self._blocked = Counter[str](), set[str]()
        self._missing: dict[str, int] = {}  # copies, of the short apps
        self._priorities: dict[str, int] = {}  # but for 0
        self._quotas = QuotaUse(fleet)
        self.update(fleet.apps.keys() | decisions.keys())

    def update(self, apps: Iterable[str]) -> None:
        for name in apps:
            self._profits.pop(name, None)
            self._blocked.discard(name)
            self._missing.pop(name, None)
            self._priorities.pop(name, None)
            for code in self._rejected.pop(name, ()):
                self._reasons[code] -= 1
            app, decision = self._fleet.apps.get(name), self._decisions.get(name)
            self._quotas.update(name, app, decision.servers if decision else None)
            if app and (priority := PRIORITY.of(app)):
                self._priorities[name] = priority
            if app and decision and decision.servers:
                self._profits[name] = earned(app, decision.servers)
                if decision.short:
                    self._missing[name] = sum(own.count(None) for own in decision.servers.values())
                if decision.reasons:
                    self._blocked.add(name)
            elif app and decision:
                self._rejected[name] = codes(decision.reasons)
                for code in self._rejected[name]:
                    self._reasons[code] += 1

    def summary(
        self, plan_id: int, solved: Plan, bound: float, occupancy: Occupancy, outcome: Outcome
    ) -> Summary:
        """`solved` is the latest solve's plan."""
        fleet, steps = self._fleet, outcome.steps
        placements, cost, least = {}, occupancy.cost, solved.server_cost_bound
        if fleet.markets or fleet.overlaps or self._priorities:
            placements = {name: self._decisions[name].servers or {} for name in self._profits}
        if fleet.markets or fleet.overlaps:
            profit = profit_of(fleet, placements)
        else:
            profit = math.fsum([*self._profits.values(), -(cost or 0.0)])
        # Apps that wait for a solve, or for their steps, can be where no valid plan has them.
        bound = max(bound, profit)
        started = {(step.app, seat_of_step(step)) for step in steps if step.action == "start"}
        tier_bounds = {tier.priority: tier.upper_bound for tier in solved.tiers}
        stops = [step for step in steps if step.action == "stop"]
        # A withdrawn request's stops are neither moves nor evictions, even if a new one follows.
        forced = [step for step in stops if step.app in outcome.displaced]
        return Summary(
            plan_id=plan_id,
            solved_at=datetime.now(UTC),
            profit=profit,
            upper_bound=bound,
            gap=gap_between(profit, bound),
            case=solved.case,
            held_back=solved.held_back,
            servers=len(fleet.servers),
            placed=len(self._profits),
            rejected=len(self._rejected),
            rejected_by_reason=dict(sorted((+self._reasons).items())),
            starts=len(steps) - len(stops),
            stops=len(stops),
            moves=len({step.app for step in forced if (step.app, seat_of_step(step)) in started}),
            evictions=len({step.app for step in forced if step.app in self._rejected}),
            regions=occupancy.regions(solved.prices),
            stages=solved.stages,
            warnings=solved.warnings,
            blocked=len(self._blocked),
            clearing=solved.clearing,
            disrupted=outcome.disrupted,
            downtime=len({step.app for step in steps if step.downtime}),
            short=len(self._missing),
            missing_copies=sum(self._missing.values()),
            tiers=tiers_of(fleet, placements, bound, tier_bounds)[:_MOST_TIERS]
            if self._priorities
            else [],
            quotas=self._quotas.figures(),
            server_cost=cost,
            server_cost_bound=None if cost is None or least is None else min(cost, least),
            idle_servers=len(occupancy.idle),
        )


def without_own_bounds(plan: Plan) -> Plan:
    """Those of the tiers and of the cost hold only for just what the plan placed."""
    return replace(plan, tiers=[], server_cost_bound=None)


def figures_of(summary: Summary | None) -> Plan:
    """What a new leader knows of the latest solve."""
    if summary is None:
        return Plan(0.0, 0.0, 0.0, {}, {}, [])
    regions = summary.regions.items()
    return Plan(
        *(summary.profit, summary.upper_bound, summary.gap, {}, {}, []),
        prices={
            region: {name: each.price for name, each in own.items()} for region, own in regions
        },
        stages=summary.stages,
        case=summary.case,
        held_back=summary.held_back,
        warnings=summary.warnings,
        clearing=summary.clearing,
    )

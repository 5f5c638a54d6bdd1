"""Holds replicas and rules against brute force, on seeded tiny fleets that mix them all.

Each fleet is planned, and each plan fed back, until there are no steps. Every plan must be valid,
with true bounds. Where only lost servers force anything, no plan within the budget and without
downtime may earn any priority more, given what the higher ones placed.
"""

import argparse
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache

from benchmarks.tiny.fleets import PADDINGS, Document, padded
from benchmarks.tiny.ruled_brute_force import Layout, Outcome, RuledFleet, hosts_in
from benchmarks.tiny.ruled_fleets import priced_fleet, ruled_fleet
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import Plan, PlanOptions, plan_fleet
from mkcp_service.planning.planner import bound_fleet

_MOST_PLANS = 16
_THOROUGH = PlanOptions(iterations=20_000)


def carried_out(document: Document, plan: Plan) -> Document:
    apps = [app | {"running_on": plan.placements.get(app["id"], {})} for app in document["apps"]]
    return document | {"apps": apps}


def until_rest(document: Document) -> list[tuple[Document, Plan]]:
    """The last plan has no steps, unless the fleet does not rest."""
    history = [(document, plan_fleet(parse_fleet(document), _THOROUGH))]
    while history[-1][1].steps and len(history) < _MOST_PLANS:
        document = carried_out(*history[-1])
        history.append((document, plan_fleet(parse_fleet(document), _THOROUGH)))
    return history


def examine(seed: int, padding: str | None = None, is_priced: bool = False) -> Counter[str]:
    """Counts the plans, those that were held against the optimum, and each broken promise."""
    small = priced_fleet(seed) if is_priced else ruled_fleet(seed)
    history = until_rest(padded(small, padding, 600) if padding else small)
    counts = Counter({"plans": len(history), "broken: never rests": bool(history[-1][1].steps)})
    for whole, plan in history:
        trial = _Trial(small, whole, plan)
        faults = list(trial.faults())
        # To save a server, an app of any priority may be moved.
        is_judged = padding != "beside" and trial.fleet.is_calm and not (is_priced and plan.tiers)
        if is_judged and not (faults or plan.held_back):
            counts["plans held against the optimum"] += 1
            faults += trial.missed_gains()
        counts.update(f"broken: {fault}" for fault in faults)
    if not padding:  # Exact searches would hide a fault in the relaxation or its rounding.
        fleet, trial = parse_fleet(small), _Trial(small, *history[0])
        rounded = _Trial(small, small, plan_fleet(fleet, PlanOptions(polish=False, iterations=0)))
        counts.update(f"broken: {fault}, with no polish" for fault in rounded.faults())
        counts["broken: false LP bound"] += trial.best_profit() > bound_fleet(fleet, 10)
    return +counts


class _Trial:
    """Of the small fleet's part of a plan."""

    def __init__(self, small: Document, whole: Document, plan: Plan) -> None:
        names, servers = {app["id"] for app in small["apps"]}, {s["id"] for s in whole["servers"]}
        profits, copies = defaultdict(list), 0
        for app in whole["apps"]:
            if hosts := [h for h in hosts_in(app.get("running_on")).values() if h in servers]:
                profits[app.get("priority", 0)].append(app["profit"])
                copies += len(hosts) if "replicas" in app else 1
        means = {priority: math.fsum(own) / len(own) for priority, own in profits.items()}
        own = {"apps": [a for a in whole["apps"] if a["id"] in names], "policy": whole["policy"]}
        self.fleet, self._plan = RuledFleet(small | own, means), plan
        self._budget = copies if (most := whole["policy"]["max_disrupted"]) == "100%" else most
        self._layout = {n: hosts_in(plan.placements[n]) for n in names & plan.placements.keys()}
        self._lowest = min(app.get("priority", 0) for app in whole["apps"])
        self._outcome = cache(lambda name, hosts: self.fleet.outcome(name, dict(hosts)))

    def _outcomes(self, layout: Layout, priority: int | None = None) -> list[Outcome]:
        return [
            self._outcome(name, tuple(layout.get(name, {}).items()))
            for name, app in self.fleet.apps.items()
            if priority in (None, app["priority"])
        ]

    def _profit(self, layout: Layout, priority: int | None = None) -> float:
        earned = math.fsum(each.profit for each in self._outcomes(layout, priority))
        return earned - self._cost(layout, priority)

    def _net(self, layout: Layout, priority: int) -> float:
        earned = math.fsum(each.net for each in self._outcomes(layout, priority))
        return earned - self._cost(layout, priority)

    def _cost(self, layout: Layout, priority: int | None = None) -> float:
        """Of the servers, which the lowest priority bears."""
        used = {host for hosts in layout.values() for host in hosts.values()}
        cost = math.fsum(self.fleet.servers.get(host, {}).get("cost", 0) for host in used)
        return cost * (priority in (None, self._lowest))

    def best_profit(self) -> float:
        return max(map(self._profit, self.fleet.layouts)) * (1 - 1e-12)

    def _rivals(self, priority: int, may_move: bool) -> Iterator[Layout]:
        """They place as many copies of the higher apps, or, unless those `may_move`, the same."""
        fleet, mine = self.fleet, self._layout

        def higher(layout: Layout) -> Counter[tuple[object, ...]]:
            return Counter(
                (name, seat, host)
                if seat in fleet.homes[name] and not may_move
                else (name, seat[0])
                for name, hosts in layout.items()
                if fleet.apps[name]["priority"] > priority
                for seat, host in hosts.items()
            )

        placed = higher(mine)
        return (layout for layout in fleet.layouts if higher(layout) == placed)

    def faults(self) -> Iterator[str]:
        fleet, plan, mine = self.fleet, self._plan, self._layout
        if all(host in fleet.servers for own in mine.values() for host in own.values()):
            if not all(fleet.suits(n, own, n in plan.blocked) for n, own in mine.items()):
                yield "an app's own rule"
            if not fleet.holds(mine):
                yield "room, a quota, a limit or an apart tag"
        slack = plan.upper_bound - plan.profit + 1e-12 * (plan.upper_bound + self._cost(mine))
        if plan.refuted_bounds or self.best_profit() - self._profit(mine) > slack:
            yield "false bound"
        for tier in plan.tiers:
            slack = (
                tier.upper_bound - tier.profit + 1e-12 * (abs(tier.upper_bound) + self._cost(mine))
            )
            most = self._profit(mine, tier.priority) + slack
            if any(
                self._profit(each, tier.priority) > most
                for each in self._rivals(tier.priority, False)
            ):
                yield "false bound for a tier"
        if plan.server_cost_bound and any(
            self._cost(each) < plan.server_cost_bound - 1e-9 and _copies(each) == _copies(mine)
            for each in fleet.layouts
        ):
            yield "false bound on the cost"
        if fleet.is_calm and not self._is_allowed(mine):
            yield "a pin, a floor or the budget"

    def _is_allowed(self, layout: Layout) -> bool:
        outcomes = self._outcomes(layout)
        is_within = sum(each.disturbed for each in outcomes) <= self._budget
        return is_within and all(each.is_allowed for each in outcomes)

    def missed_gains(self) -> Iterator[str]:
        fleet = self.fleet
        noise = 1e-5 * min(app["profit"] for app in fleet.apps.values())
        for priority in {app["priority"] for app in fleet.apps.values()}:
            net = self._net(self._layout, priority)
            if any(
                self._net(layout, priority) > net + noise
                and self._is_allowed(layout)
                and fleet.needs_no_downtime(layout)
                for layout in self._rivals(priority, not fleet.policy["move_cost"])
            ):
                yield "a gain is missed"


def _copies(layout: Layout) -> set[tuple[str, object]]:
    return {(name, seat) for name, hosts in layout.items() for seat in hosts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=2_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--padding", choices=PADDINGS, help="hide each among 600 other apps")
    parser.add_argument("--priced", action="store_true", help="give the servers costs")
    args = parser.parse_args()
    totals = Counter(fleets=args.fleets)
    for seed in range(args.first_seed, args.first_seed + args.fleets):
        totals += (counts := examine(seed, args.padding, args.priced))
        if notes := [name for name in counts if name.startswith("broken")]:
            print(f"seed {seed}: {'; '.join(notes)}", flush=True)
    for name, count in sorted(totals.items()):
        print(f"{name}: {count:,}")
    sys.exit(any(name.startswith("broken") for name in totals))


if __name__ == "__main__":
    main()

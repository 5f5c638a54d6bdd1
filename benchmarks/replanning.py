"""A seeded simulation of a running fleet: `python -m benchmarks.replanning`.

Each round apps arrive and are withdrawn, and servers are drained or fail. Three planners follow
the same events: mkcp re-planning from where apps run, mkcp solving each round afresh, and an
online greedy that never disturbs an app. Exits 1 if a plan is invalid or passes the budget.
"""

import argparse
import math
import random
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import mean

import numpy as np
from msgspec.structs import replace

from benchmarks.fleets import FAMILIES, FleetMaker
from mkcp_service.fleet import App, Fleet, Placement, Policy, parse_app, parse_fleet, parse_server
from mkcp_service.planning import InvalidPlanError, PlanOptions, plan_fleet, warm_up

Placements = dict[str, Placement]

DRAINS_PER_SERVER = 0.002  # in one round
FAILURES_PER_SERVER = 0.001
ROUNDS_TO_REPLACE = 3


class World:
    """The inventory and what happens to it. It knows nothing of where apps run."""

    def __init__(
        self,
        family: str,
        app_count: int,
        churn: float,
        policy: Policy,
        seed: int,
        load: float = 2.0,
    ) -> None:
        self._maker = FleetMaker(family, seed)
        self._rng = random.Random(seed)
        self._turnover = math.ceil(churn * app_count)
        self._replacements: dict[int, list[str]] = defaultdict(list)
        self.fleet = replace(parse_fleet(self._maker.fleet(app_count, load)), policy=policy)

    def advance(self, round_number: int) -> None:
        apps, servers = self.fleet.apps, self.fleet.servers
        for app_id in self._rng.sample(list(apps), self._turnover):
            del apps[app_id]
            newcomer = parse_app(self._maker.app())
            apps[newcomer.id] = newcomer
        for server in list(servers.values()):
            luck = self._rng.random()
            if server.state == "draining" or luck < FAILURES_PER_SERVER:
                del servers[server.id]
                self._replacements[round_number + ROUNDS_TO_REPLACE].append(server.region)
            elif luck < FAILURES_PER_SERVER + DRAINS_PER_SERVER:
                servers[server.id] = replace(server, state="draining")
        for region in self._replacements.pop(round_number, ()):
            server = parse_server(self._maker.server(region))
            servers[server.id] = server

    def running(self, placements: Placements) -> Fleet:
        apps = self.fleet.apps.values()
        placed = {app.id: replace(app, running_on=placements.get(app.id)) for app in apps}
        return replace(self.fleet, apps=placed)


@dataclass
class History:
    """One planner's placements, and what each round earned and disturbed."""

    placements: Placements
    rounds: list[Counter[str]] = field(default_factory=list)
    profits: list[float] = field(default_factory=list)

    def record(self, fleet: Fleet, placements: Placements) -> Counter[str]:
        """Counts from the placements alone, and takes no planner's word for it."""
        counts: Counter[str] = Counter()
        for app_id, before in self.placements.items():
            if app_id in fleet.apps:
                hosts = [fleet.servers.get(server) for server in before.values()]
                counts["running"] += any(hosts)
                if placements.get(app_id) != before:
                    counts["moved" if app_id in placements else "evicted"] += 1
                    counts["by choice"] += all(host and host.state == "active" for host in hosts)
        self.placements = placements
        self.rounds.append(counts)
        self.profits.append(math.fsum(fleet.apps[app_id].profit for app_id in placements))
        return counts


def online_greedy(fleet: Fleet, previous: Placements) -> Placements:
    """Best fit, the most profitable for its size first. Only a lost server moves an app."""
    servers = [server for server in fleet.servers.values() if server.state == "active"]
    numbers = {server.id: number for number, server in enumerate(servers)}
    resources = sorted({name for server in servers for name in server.capacity})
    regions = np.array([server.region for server in servers])
    in_region = {region: regions == region for region in set(regions.tolist())}

    def amounts(record: dict) -> np.ndarray:
        return np.array([int(record.get(name, 0) * 1000) for name in resources])

    room = np.array([amounts(server.capacity) for server in servers])
    totals = room.sum(axis=0)
    placements: Placements = {}

    def put(app: App, placement: Placement) -> None:
        placements[app.id] = placement
        for region, server in placement.items():
            room[numbers[server]] -= amounts(app.demand[region])

    def find(app: App, region: str) -> str | None:
        left = room - amounts(app.demand[region])
        fitting = np.flatnonzero(in_region.get(region, False) & (left >= 0).all(axis=1))
        if not len(fitting):
            return None
        home = previous.get(app.id, {}).get(region)
        tightest = fitting[(left[fitting] / totals).sum(axis=1).argmin()]
        return home if numbers.get(home, -1) in fitting else servers[tightest].id

    def priority(app: App) -> tuple[bool, float]:
        size = sum((amounts(demand) / totals).sum() for demand in app.demand.values())
        return app.id in previous, app.profit / size

    for app_id, placement in previous.items():
        if app_id in fleet.apps and all(server in numbers for server in placement.values()):
            put(fleet.apps[app_id], placement)
    waiting = [app for app in fleet.apps.values() if app.id not in placements]
    for app in sorted(waiting, key=priority, reverse=True):
        found = {region: server for region in app.demand if (server := find(app, region))}
        if len(found) == len(app.demand):
            put(app, found)
    return placements


def simulate(world: World, rounds: int, options: PlanOptions) -> tuple[dict[str, History], int]:
    """Each planner's history, and the number of re-plans that passed the budget."""
    fleet = world.fleet
    plan = fresh_plan = plan_fleet(fleet, options)
    replanned, fresh = History(plan.placements), History(plan.placements)
    greedy = History(online_greedy(fleet, {}))
    over_budget = 0
    for number in range(1, rounds + 1):
        world.advance(number)
        plan = plan_fleet(world.running(plan.placements), options, warm_start=plan.warm_start)
        counts = replanned.record(fleet, plan.placements)
        over_budget += counts["by choice"] > fleet.policy.budget(counts["running"])
        fresh_plan = plan_fleet(fleet, options)
        fresh.record(fleet, fresh_plan.placements)
        greedy.record(fleet, online_greedy(fleet, greedy.placements))
        share = plan.profit / fresh_plan.profit
        print(f"round {number}: {share:.2%}, {counts['by choice']} by choice", file=sys.stderr)
    return {"re-planning": replanned, "solving afresh": fresh, "online greedy": greedy}, over_budget


def print_table(histories: dict[str, History]) -> None:
    fresh = histories["solving afresh"].profits
    print("| Planner | Mean profit | Worst round | Moved | Evicted | By choice | Most by choice |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, history in histories.items():
        shares = [profit / best for profit, best in zip(history.profits, fresh, strict=True)]
        cells = [name, f"{mean(shares):.2%}", f"{min(shares):.2%}"]
        for outcome in ("moved", "evicted", "by choice"):
            cells.append(f"{mean(counts[outcome] for counts in history.rounds):.1f}")
        cells.append(str(max(counts["by choice"] for counts in history.rounds)))
        print(f"| {' | '.join(cells)} |")
    print("\nProfit is a share of the fresh solve's. Counts are apps per round.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apps", type=int, default=5_000)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--time-limit", type=float, default=1.0, help="seconds for each solve")
    parser.add_argument("--family", choices=FAMILIES, default="mixed")
    parser.add_argument("--churn", type=float, default=0.02, help="share of apps new each round")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.apps < 50 or args.rounds < 1 or not 0 <= args.churn <= 1:
        parser.error("--apps must be 50 or more, --rounds 1 or more and --churn from 0 to 1")
    warm_up()
    world = World(args.family, args.apps, args.churn, Policy(), args.seed)
    options = PlanOptions(time_limit=args.time_limit, seed=args.seed)
    try:
        histories, over_budget = simulate(world, args.rounds, options)
    except InvalidPlanError as error:
        print(error, file=sys.stderr)
        return 1
    print_table(histories)
    print(f"Every plan of mkcp passed its check. Re-plans over the budget: {over_budget}.")
    return 1 if over_budget else 0


if __name__ == "__main__":
    sys.exit(main())

"""Replicated services, beside greedy and CP-SAT under the same rules.

`python -m benchmarks.services [--copies 2000] [--fleet FILE]`
"""

import argparse
import random
import sys
from pathlib import Path

from benchmarks.fleets import FleetMaker, Record
from benchmarks.report import hardware, table
from benchmarks.rivals import ruled
from mkcp_engine import warm_up
from mkcp_service.fleet import Fleet, parse_fleet, read_fleet
from mkcp_service.planning import PlanOptions, plan_fleet

_LOAD, _COPIES_A_TEAM = 1.5, 400


def services_fleet(copies: int, seed: int = 0) -> Record:
    """Two regions of three zones. Teams have quotas, some servers are spot, and some apps want
    new ones. The copies ask for half as much again as there is."""
    maker, rng = FleetMaker("catalogue", seed), random.Random(seed)
    teams = [f"team-{number}" for number in range(max(2, copies // _COPIES_A_TEAM))]
    apps, servers, cores = [], [], 0.0
    while copies > 0:
        app, count = maker.app(), rng.choice([1, 1, 2, 2, 3, 3, 4, 5, 9, 20])
        chances = {
            "spread": (0.8, {"zone": "even"}),
            "min_replicas": (0.6, rng.choice([(count + 1) // 2, count])),
            "max_per_server": (0.5, 1 + count // 10),
            "tolerates": (0.5, ["spot"]),
            "selector": (0.2, "generation>4"),
        }
        app |= {name: value for name, (p, value) in chances.items() if rng.random() < p}
        apps.append(app | {"replicas": count, "groups": [rng.choice(teams)]})
        apps[-1]["profit"] = round(app["profit"] * count, 2)
        cores += count * sum(map(_cores, app["demand"].values()))
        copies -= count * len(maker.regions)
    for region in maker.regions:
        lacking = cores / _LOAD / len(maker.regions)
        while lacking > 0:
            labels = {"zone": "abc"[len(servers) % 3], "generation": rng.randint(3, 7)}
            taints = ["spot"] * (rng.random() < 0.25)
            servers.append(maker.server(region) | {"labels": labels, "taints": taints})
            lacking -= _cores(servers[-1]["capacity"])
    quotas = {team: {"cpu": round(cores / len(teams) * rng.uniform(0.4, 1.1))} for team in teams}
    return {"servers": servers, "apps": apps, "quotas": quotas}


def _cores(quantities: dict[str, str]) -> float:
    return int(quantities["cpu"].removesuffix("m")) / 1000


def compare(
    fleet: Fleet, cp_sat_seconds: float, time_limits: list[float], rebalancer: str | None = None
) -> dict[str, float]:
    """Each planner's share of the best bound. All plans pass the same check.

    `rebalancer` is an interpreter that has it. It gets CP-SAT's time, if it can take the fleet.
    """
    problem = ruled.RuledProblem(fleet)
    plans = {"Greedy": (start := ruled.greedy(problem))}
    if cp_sat_seconds:
        plans[f"CP-SAT, {cp_sat_seconds:g} s"] = ruled.cp_sat(problem, start, cp_sat_seconds)
    if rebalancer and (found := ruled.rebalancer(problem, start, cp_sat_seconds, rebalancer)):
        plans[f"Rebalancer, {cp_sat_seconds:g} s"] = found
    own = {f"mkcp, {t:g} s": plan_fleet(fleet, PlanOptions(time_limit=t)) for t in time_limits}
    plans |= {name: problem.counts_of(plan) for name, plan in own.items()}
    bound = min(plan.upper_bound for plan in own.values())
    return {name: problem.checked_profit(plan) / bound for name, plan in plans.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=2_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--fleet", type=Path, help="a fleet file, in place of the made-up one")
    parser.add_argument("--cp-sat-seconds", type=float, default=60, help="0 leaves it out")
    parser.add_argument("--time-limits", type=float, nargs="+", default=[1, 10])
    args = parser.parse_args()
    made_up = None if args.fleet else parse_fleet(services_fleet(args.copies, args.seed))
    warm_up()
    shares = compare(made_up or read_fleet(args.fleet), args.cp_sat_seconds, args.time_limits)
    print(hardware(), table(list(shares), [[f"{s:.2%}" for s in shares.values()]]), sep="\n\n")
    sys.exit(max(shares.values()) > 1 + 1e-9)


if __name__ == "__main__":
    main()

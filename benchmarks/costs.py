"""A fleet with room to spare: `python -m benchmarks.costs compare|consolidate|packing`."""

import argparse
import random
import time

import numpy as np

from benchmarks.differential_rules import carried_out
from benchmarks.fleets import Record, make_fleet
from benchmarks.report import NOT_MEASURED, hardware, table
from benchmarks.rivals import bin_packing
from benchmarks.rivals.problem import Problem
from mkcp_engine import warm_up
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import Plan, PlanOptions, plan_fleet

_LOAD = 0.6
_RENT = 0.2  # of what a server can earn
_MOST_PLANS = 20


def priced(fleet: Record, rng: random.Random) -> Record:
    """Servers are rented at three tariffs."""
    for server in fleet["servers"]:
        cpu, memory = (
            server["capacity"].get(name, "0").rstrip("mMi") for name in ("cpu", "memory")
        )
        worth = 0.01 * int(cpu) + 0.0025 * int(memory)
        server["cost"] = round(_RENT * worth * rng.choice([0.65, 1, 1.2]), 2)
    return fleet


def roomy_fleet(family: str, apps: int) -> Record:
    return make_fleet(family, apps, region_count=1, load=_LOAD)


def _planned(fleet: Record, seconds: float = 10, **policy: object) -> Plan:
    return plan_fleet(parse_fleet(fleet | {"policy": policy}), PlanOptions(time_limit=seconds))


def _hosts(fleet: Record, plan: Plan) -> np.ndarray:
    numbers = {server["id"]: number for number, server in enumerate(fleet["servers"])}
    return np.array(
        [numbers.get(plan.placements.get(a["id"], {}).get("us"), -1) for a in fleet["apps"]]
    )


def compare(family: str, apps: int, cp_sat_seconds: float, seconds: float = 10) -> list[str]:
    """Each planner's cost over the bound. Every app earns so much that all must be placed."""
    fleet = priced(roomy_fleet(family, apps), random.Random(0))
    for app in fleet["apps"]:
        app["profit"] = 1e6
    (region,) = Problem.of(parse_fleet(fleet)).regions
    costs = np.array([server["cost"] for server in fleet["servers"]])
    plans = [bin_packing.decreasing(region, costs, best_fit) for best_fit in (False, True)]
    if cp_sat_seconds:
        start = min(plans, key=lambda hosts: bin_packing.checked_cost(region, costs, hosts))
        plans.append(bin_packing.cp_sat(region, costs, start, cp_sat_seconds))
    own = [_planned(fleet, limit) for limit in (seconds / 10, seconds)]
    bound = max(plan.server_cost_bound for plan in own)
    plans += [_hosts(fleet, plan) for plan in own]
    cells = [f"{bin_packing.checked_cost(region, costs, each) / bound - 1:.2%}" for each in plans]
    cells[2:2] = [] if cp_sat_seconds else [NOT_MEASURED]
    return [f"{family}, {apps:,} apps", *cells]


def consolidate(family: str, apps: int) -> list[list[str]]:
    """The fleet begins spread evenly over all its servers."""
    fleet = roomy_fleet(family, apps)
    running = carried_out(
        priced(fleet, random.Random(0)), _planned(roomy_fleet(family, apps), packing="even")
    )
    fresh, rows = _planned(fleet).server_cost, []
    for number in range(1, _MOST_PLANS + 1):
        plan = _planned(running)
        counts = plan.disrupted, len(plan.rejected), sum(step.downtime for step in plan.steps) // 2
        rows.append([str(number), f"{plan.server_cost / fresh - 1:.1%}", *map(str, counts)])
        if not plan.steps:
            break
        running = carried_out(running, plan)
    return rows


def packing(family: str, apps: int, style: str) -> list[str]:
    fleet, began = roomy_fleet(family, apps), time.perf_counter()
    hosts, seconds = _hosts(fleet, _planned(fleet, packing=style)), time.perf_counter() - began
    (region,) = Problem.of(parse_fleet(fleet)).regions
    loads = np.zeros_like(region.capacities)
    np.add.at(loads, hosts, region.demands)
    fullness = (loads / region.capacities).max(axis=1)[np.unique(hosts)]
    shares = (
        (loads.sum(axis=0) / region.capacities.sum(axis=0)).max(),
        fullness.mean(),
        fullness.max(),
    )
    used = f"{len(fullness):,} of {len(loads):,}"
    return [style, used, *(f"{share:.1%}" for share in shares), f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["compare", "consolidate", "packing"])
    parser.add_argument("--family", default="catalogue")
    parser.add_argument("--apps", type=int, default=5_000)
    parser.add_argument("--cp-sat-seconds", type=float, default=60, help="0 leaves it out")
    args = parser.parse_args()
    warm_up()
    if args.what == "compare":
        headings = ["Fleet", "First fit", "Best fit", "CP-SAT", "mkcp, 1 s", "mkcp, 10 s"]
        rows = [compare(args.family, args.apps, args.cp_sat_seconds)]
    elif args.what == "consolidate":
        headings = ["Plan", "Over a fresh plan's cost", "Disturbed", "Left out", "With downtime"]
        rows = consolidate(args.family, args.apps)
    else:
        headings = ["Packing", "Servers", "Use of all", "Mean in use", "Fullest", "Seconds"]
        rows = [packing(args.family, args.apps, style) for style in ("tight", "even")]
    print(hardware(), table(headings, rows), sep="\n\n")


if __name__ == "__main__":
    main()

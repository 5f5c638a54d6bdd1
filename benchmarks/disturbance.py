"""What the policy's costs buy: `python -m benchmarks.disturbance curve`, or `drain`.

`curve` follows one changing fleet under several policies. `drain` lets a full fleet come to rest,
drains a server, and goes on solving. It exits 1 if that disturbs too many apps, or does not rest.
"""

import argparse
import random
import sys
from collections import Counter

from msgspec.structs import replace

from benchmarks.differential import carried_out, until_rest
from benchmarks.fleets import FAMILIES, make_fleet
from benchmarks.replanning import History, World, online_greedy
from mkcp_service.fleet import Policy, parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet, warm_up

POLICIES = {
    "`min_gain` 0, `downtime_cost` 0": Policy(min_gain=0, downtime_cost=0),
    "`min_gain` 0": Policy(min_gain=0),
    "`min_gain` 0.03": Policy(min_gain=0.03),
    "The default": Policy(),
    "`min_gain` 0.3": Policy(min_gain=0.3),
    "`min_gain` 1": Policy(min_gain=1),
}
_CHURN, _LOAD, _QUIET_SOLVES = 0.04, 1.1, 10


def curve(args: argparse.Namespace, options: PlanOptions) -> int:
    print("| Policy | Share of the bound | Moved | Evicted | With downtime |")
    print("| --- " * 5 + "|")
    for name, policy in POLICIES.items():
        world = World(args.family or "catalogue", args.apps, _CHURN, policy, args.seed, _LOAD)
        plan = plan_fleet(world.fleet, options)
        ours, greedy, bound = History(plan.placements), History(plan.placements), 0.0
        for number in range(1, args.rounds + 1):
            world.advance(number)
            plan = plan_fleet(world.running(plan.placements), options, warm_start=plan.warm_start)
            counts = ours.record(world.fleet, plan.placements)
            counts["downtime"] = len({step.app for step in plan.steps if step.downtime})
            greedy.record(world.fleet, online_greedy(world.fleet, greedy.placements))
            bound += plan.upper_bound
        print(_row(name, ours, bound), flush=True)
    print(_row("Online greedy", greedy, bound))
    return 0


def _row(name: str, history: History, bound: float) -> str:
    totals = sum(history.rounds, Counter())
    means = (totals[each] / len(history.rounds) for each in ("moved", "evicted", "downtime"))
    return (
        f"| {name} | {sum(history.profits) / bound:.2%} | {' | '.join(f'{m:.1f}' for m in means)} |"
    )


def drain(args: argparse.Namespace, options: PlanOptions) -> int:
    fleet = parse_fleet(make_fleet(args.family or "mixed", args.apps, args.seed))
    rested, plan = until_rest(fleet, options)[-1]
    tenants = Counter(server for where in plan.placements.values() for server in where.values())
    names = random.Random(args.seed).sample(sorted(tenants), args.servers)
    failures = len(plan.steps)
    for name in [tenants.most_common(1)[0][0], *names[1:]]:
        servers = rested.servers | {name: replace(rested.servers[name], state="draining")}
        plan = plan_fleet(fleet := replace(rested, servers=servers), options)
        stopped = {step.app for step in plan.steps if step.action == "stop"}
        evicted, later = len(stopped & plan.rejected.keys()), 0
        for _ in range(_QUIET_SOLVES):
            plan = plan_fleet(fleet := carried_out(fleet, plan), options, None, plan.warm_start)
            later += len(plan.steps)
        moved = len(stopped) - evicted
        print(f"{name} held {tenants[name]}: {moved} moved, {evicted} evicted, then {later} steps")
        failures += later or len(stopped) > 2 * tenants[name]
    return int(bool(failures))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["curve", "drain"])
    parser.add_argument("--family", choices=FAMILIES)
    parser.add_argument("--apps", type=int, default=3_000)
    parser.add_argument("--rounds", type=int, default=30, help="of the curve")
    parser.add_argument("--servers", type=int, default=1, help="to drain; the busiest comes first")
    parser.add_argument("--time-limit", type=float, default=1)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warm_up()
    run = curve if args.what == "curve" else drain
    return run(args, PlanOptions(time_limit=args.time_limit))


if __name__ == "__main__":
    sys.exit(main())

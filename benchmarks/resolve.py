"""How soon a re-plan wins back the gap after a small change: `python -m benchmarks.resolve`.

A fleet is solved and runs. Each round some apps are withdrawn and as many arrive, and the fleet is
planned again from where apps run, with the last plan's warm start, as the daemon does.
"""

import argparse
import math
import random
import sys
import time
from dataclasses import dataclass
from statistics import mean

from msgspec.structs import replace

from benchmarks.fleets import FAMILIES, FleetMaker
from benchmarks.report import hardware, table
from mkcp_service.fleet import Policy, parse_app, parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet, warm_up

POLICIES = {"default": Policy(), "free": Policy(move_cost=0, evict_cost=0, max_disrupted="100%")}
HEADINGS = [
    "Fleet",
    "Policy",
    "Gap before",
    "Gap after round 1",
    "Mean gap after",
    "Worst gap after",
    "Apps disturbed",
    "Mean time",
    "Longest time",
]


@dataclass(frozen=True)
class Round:
    gap: float
    disrupted: int
    seconds: float


def follow(family: str, args: argparse.Namespace) -> tuple[float, dict[str, list[Round]]]:
    """The first plan's gap, and the rounds under each policy, which all meet the same changes."""
    maker, rng = FleetMaker(family, args.seed), random.Random(args.seed)
    fleet = parse_fleet(maker.fleet(args.apps))
    first = plan_fleet(fleet, PlanOptions(args.first_limit, seed=args.seed))
    options = PlanOptions(args.time_limit, seed=args.seed)
    plans = dict.fromkeys(POLICIES, first)
    rounds: dict[str, list[Round]] = {name: [] for name in POLICIES}
    for _ in range(args.rounds):
        for app_id in rng.sample(list(fleet.apps), math.ceil(args.churn * args.apps)):
            newcomer = parse_app(maker.app())
            fleet.apps[newcomer.id] = newcomer
            del fleet.apps[app_id]
        for name, last in plans.items():
            apps = {
                app.id: replace(app, running_on=last.placements.get(app.id))
                for app in fleet.apps.values()
            }
            running = replace(fleet, apps=apps, policy=POLICIES[name])
            started = time.monotonic()
            plan = plans[name] = plan_fleet(running, options, warm_start=last.warm_start)
            rounds[name].append(Round(plan.gap, plan.disrupted, time.monotonic() - started))
    return first.gap, rounds


def _figures(before: float, rounds: list[Round]) -> list[str]:
    gaps, times = [each.gap for each in rounds], [each.seconds for each in rounds]
    return [
        *(f"{gap:.2%}" for gap in (before, gaps[0], mean(gaps), max(gaps))),
        f"{mean(each.disrupted for each in rounds):,.0f}",
        *(f"{seconds:.2f} s" for seconds in (mean(times), max(times))),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--families", nargs="+", choices=FAMILIES, default=["light", "heavy", "mixed", "vector"])
    add("--apps", type=int, default=10_000)
    add("--rounds", type=int, default=5)
    add("--churn", type=float, default=0.01, help="share of apps replaced each round")
    add("--first-limit", type=float, default=10.0, help="seconds for the first solve")
    add("--time-limit", type=float, default=1.0, help="seconds for each re-plan")
    add("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    if min(args.apps, args.rounds, args.first_limit, args.time_limit) <= 0:
        parser.error("--apps, --rounds and the limits must be above 0")
    if not 0 <= args.churn <= 1:
        parser.error("--churn must be from 0 to 1")
    warm_up()
    rows = []
    for family in args.families:
        print(family, file=sys.stderr)
        before, by_policy = follow(family, args)
        rows += [[family, name, *_figures(before, rounds)] for name, rounds in by_policy.items()]
    print(table(HEADINGS, rows))
    print(
        f"\n{args.rounds} rounds each replace {100 * args.churn:g}% of {args.apps:,} apps. Under "
        "the free policy, moves and evictions cost nothing and have no budget. Apps disturbed are "
        f"those moved or evicted by choice in a mean round.\n\n{hardware()}"
    )


if __name__ == "__main__":
    main()

"""What it costs to lose servers during a solve: `python -m benchmarks.reconciling`.

A full fleet runs and is planned. A quarter of its servers are then removed, and the plan is
reconciled with that, which the daemon may have to do while ingest waits. Beside it stand a fresh
solve, and the quickest there is: with `--gap 1`. Each time is the median of three.
"""

import argparse
import random
import time
from collections.abc import Callable
from statistics import median

from msgspec.structs import replace

from benchmarks.differential import carried_out
from benchmarks.fleets import FAMILIES, make_fleet
from benchmarks.report import hardware, table
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import Plan, PlanOptions, plan_fleet, reconcile, warm_up

HEADINGS = [
    "Fleet",
    "Apps",
    "Servers",
    "Reconcile",
    "Gap",
    "Fresh solve",
    "Gap",
    "With --gap 1",
    "Gap",
]


def measure(family: str, apps: int) -> list[str]:
    options = PlanOptions()
    fleet = parse_fleet(make_fleet(family, apps))
    solved = carried_out(fleet, plan_fleet(fleet, options))
    plan = plan_fleet(solved, options)
    kept = random.Random(0).sample(sorted(solved.servers), len(solved.servers) * 3 // 4)
    current = replace(solved, servers={name: solved.servers[name] for name in sorted(kept)})
    return [
        *(family, f"{apps:,}", f"{len(solved.servers):,}"),
        *_timed(lambda: reconcile(plan, solved, current)),
        *_timed(lambda: plan_fleet(current, options)),
        *_timed(lambda: plan_fleet(current, PlanOptions(gap=1))),
    ]


def _timed(make: Callable[[], Plan]) -> tuple[str, str]:
    seconds = []
    for _ in range(3):
        began, plan = time.perf_counter(), make()
        seconds.append(time.perf_counter() - began)
    return f"{median(seconds):.2f} s", f"{plan.gap:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=FAMILIES, default="heavy")
    parser.add_argument("--apps", type=int, default=50_000)
    args = parser.parse_args()
    warm_up()
    print(table(HEADINGS, [measure(args.family, args.apps)]), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()

"""Time and memory as a fleet grows: `python -m benchmarks.scaling`.

Each fleet is written to a file. A fresh process reads it, solves it to a 1% gap and writes the
plan, as `mkcp solve` does. With --full-limit, another solves it for that long.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

from benchmarks.fleets import FAMILIES, make_fleet
from benchmarks.report import hardware, table
from mkcp_service.fleet import read_fleet
from mkcp_service.planning import PlanOptions, encode_plan, plan_fleet, warm_up

TARGET_GAP = 0.01

Result = TypeVar("Result")


@dataclass(frozen=True)
class Measurement:
    """Times are in seconds. Solving lasts until the engine's last report, and finishing from then
    until the plan has its steps and reasons and is checked."""

    apps: int
    servers: int
    reading: float
    reaching: float | None
    """Until the engine first reports the target gap, if it does."""
    solving: float
    finishing: float
    writing: float
    gap: float
    peak_bytes: int


def write_fleet(path: Path, family: str, app_count: int, seed: int) -> None:
    path.write_text(json.dumps(make_fleet(family, app_count, seed)))


def measure(path: Path, options: PlanOptions) -> Measurement:
    warm_up()
    began = time.monotonic()
    fleet = read_fleet(path)
    read = time.monotonic()
    reports = [(read, 1.0)]
    plan = plan_fleet(fleet, options, lambda news: reports.append((time.monotonic(), news.gap)))
    solved = reports[-1][0]
    finished = time.monotonic()
    path.with_name("plan.json").write_bytes(encode_plan(plan))
    written = time.monotonic()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measurement(
        apps=len(fleet.apps),
        servers=len(fleet.servers),
        reading=read - began,
        reaching=next((at - read for at, gap in reports if gap <= TARGET_GAP), None),
        solving=solved - read,
        finishing=finished - solved,
        writing=written - finished,
        gap=plan.gap,
        peak_bytes=peak if sys.platform == "darwin" else peak * 1024,
    )


def in_fresh_process(work: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def growth_table(measurements: list[Measurement]) -> str:
    times = ["Read", f"Reach a {TARGET_GAP:.0%} gap", "Solve in all", "Finish the plan", "Write"]
    rows = []
    for each in measurements:
        spans = (each.reading, each.reaching, each.solving, each.finishing, each.writing)
        rows.append(_row(each, ["not reached" if s is None else f"{s:.2f} s" for s in spans]))
    return _table(times, rows)


def full_solve_table(measurements: list[Measurement], limit: float) -> str:
    rows = []
    for each in measurements:
        taken = each.solving + each.finishing
        rows.append(_row(each, [f"{limit:g} s", f"{taken:.2f} s", f"{taken / limit:.0%}"]))
    return _table(["Limit", "Solve and finish", "Of the limit"], rows)


def _table(times: list[str], rows: list[list[str]]) -> str:
    return table(["Apps", "Servers", *times, "Gap", "Peak memory"], rows)


def _row(each: Measurement, times: list[str]) -> list[str]:
    memory = f"{each.peak_bytes / 1e9:.2f} GB"
    return [f"{each.apps:,}", f"{each.servers:,}", *times, f"{each.gap:.3%}", memory]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apps", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--family", choices=FAMILIES, default="mixed")
    parser.add_argument("--time-limit", type=float, default=120.0, help="to reach the gap")
    parser.add_argument("--full-limit", type=float, help="seconds for a full solve of each size")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    if min(*args.apps, args.time_limit, 1 if args.full_limit is None else args.full_limit) <= 0:
        parser.error("sizes and limits must be above 0")
    in_fresh_process(warm_up)  # compiling takes memory, which is no part of a solve's peak
    to_gap, full = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.json")
        for app_count in args.apps:
            print(f"{app_count:,} apps", file=sys.stderr)
            # Not made here: on Linux a child's peak memory starts at its parent's.
            in_fresh_process(write_fleet, path, args.family, app_count, args.seed)
            options = PlanOptions(args.time_limit, TARGET_GAP, args.seed)
            to_gap.append(in_fresh_process(measure, path, options))
            if args.full_limit:
                options = PlanOptions(args.full_limit, seed=args.seed)
                full.append(in_fresh_process(measure, path, options))
    print(growth_table(to_gap), end="\n\n")
    if full:
        print(full_solve_table(full, args.full_limit), end="\n\n")
    print(hardware())


if __name__ == "__main__":
    main()

"""Fleets with the shapes of real ones: node pools, named hosts, edge sites, devices and tags.

`python -m benchmarks.shapes rivals` sets mkcp beside greedy and CP-SAT under the same rules.
`growth` measures time and memory in a fresh process, and `threads` one thread against two.
"""

import argparse
import json
import random
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.fleets import Record, make_fleet
from benchmarks.report import NOT_MEASURED, hardware, table
from benchmarks.scaling import in_fresh_process, measure
from benchmarks.services import compare
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet, warm_up

_APPS_A_SERVER = 48  # which asks for about half as much again as there is
_MACHINES = [(16, 32), (16, 128), (32, 128), (48, 96), (48, 192)]


def _containers(
    count: int, rng: random.Random, regions: list[list[str]] | None = None
) -> list[Record]:
    apps = []
    for number in range(count):
        cores = rng.choice([0.125, 0.25, 0.25, 0.5, 0.5, 0.5, 1, 1, 2, 4])
        size = {"cpu": cores, "memory": cores * rng.choice([1, 2, 4, 4, 8])}
        own = regions[number % len(regions)] if regions else ["us"]
        profit = (20 * cores + 4 * size["memory"]) * len(own) * rng.uniform(0.4, 1.6)
        demand = {region: dict(size) for region in own}
        apps.append({"id": f"app-{number}", "profit": round(profit, 2), "demand": demand})
    return apps


def _servers(count: int, rng: random.Random) -> list[Record]:
    shapes = (rng.choice(_MACHINES) for _ in range(max(1, count)))
    return [
        {"id": f"server-{number}", "region": "us", "capacity": {"cpu": cpu, "memory": memory}}
        for number, (cpu, memory) in enumerate(shapes)
    ]


def _labelled(count: int, rng: random.Random, pool_size: int, free_share: float) -> Record:
    apps, servers = _containers(count, rng), _servers(count // _APPS_A_SERVER, rng)
    for number, server in enumerate(servers):
        server["labels"] = {"pool": f"pool-{number // pool_size}"}
    for app in apps:
        if rng.random() >= free_share:
            app["selector"] = rng.choice(servers)["labels"]
    return {"servers": servers, "apps": apps}


def _sites(count: int, rng: random.Random) -> Record:
    """Each has two servers. An app needs two neighbouring sites, and counts as two."""
    names = [f"site-{number}" for number in range(max(2, count // _APPS_A_SERVER // 2))]
    servers = _servers(2 * len(names), rng)
    for number, server in enumerate(servers):
        server["region"] = names[number // 2]
    pairs = [[names[number - 1], name] for number, name in enumerate(names)]
    return {"servers": servers, "apps": _containers(count // 2, rng, pairs)}


def _devices(count: int, rng: random.Random) -> Record:
    """Each server has a resource that no other has."""
    apps, servers = _containers(count, rng), _servers(count // _APPS_A_SERVER, rng)
    for number, server in enumerate(servers):
        server["capacity"][f"device-{number}"] = 3
    for app in rng.sample(apps, count // 6):
        app["demand"]["us"][f"device-{rng.randrange(len(servers))}"] = 1
    return {"servers": servers, "apps": apps}


def _tags(count: int, rng: random.Random) -> Record:
    apps = _containers(count, rng)
    for app in rng.sample(apps, count // 3):
        app["apart"] = f"tag-{rng.randrange(6)}"
    return {"servers": _servers(count // _APPS_A_SERVER, rng), "apps": apps}


SHAPES: dict[str, Callable[[int, random.Random], Record]] = {
    "pools": lambda count, rng: _labelled(count, rng, 5, 0.1),
    "small-pools": lambda count, rng: _labelled(count, rng, 2, 0),
    "hosts": lambda count, rng: _labelled(count, rng, 1, 0),
    "sites": _sites,
    "devices": _devices,
    "apart": _tags,
}


def make_shape(shape: str, count: int, seed: int = 0) -> Record:
    if shape not in SHAPES:
        return make_fleet(shape, count, seed)
    return SHAPES[shape](count, random.Random(f"{seed} {shape}"))


def rivals(args: argparse.Namespace) -> str:
    found = {}
    for shape in args.shapes:
        fleet = parse_fleet(make_shape(shape, args.apps[0]))
        found[shape] = compare(fleet, args.cp_sat_seconds, args.time_limits, args.rebalancer_python)
    planners = list(max(found.values(), key=len))
    rows = [
        [shape, *(f"{own[name]:.2%}" if name in own else NOT_MEASURED for name in planners)]
        for shape, own in found.items()
    ]
    return table(["Shape", *planners], rows)


def _write(path: Path, shape: str, count: int) -> None:
    path.write_text(json.dumps(make_shape(shape, count)))


def growth(args: argparse.Namespace) -> str:
    """Each size has its own time limit."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for shape in args.shapes:
            for count, limit in zip(args.apps, args.time_limits, strict=True):
                in_fresh_process(_write, path := Path(folder, "fleet.json"), shape, count)
                found = in_fresh_process(measure, path, PlanOptions(limit, args.gap))
                seconds = f"{found.solving + found.finishing:.1f} s"
                figures = [seconds, f"{found.gap:.2%}", f"{found.peak_bytes / 1e9:.2f} GB"]
                rows.append([shape, f"{count:,}", *figures])
    return table(["Shape", "Apps", "Time", "Gap", "Peak memory"], rows)


def threads(args: argparse.Namespace) -> str:
    rows = []
    for shape in args.shapes:
        fleet, limit = parse_fleet(make_shape(shape, args.apps[0])), args.time_limits[0]
        plans = [plan_fleet(fleet, PlanOptions(limit, threads=count)) for count in (1, 2)]
        rows.append([shape, *(f"{plan.gap:.2%}" for plan in plans)])
    return table(["Shape", "One thread", "Two threads"], rows)


def main(arguments: list[str] | None = None) -> None:
    questions = {each.__name__: each for each in (rivals, growth, threads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("question", choices=questions)
    parser.add_argument("--shapes", nargs="+", default=list(SHAPES), help="or families of fleets")
    parser.add_argument("--apps", type=int, nargs="+", default=[2_000])
    parser.add_argument("--time-limits", type=float, nargs="+", default=[1])
    parser.add_argument("--gap", type=float, default=1e-4, help="for growth")
    parser.add_argument("--cp-sat-seconds", type=float, default=10, help="0 leaves it out")
    parser.add_argument("--rebalancer-python", help="an interpreter that has rebalancer")
    args = parser.parse_args(arguments)
    if args.question != "growth":  # On Linux a child's peak memory starts at its parent's.
        warm_up()
    print(questions[args.question](args), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()

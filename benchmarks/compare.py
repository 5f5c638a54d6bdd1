"""mkcp beside best-fit greedy, CP-SAT and Rebalancer: `python -m benchmarks.compare`.

With no fleet named it runs a list that takes about 12 minutes. Exits 1 if a valid plan earns more
than a bound. The plot needs `pip install -r benchmarks/requirements.txt`; Rebalancer needs a
Python 3.12 with `pip install rebalancer`.
"""

import argparse
import hashlib
import importlib.util
import shutil
import sys
from pathlib import Path

import msgspec
import psutil

from benchmarks.comparison.results import FleetResult, Results
from benchmarks.comparison.runs import RivalOptions, run_mkcp, run_rivals
from benchmarks.comparison.specs import SYNTAX, parse_spec
from benchmarks.comparison.tables import markdown
from benchmarks.report import hardware
from mkcp_service.errors import InputError
from mkcp_service.fleet import encode_fleet
from mkcp_service.planning import warm_up

WITH_CP_SAT = [f"{family}:1000" for family in ("light", "heavy", "mixed", "ragged", "vector")]
WITHOUT_CP_SAT = [
    *(f"{family}:1000" for family in ("pareto", "bimodal", "thirds", "catalogue", "gpu")),
    *(f"{family}:1000:regions=3:seed=1" for family in ("mixed", "vector")),
    *(f"{family}:1000:regions=1" for family in ("heavy", "mixed", "vector")),
    *(f"{family}:10000" for family in ("heavy", "mixed", "vector")),
    *(f"{family}:100000" for family in ("mixed", "vector")),
]
_SUMMING_ERROR = 1e-9


def measure(args: argparse.Namespace) -> Results:
    saved = Results.load(args.keep_rivals).fleets if args.keep_rivals else []
    kept = {fleet.digest: fleet.rivals for fleet in saved}
    options = RivalOptions(
        args.cp_sat_seconds, args.rebalancer_seconds, args.rebalancer_python, args.rival_memory
    )
    results = Results(hardware(), [])
    warm_up()
    for spec in [*args.fleets, *args.without_cp_sat]:
        name, load = parse_spec(spec)
        print(name, file=sys.stderr)
        fleet = load()
        digest = hashlib.sha256(encode_fleet(fleet)).hexdigest()[:16]
        rivals = kept.get(digest) or run_rivals(fleet, options, spec in args.fleets)
        runs = [run_mkcp(fleet, limit) for limit in sorted(args.time_limits)]
        results.fleets.append(FleetResult(name, digest, rivals, runs))
        if args.json:  # after each fleet, so that an interrupted run loses none of the slow rivals
            results.save(args.json)
    return results


def false_bounds(results: Results) -> list[str]:
    return [
        fleet.name
        for fleet in results.fleets
        if any(fleet.share(run.profit or 0) > 1 + _SUMMING_ERROR for run in fleet.runs)
    ]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("fleets", nargs="*", metavar="FLEET", help=SYNTAX)
    add("--without-cp-sat", nargs="+", default=[], metavar="FLEET", help="more fleets")
    add("--time-limits", nargs="+", type=float, default=[1.0, 10.0], metavar="S", help="for mkcp")
    add("--cp-sat-seconds", type=float, default=60.0, metavar="S")
    add("--rebalancer-seconds", type=float, default=30.0, metavar="S")
    add("--rebalancer-python", metavar="PYTHON", help="an interpreter that has rebalancer")
    memory = 0.6 * psutil.virtual_memory().total / 2**30
    add("--rival-memory", type=float, default=memory, metavar="GIB", help="default: 60%% of all")
    add("--json", type=Path, metavar="PATH", help="save the results")
    add("--plot", type=Path, metavar="PATH", help="draw profit against time, as .png or .svg")
    saved = parser.add_mutually_exclusive_group().add_argument
    saved("--redraw", type=Path, metavar="JSON", help="run nothing, and show these results")
    saved("--keep-rivals", type=Path, metavar="JSON", help="reuse the rivals' runs that it holds")
    return parser


def _check(args: argparse.Namespace) -> None:
    """Fail now, and not after a long run."""
    for spec in [*args.fleets, *args.without_cp_sat]:
        parse_spec(spec)
    for path in filter(None, (args.json, args.plot)):
        if not path.parent.is_dir():
            raise ValueError(f"the folder of {path} does not exist")
    if min(*args.time_limits, args.cp_sat_seconds, args.rebalancer_seconds) <= 0:
        raise ValueError("time limits must be above 0")
    if args.json and args.keep_rivals and args.json.resolve() == args.keep_rivals.resolve():
        raise ValueError("give --json another file, or an interruption would lose the kept runs")
    if args.plot and not importlib.util.find_spec("matplotlib"):
        raise ValueError("--plot needs matplotlib: pip install -r benchmarks/requirements.txt")
    if args.rebalancer_python and not shutil.which(args.rebalancer_python):
        raise ValueError(f"{args.rebalancer_python} is not a program")


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    if not (args.fleets or args.without_cp_sat):
        args.fleets, args.without_cp_sat = WITH_CP_SAT, WITHOUT_CP_SAT
    try:
        _check(args)
    except ValueError as error:
        parser.error(str(error))
    try:
        results = Results.load(args.redraw) if args.redraw else measure(args)
    except (InputError, OSError, msgspec.DecodeError) as error:
        parser.error(str(error))
    print(markdown(results))
    if args.plot:
        from benchmarks.comparison.plot import draw

        draw(results.fleets, args.plot)
    if names := false_bounds(results):
        print(f"A valid plan earns more than a bound on: {'; '.join(names)}", file=sys.stderr)
    return 1 if names else 0


if __name__ == "__main__":
    sys.exit(main())

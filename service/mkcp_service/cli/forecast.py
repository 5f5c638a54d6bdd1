"""`mkcp forecast`: plan consecutive periods, one fleet file each."""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from mkcp_service import display
from mkcp_service.cli.outputs import Output
from mkcp_service.cli.solve import Gap, Polish, Seed, Threads, TimeLimit
from mkcp_service.errors import InputError
from mkcp_service.fleet import Fleet, printable, read_fleet
from mkcp_service.planning import (
    Forecast,
    Plan,
    PlanOptions,
    encode_forecast,
    plan_forecast,
    usage,
    warm_up,
)
from mkcp_service.rules.replicas import REPLICAS

_MOST_LISTED = 20


def forecast(
    fleet_files: Annotated[
        list[Path],
        typer.Argument(metavar="FLEET...", help="A fleet file for each period, in order."),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here, not to standard output.")
    ] = None,
    time_limit: TimeLimit = 10.0,
    gap: Gap = 0.0001,
    seed: Seed = 0,
    polish: Polish = True,
    threads: Threads = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write the first period's plan here, as an HTML page."
        ),
    ] = None,
) -> None:
    """Plan several periods together, so as not to admit today what must go tomorrow."""
    # Imported here, so that the other commands and --help start quickly.
    from rich.console import Console

    from mkcp_service.cli.progress import ProgressDisplay
    from mkcp_service.web.plan_report import plan_report

    options = PlanOptions(time_limit=time_limit, gap=gap, seed=seed, polish=polish, threads=threads)
    spared = [(path, "one of the fleet files") for path in fleet_files]
    target = Output(output, "the forecast", spared)
    page = Output(report, "the report", [*spared, (target.path, "the forecast")])
    fleets = list(_read(fleet_files))
    with ProgressDisplay(Console(stderr=True)) as progress:
        progress.say("Loading the solver (the first run compiles it, which takes a minute or two)")
        warm_up()
        started = time.monotonic()
        found = plan_forecast(fleets, options, progress.say)
        seconds = time.monotonic() - started
    target.write(encode_forecast(found))
    if report:
        page.write(plan_report(fleets[0], found.plans[0]))
    lines = [*_summary(fleets, found), f"Time: {seconds:.2f} s"]
    print("\n".join(map(printable, lines)), file=sys.stderr)


def _read(paths: list[Path]) -> Iterator[Fleet]:
    known: dict[Path, Fleet] = {}  # A period may be like an earlier one.
    for period, path in enumerate(paths, 1):
        try:
            if path not in known:
                known[path] = read_fleet(path)
        except InputError as error:
            raise InputError(f"period {period}: {error}") from None
        yield known[path]


def _summary(fleets: list[Fleet], found: Forecast) -> Iterator[str]:
    value, bound, myopic = map(display.number, (found.value, found.upper_bound, found.myopic_value))
    yield f"Value {value}, bound {bound}, gap {found.gap:.2%}. Each period as it comes: {myopic}."
    rows = [
        [
            str(at + 1),
            _fullest(fleet, plan),
            *map(display.number, (plan.profit, cost)),
            *_counts(plan),
        ]
        for at, (fleet, plan, cost) in enumerate(zip(fleets, found.plans, found.costs, strict=True))
    ]
    heading = "Period", "Fullest", "Profit", "Costs", "Placed", "Turned away", "For later"
    yield from display.table(heading, rows, 2)
    if shortages := list(_shortages(fleets)):
        yield "First runs short:"
        yield from display.listing(shortages, _MOST_LISTED)
    warnings = {
        text: at for at, plan in reversed(list(enumerate(found.plans, 1))) for text in plan.warnings
    }
    for text, period in list(warnings.items())[:_MOST_LISTED]:
        yield f"Warning, period {period}: {text}"


def _fullest(fleet: Fleet, plan: Plan) -> str:
    shares = [
        (own.used / own.capacity, name, region)
        for region, resources in usage(fleet, plan.placements).items()
        for name, own in resources.items()
        if own.capacity
    ]
    return "{1} in {2} {0:.1%}".format(*max(shares)) if shares else "-"


def _counts(plan: Plan) -> list[str]:
    later = sum(
        any(r.code == "later_period" for r in own.reasons) for own in plan.rejected.values()
    )
    return [f"{count:,}" for count in (len(plan.placements), len(plan.rejected), later)]


def _shortages(fleets: list[Fleet]) -> Iterator[str]:
    """The first period in which all apps together ask for more of a resource than there is."""
    seen = set[tuple[str, str]]()
    for period, fleet in enumerate(fleets, 1):
        asked, supply = defaultdict[tuple[str, str], Decimal](Decimal), usage(fleet, {})
        for app in fleet.apps.values():
            for region, own in app.demand.items():
                for name, amount in own.items():
                    asked[region, name] += amount * REPLICAS.at(app, region, 1)
        for region, name in sorted(asked.keys() - seen):
            own_supply = supply.get(region, {}).get(name)
            capacity = own_supply.capacity if own_supply else Decimal(0)
            if asked[region, name] > capacity:
                seen.add((region, name))
                figures = map(display.number, map(float, (asked[region, name], capacity)))
                yield "{} in {}: period {}, with {} asked and {} there".format(
                    name, region, period, *figures
                )

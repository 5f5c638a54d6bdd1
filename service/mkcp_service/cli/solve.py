"""`mkcp solve`: plan one fleet file."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from mkcp_service.cli.outputs import Output
from mkcp_service.fleet import read_fleet

TimeLimit = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        envvar="MKCP_TIME_LIMIT",
        help="Stop after this long, reading and writing aside.",
    ),
]
Gap = Annotated[
    float,
    typer.Option(
        metavar="G",
        envvar="MKCP_GAP",
        help="Stop once the profit is proved to be this close to the best; 0.01 is 1%.",
    ),
]
Seed = Annotated[
    int, typer.Option(metavar="N", envvar="MKCP_SEED", help="Seeds the random choices.")
]
Threads = Annotated[
    int | None,
    typer.Option(metavar="N", envvar="MKCP_THREADS", help="By default, the cores that it may use."),
]
Polish = Annotated[
    bool, typer.Option(help="Improve on the result of the paper's algorithm by local search.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the plan here, as one HTML page.")
]


def solve(
    fleet_file: Annotated[
        Path,
        typer.Argument(
            metavar="FLEET", help="A fleet file: JSON or YAML, gzipped or not. - is standard input."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PLAN", help="Write the plan here, not to standard output."
        ),
    ] = None,
    time_limit: TimeLimit = 10.0,
    gap: Gap = 0.0001,
    seed: Seed = 0,
    polish: Polish = True,
    report: Report = None,
    threads: Threads = None,
) -> None:
    """Plan one fleet file, with no Kafka and no database."""
    # Imported here, so that the other commands and --help start quickly.
    from rich.console import Console

    from mkcp_service.cli.progress import ProgressDisplay, print_summary
    from mkcp_service.planning import PlanOptions, encode_plan, plan_fleet, warm_up
    from mkcp_service.web.plan_report import plan_report

    options = PlanOptions(time_limit=time_limit, gap=gap, seed=seed, polish=polish, threads=threads)
    target = Output(output, "the plan", [(fleet_file, "the fleet file")])
    page = Output(report, "the report", [(fleet_file, "the fleet file"), (target.path, "the plan")])
    console = Console(stderr=True)
    # In a pipe, the command before this one may still have something to say.
    fleet = read_fleet(fleet_file) if fleet_file == Path("-") else None
    with ProgressDisplay(console) as display:
        if fleet is None:
            display.say(f"Reading {fleet_file}")
            fleet = read_fleet(fleet_file)
        display.say("Loading the solver (the first run compiles it, which takes a minute or two)")
        warm_up()
        display.say(f"Solving: {len(fleet.apps):,} apps on {len(fleet.servers):,} servers")
        started = time.monotonic()
        plan = plan_fleet(fleet, options, display.show)
        seconds = time.monotonic() - started
    if output or not report or (page.path and not sys.stdout.isatty()):
        target.write(encode_plan(plan))
    if report:
        page.write(plan_report(fleet, plan))
    print_summary(console, fleet, plan, seconds)

"""`mkcp solve`: plan one fleet file."""

import gzip
import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from mkcp_service.errors import InputError, MkcpError
from mkcp_service.fleet import printable, read_fleet


def solve(
    fleet_file: Annotated[
        Path,
        typer.Argument(
            metavar="FLEET", help="A fleet file: JSON, gzipped or not. - is standard input."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PLAN", help="Write the plan here, not to standard output."
        ),
    ] = None,
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            envvar="MKCP_TIME_LIMIT",
            help="Stop after this long, reading and writing aside.",
        ),
    ] = 10.0,
    gap: Annotated[
        float,
        typer.Option(
            metavar="G",
            envvar="MKCP_GAP",
            help="Stop once the profit is proved to be this close to the best; 0.01 is 1%.",
        ),
    ] = 0.0001,
    seed: Annotated[
        int, typer.Option(metavar="N", envvar="MKCP_SEED", help="Seeds the random choices.")
    ] = 0,
    polish: Annotated[
        bool, typer.Option(help="Improve on the result of the paper's algorithm by local search.")
    ] = True,
) -> None:
    """Plan one fleet file, with no Kafka and no database."""
    # Imported here, so that the other commands and --help start quickly.
    from rich.console import Console

    from mkcp_service.cli.progress import ProgressDisplay, print_summary
    from mkcp_service.planning import PlanOptions, encode_plan, plan_fleet, warm_up

    options = PlanOptions(time_limit=time_limit, gap=gap, seed=seed, polish=polish)
    if output == Path("-"):
        output = None
    if output:
        _check_output(output, fleet_file)
    console = Console(stderr=True)
    with ProgressDisplay(console) as display:
        display.say(f"Reading {fleet_file}")
        fleet = read_fleet(fleet_file)
        display.say("Loading the solver (the first run compiles it, which can take a minute)")
        warm_up()
        display.say(f"Solving: {len(fleet.apps):,} apps on {len(fleet.servers):,} servers")
        started = time.monotonic()
        plan = plan_fleet(fleet, options, display.show)
        seconds = time.monotonic() - started
    if output:
        _write(output, encode_plan(plan))
    else:
        sys.stdout.buffer.write(encode_plan(plan))
        sys.stdout.buffer.flush()
    print_summary(console, fleet, plan, seconds)


def _check_output(output: Path, fleet_file: Path) -> None:
    """Fail now, and not after a long solve."""
    try:
        if output.is_dir():
            cause = "it is a folder"
        elif not output.parent.is_dir():
            cause = "its folder does not exist"
        elif output.is_file() and fleet_file.is_file() and output.samefile(fleet_file):
            cause = "it is the fleet file"
        elif not os.access(output if output.exists() else output.parent, os.W_OK):
            cause = "permission denied"
        else:
            return
    except OSError as error:
        cause = str(error.strerror)
    raise InputError(f"cannot write the plan to {printable(str(output))}: {cause}")


def _write(output: Path, content: bytes) -> None:
    try:
        output.write_bytes(gzip.compress(content, 6) if output.suffix == ".gz" else content)
    except OSError as error:
        place = printable(str(output))
        raise MkcpError(f"cannot write the plan to {place}: {error.strerror}") from None

"""`mkcp import`: another system's inventory as a fleet file."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mkcp_service.cli.outputs import Output
from mkcp_service.errors import InputError
from mkcp_service.fleet import collector_paused, encode_fleet, printable
from mkcp_service.parsing.fields import parse_name
from mkcp_service.parsing.problems import FieldError, shown

importers = typer.Typer(
    no_args_is_help=True, help="Turn another system's inventory into a fleet file."
)


@importers.command()
def kubernetes(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="REGION=FILE...",
            help="A name for the cluster, and what kubectl get printed or a manifest. "
            "- is standard input. A bare FILE belongs to the region before it.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FLEET", help="Write here, not to standard output."),
    ] = None,
    prices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Instance types and what a node of each costs."),
    ] = None,
) -> None:
    """Read nodes, pods, budgets, quotas and manifests, in JSON or YAML. No cluster is asked."""
    # Imported here, so that the other commands and --help start quickly.
    from mkcp_service.fleet.kubernetes.dump import Dump
    from mkcp_service.fleet.kubernetes.importer import import_fleet
    from mkcp_service.fleet.kubernetes.money import read_prices

    files = _files(sources)
    inputs = [path for _, path in files] + [prices] * bool(prices)
    if inputs.count(Path("-")) > 1:
        raise InputError("standard input can be read only once")
    target = Output(output, "the fleet", [(path, "one of the files to read") for path in inputs])
    price_list, dumps = read_prices(prices) if prices else {}, {name: Dump() for name, _ in files}
    with collector_paused():
        for region, path in files:
            dumps[region].read(path)
        fleet, summary = import_fleet(dumps, price_list)
    print("\n".join(map(printable, summary)), file=sys.stderr, flush=True)
    target.write_fleet(encode_fleet(fleet))


def _files(sources: list[str]) -> list[tuple[str, Path]]:
    files: list[tuple[str, Path]] = []
    for source in sources:
        region, sign, name = source.partition("=")
        if not sign and files:
            region, name = files[-1][0], source
        if not name:
            raise InputError(
                f"{shown(source)} is not REGION=FILE, such as prod=dump.json or prod=-"
            )
        try:
            # Not every shell expands a ~ after =.
            files.append((parse_name(region), Path(name).expanduser()))
        except (FieldError, RuntimeError) as error:
            raise InputError(f"{shown(source)}: {error}") from None
    return files

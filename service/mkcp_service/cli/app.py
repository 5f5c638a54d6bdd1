"""The list of commands, and how their errors end the process."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from mkcp_service.cli.forecast import forecast
from mkcp_service.cli.importing import importers
from mkcp_service.cli.inspection import explain, export, status
from mkcp_service.cli.schema import schema
from mkcp_service.cli.service import demo, resume, serve, submit
from mkcp_service.cli.solve import solve
from mkcp_service.cli.what_if import what_if
from mkcp_service.errors import MkcpError
from mkcp_service.fleet import printable
from mkcp_service.redaction import redact

# Typer's own tracebacks can print local variables, and so passwords.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    solve,
    forecast,
    demo,
    serve,
    submit,
    status,
    explain,
    export,
    what_if,
    resume,
    schema,
):
    app.command()(command)
app.add_typer(importers, name="import")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mkcp {version('mkcp')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plans which apps to run, and on which server in each region."""


def main() -> None:
    try:
        app(prog_name="mkcp")
    except MkcpError as error:
        lines = redact(str(error)).split("\n")
        print("mkcp: " + "\n".join(map(printable, lines)), file=sys.stderr)
        sys.exit(error.exit_status)

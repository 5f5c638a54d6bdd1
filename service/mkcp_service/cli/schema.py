"""`mkcp schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from mkcp_service.cli.outputs import Output
from mkcp_service.errors import InputError
from mkcp_service.parsing.problems import shown, suggestion
from mkcp_service.schemas import SCHEMA_NAMES, json_schema

_NAMES = ", ".join(SCHEMA_NAMES)


def schema(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME", help=f"One of {_NAMES}. With none, all, by name."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here, not to standard output.")
    ] = None,
) -> None:
    """Print the JSON Schema of the fleet file, the plan file or a topic's records."""
    if name is not None and name not in SCHEMA_NAMES:
        raise InputError(f"there is no schema {shown(name)}; {suggestion(name, SCHEMA_NAMES)}")
    document = json_schema(name) if name else {each: json_schema(each) for each in SCHEMA_NAMES}
    text = json.dumps(document, indent=2)
    Output(output, "the schema").write(f"{text}\n".encode())

"""How a setting is declared, named and refused."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

from mkcp_service.errors import InputError

_TEN_YEARS = 10 * 365 * 86400


def setting(default: Any, help: str, *, secret: bool = False) -> Any:
    """A secret is left out of `repr`, and gets a second setting for a file to read it from."""
    return field(default=default, repr=not secret, metadata={"help": help, "secret": secret})


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable_of(name: str) -> str:
    return "MKCP_" + name.upper()


def refused(name: str, cause: str) -> InputError:
    return InputError(f"{flag_of(name)} ({variable_of(name)}): {cause}")


def check_seconds(name: str, value: float, least: float) -> None:
    if not least <= value <= _TEN_YEARS:
        raise refused(name, f"must be from {least:g} seconds to ten years, not {value:g}")


def check_choice(name: str, value: str | None, choices: Sequence[str]) -> None:
    if value not in choices:
        raise refused(name, f"must be one of {', '.join(choices)}, not {value!r}")

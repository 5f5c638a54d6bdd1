"""The parameters of a request, checked."""

import re
from collections.abc import Mapping, Sequence

from mkcp_service.errors import InputError
from mkcp_service.parsing.problems import shown, suggestion

_USUAL_LIMIT, _HIGHEST_LIMIT = 100, 1000


class NotFoundError(InputError):
    """The request is in order, and names something that does not exist."""


class Query:
    """Each method raises `InputError` for a value that it cannot use."""

    def __init__(self, values: Mapping[str, str], known: Sequence[str]) -> None:
        self._values = values
        for name in values:
            if name not in known:  # a misspelt filter must not pass for no filter
                raise InputError(f"unknown parameter {shown(name)}; {suggestion(name, known)}")

    def text(self, name: str) -> str | None:
        value = self._values.get(name)
        if value and "\0" in value:
            raise InputError(f"{name} cannot hold the character U+0000")
        return value or None

    def choice(self, name: str, choices: Sequence[str]) -> str | None:
        value = self.text(name)
        if value is not None and value not in choices:
            raise InputError(f"{name} cannot be {shown(value)}; {suggestion(value, choices)}")
        return value

    def number(self, name: str) -> int | None:
        value = self.text(name)
        if value is not None and not re.fullmatch("[0-9]{1,18}", value):
            raise InputError(f"{name} must be a whole number, not {shown(value)}")
        return None if value is None else int(value)

    def limit(self) -> int:
        limit = self.number("limit")
        if limit is not None and not 1 <= limit <= _HIGHEST_LIMIT:
            raise InputError(f"limit must be from 1 to {_HIGHEST_LIMIT}, not {limit}")
        return limit or _USUAL_LIMIT

"""What is wrong with a piece of input, and where."""

import difflib
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from mkcp_service.errors import InputError
from mkcp_service.parsing.input_limits import MAX_PROBLEMS

KeyPath = tuple[str | int, ...]

_SHOWN_LENGTH = 60


class RepeatedKey:
    """Stands in for the value of a key that one JSON object gives more than once."""


class Problem(NamedTuple):
    place: str
    cause: str
    path: KeyPath = ()

    @property
    def keys(self) -> KeyPath:
        """The way to it in the document. A rule that finds a problem gives only the place."""
        return self.path or tuple(filter(None, self.place.split(".")))

    def __str__(self) -> str:
        return f"{self.place.removeprefix('.')}: {self.cause}" if self.place else self.cause


class FieldError(InputError):
    """Problems with a value. Each enclosing parser adds its own part of the place."""

    def __init__(self, problems: str | list[Problem]) -> None:
        super().__init__(problems)
        self.problems = [Problem("", problems)] if isinstance(problems, str) else problems

    def under(self, step: str, key: str | int) -> list[Problem]:
        return [Problem(step + p.place, p.cause, (key, *p.keys)) for p in self.problems]

    def under_key(self, key: str) -> list[Problem]:
        plain = key.isprintable() and 0 < len(key) <= _SHOWN_LENGTH and not {*key} & {*" .["}
        return self.under(f".{key}" if plain else f"[{shown(key)}]", key)

    def __str__(self) -> str:
        return "; ".join(map(str, self.problems[:MAX_PROBLEMS]))


def shown(value: object) -> str:
    """A short form of a user's value that is safe in a terminal or a log."""
    if isinstance(value, str):
        return repr(value[:_SHOWN_LENGTH]) + ("..." if len(value) > _SHOWN_LENGTH else "")
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | float | Decimal):
        text = str(Decimal(value) if isinstance(value, int) else value)
        return text[:_SHOWN_LENGTH] + ("..." if len(text) > _SHOWN_LENGTH else "")
    return "a list" if isinstance(value, list) else "an object"


def printable(text: str) -> str:
    """`text` with its control characters escaped."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def unexpected(value: object, expected: str) -> FieldError:
    if isinstance(value, RepeatedKey):
        return FieldError("this key is repeated; keep one")
    return FieldError(f"expected {expected}, got {shown(value)}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The known word that was probably meant, or else all of them."""
    choices = list(known)
    close = difflib.get_close_matches(word[:_SHOWN_LENGTH].strip().lower(), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(choices)}"

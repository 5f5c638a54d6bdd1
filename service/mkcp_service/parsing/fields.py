"""Parsers for names and for the shapes of JSON. Each reports every problem that it finds."""

import re
import sys
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, Generic, TypeVar

from mkcp_service.parsing.input_limits import MAX_NAME_LENGTH, MAX_PROBLEMS, MAX_TAGS
from mkcp_service.parsing.problems import FieldError, Problem, shown, suggestion, unexpected

T = TypeVar("T")
Parser = Callable[[object], T]

_FORBIDDEN_IN_NAMES = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def parse_id(value: object) -> str:
    """Text without the spaces around it. A whole number stands for its digits."""
    if type(value) is str:
        name = value.strip()
    elif type(value) is int:
        name = str(Decimal(value))
    else:
        raise unexpected(value, "a name in quotes")
    if not name:
        raise FieldError("a name cannot be empty")
    if len(name) > MAX_NAME_LENGTH:
        raise FieldError(f"{shown(name)} is longer than {MAX_NAME_LENGTH} characters")
    if not name.isprintable() and (found := _FORBIDDEN_IN_NAMES.search(name)):
        raise FieldError(f"{shown(name)} holds the character U+{ord(found[0]):04X}; remove it")
    return name


def parse_name(value: object) -> str:
    """As `parse_id`, for a name that records share, such as a region or a group.

    An accent typed as a separate character must not make it another name. Ids are left as they
    are, because other systems look them up.
    """
    return sys.intern(parse_id(unicodedata.normalize("NFC", parse_id(value))))


def parse_server_id(value: object) -> str:
    """As `parse_id`, but a server and the many apps that run on it share one string."""
    return sys.intern(parse_id(value))


_parse_key = lru_cache(maxsize=2**12, typed=True)(parse_name)


def parse_flag(value: object) -> bool:
    if isinstance(value, int | str) and (word := shown(value).strip("' ").lower()):
        if word in ("true", "1", "yes", "on"):
            return True
        if word in ("false", "0", "no", "off"):
            return False
    raise unexpected(value, "true or false")


def choice_parser(what: str, choices: Sequence[str]) -> Parser[str]:
    """For one of a few words, in any case."""

    def parse(value: object) -> str:
        word = parse_id(value).lower()
        if word not in choices:
            raise FieldError(f"{shown(value)} is not {what}; {suggestion(word, choices)}")
        return choices[choices.index(word)]

    return parse


def parse_mapping(value: object, parse: Parser[T], what: str, most: int) -> dict[str, T]:
    """An object whose keys are the user's own names."""
    if not isinstance(value, dict):
        raise unexpected(value, f"an object of {what}")
    if len(value) > most:
        raise FieldError(f"has {len(value)} entries; the most is {most}")
    parsed: dict[str, T] = {}
    problems: list[Problem] = []
    for key, member in value.items():
        try:
            name = _parse_key(key)
            if name in parsed:
                raise FieldError("this key is repeated, but for spaces or accents; keep one")
            parsed[name] = parse(member)
        except FieldError as error:
            problems += error.under_key(key)
            if len(problems) > MAX_PROBLEMS:
                break
    if problems:
        raise FieldError(problems)
    return parsed


def parse_list(value: object, parse: Parser[T], what: str, most: int) -> list[T]:
    if not isinstance(value, list):
        raise unexpected(value, f"a list of {what}")
    if len(value) > most:
        raise FieldError(f"has {len(value)} entries; the most is {most}")
    parsed: list[T] = []
    problems: list[Problem] = []
    for index, member in enumerate(value):
        try:
            parsed.append(parse(member))
        except FieldError as error:
            name = member.get("id") if isinstance(member, dict) else None
            label = f" (id {shown(name)})" if isinstance(name, str | int) else ""
            problems += error.under(f"[{index}]{label}", index)
            if len(problems) > MAX_PROBLEMS:
                break
    if problems:
        raise FieldError(problems)
    return parsed


def parse_names(value: object) -> tuple[str, ...]:
    """A list of names, without its repeats."""
    return tuple(dict.fromkeys(parse_list(value, parse_name, "names", MAX_TAGS)))


class RecordParser(Generic[T]):
    """Parses an object with known fields. An optional field that is `null` counts as absent."""

    def __init__(
        self,
        build: Callable[..., T],
        required: Mapping[str, Parser[Any]],
        optional: Mapping[str, Parser[Any]],
    ) -> None:
        self.build, self.required, self.optional = build, required, optional
        self._parsers = {**required, **optional}
        self._required_names = frozenset(required)

    def __call__(self, value: object) -> T:
        if not isinstance(value, dict):
            raise unexpected(value, f"an object with {', '.join(self.required or self.optional)}")
        fields: dict[str, Any] = {}
        problems: list[Problem] = []
        parsers = self._parsers
        for key, member in value.items():
            try:
                if key not in parsers:
                    raise FieldError(f"unknown field; {suggestion(key, parsers)}")
                if member is not None or key in self.required:
                    fields[key] = parsers[key](member)
            except FieldError as error:
                problems += error.under_key(key)
                if len(problems) > MAX_PROBLEMS:
                    break
        if problems or not fields.keys() >= self._required_names:
            missing = [key for key in self.required if key not in value]
            raise FieldError(problems + [Problem(f".{key}", "is missing") for key in missing])
        return self.build(**fields)

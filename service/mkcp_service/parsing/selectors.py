"""Selectors: maps of labels, Kubernetes' label selectors, and lists of those."""

import operator
import re
from collections.abc import Hashable, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from mkcp_service.parsing.fields import parse_list, parse_mapping, parse_name
from mkcp_service.parsing.input_limits import MAX_ALTERNATIVES, MAX_LABELS, MAX_VALUES
from mkcp_service.parsing.problems import FieldError, shown

LabelMap = dict[str, str | list[str]]
Selector = LabelMap | str | list[LabelMap | str]

_TOKEN = re.compile(r"==|!=|[=!<>(),]|[^\s=!<>(),]+")
_WHOLE_NUMBER = re.compile("-?[0-9]+")
_COMPARISONS = {"<": operator.lt, ">": operator.gt}
_SIGNS = frozenset(["==", "!=", *"=!<>(),", ""])


class Requirement(NamedTuple):
    key: str
    test: str  # "in", "exists", "<" or ">"
    values: frozenset[str] = frozenset()
    is_negated: bool = False

    def holds(self, value: str | None) -> bool:
        """For a server whose label has this value, or that lacks it."""
        if self.test not in _COMPARISONS:
            is_met = value is not None if self.test == "exists" else value in self.values
            return is_met != self.is_negated
        if value is None or not _WHOLE_NUMBER.fullmatch(value):
            return False
        return all(_COMPARISONS[self.test](int(value), int(limit)) for limit in self.values)


Alternatives = tuple[tuple[Requirement, ...], ...]
"""All the requirements of one must hold."""


def parse_label(value: object) -> str:
    if isinstance(value, bool):
        return shown(value)
    if isinstance(value, Decimal) and value.is_finite():
        value = str(value)
    return "" if isinstance(value, str) and not value.strip() else parse_name(value)


def parse_selector(value: object) -> Selector | None:
    """None if it asks for nothing."""
    if not isinstance(value, list):
        return _parse_alternative(value) or None
    if not value:
        raise FieldError("an empty list matches no server; leave the selector out to match all")
    return parse_list(value, _parse_alternative, "selectors", MAX_ALTERNATIVES)


def _parse_alternative(value: object) -> LabelMap | str:
    if isinstance(value, str):
        _requirements(value.strip())
        return value.strip()
    return parse_mapping(value, _parse_wanted, "labels, or a selector in quotes", MAX_LABELS)


def _parse_wanted(value: object) -> str | list[str]:
    if not isinstance(value, list):
        return parse_label(value)
    if not value:
        raise FieldError("an empty list matches no server; give at least one value")
    return list(dict.fromkeys(parse_list(value, parse_label, "values", MAX_VALUES)))


def is_plain(selector: Selector) -> bool:
    """A map with one value for each label."""
    return isinstance(selector, dict) and list not in map(type, selector.values())


def hashable(selector: Selector | None) -> Hashable:
    """Equal for equal selectors, and quick to make."""
    if isinstance(selector, dict):
        return frozenset((k, tuple(v) if type(v) is list else v) for k, v in selector.items())
    return tuple(map(hashable, selector)) if isinstance(selector, list) else selector


def matches(selector: Selector, labels: Mapping[str, str]) -> bool:
    if isinstance(selector, dict) and is_plain(selector):
        return selector.items() <= labels.items()
    return any(
        all(each.holds(labels.get(each.key)) for each in own) for own in alternatives(selector)
    )


def alternatives(selector: Selector) -> Alternatives:
    if isinstance(selector, list):
        return tuple(alternatives(each)[0] for each in selector)
    if isinstance(selector, str):
        return (_requirements(selector),)
    wanted = ((key, own if isinstance(own, list) else [own]) for key, own in selector.items())
    return (tuple(Requirement(key, "in", frozenset(values)) for key, values in wanted),)


def written(selector: Selector) -> str:
    """For people."""
    if isinstance(selector, dict):
        return ", ".join(
            f"{key} in ({','.join(own)})" if isinstance(own, list) else f"{key}={own}"
            for key, own in sorted(selector.items())
        )
    return (
        selector if isinstance(selector, str) else " or ".join(f"[{written(s)}]" for s in selector)
    )


@lru_cache(maxsize=2**14)
def _requirements(text: str) -> tuple[Requirement, ...]:
    found = tuple(_Reader(text).requirements()) if text else ()
    if len(found) > MAX_LABELS:
        raise FieldError(f"has {len(found)} requirements; the most is {MAX_LABELS}")
    return found


class _Reader:
    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, _TOKEN.finditer(text)
        self._token, self._place = "", 0
        self._advance()

    def _advance(self) -> str:
        """Returns the token that it leaves. The text ends in an empty one."""
        left, found = self._token, next(self._tokens, None)
        self._token, self._place = (found[0], found.start()) if found else ("", len(self._text))
        return left

    def _error(self, expected: str) -> FieldError:
        got = f"{shown(self._token)} at character {self._place + 1}" if self._token else "the end"
        return FieldError(f"{shown(self._text)} is not a selector: expected {expected}, got {got}")

    def _takes(self, token: str) -> bool:
        return self._token == token and bool(self._advance())

    def requirements(self) -> Iterator[Requirement]:
        yield self._requirement()
        while self._takes(","):
            yield self._requirement()
        if self._token:
            raise self._error("a comma")

    def _requirement(self) -> Requirement:
        is_negated = self._takes("!")
        if self._token in _SIGNS:
            raise self._error("a label's name")
        key = parse_name(self._advance())
        if is_negated or self._token in (",", ""):
            return Requirement(key, "exists", is_negated=is_negated)
        if self._token not in ("=", "==", "!=", "in", "notin", *_COMPARISONS):
            raise self._error("=, !=, in, notin, < or >")
        if (sign := self._advance()) in _COMPARISONS:
            if not _WHOLE_NUMBER.fullmatch(self._token):
                raise self._error(f"a whole number after {sign}")
            return Requirement(key, sign, frozenset([parse_name(self._advance())]))
        values = self._values() if sign in ("in", "notin") else [self._value((",", ""))]
        return Requirement(key, "in", frozenset(values), sign in ("!=", "notin"))

    def _value(self, ends: tuple[str, ...]) -> str:
        """As in Kubernetes, it may be empty."""
        if self._token in ends:
            return ""
        if self._token in _SIGNS:
            raise self._error("a value")
        return parse_name(self._advance())

    def _values(self) -> list[str]:
        if not self._takes("("):
            raise self._error("values in parentheses")
        values = [self._value((",",))]
        while self._takes(","):
            values.append(self._value((",", ")")))
            if len(values) > MAX_VALUES:
                raise self._error(f"at most {MAX_VALUES:,} values")
        if not self._takes(")"):
            raise self._error("a comma or )")
        return values

"""Quantities, money and counts, from JSON numbers or from text."""

import re
from decimal import Context, Decimal, Inexact, InvalidOperation

from mkcp_service.parsing.input_limits import (
    MAX_DECIMAL_PLACES,
    MAX_INTEGER,
    MAX_MONEY,
    MAX_NUMBER_LENGTH,
    MAX_QUANTITY,
    MIN_MONEY,
)
from mkcp_service.parsing.problems import FieldError, shown, unexpected

EXACT = Context(prec=4 * MAX_NUMBER_LENGTH, traps=[Inexact, InvalidOperation])
"""Sums and products of quantities never round in this context."""

_BINARY_UNITS = {f"{letter}i": Decimal(1024**power) for power, letter in enumerate("KMGTPE", 1)}
_UNITS = {
    **{letter: Decimal(f"1e-{3 * power}") for power, letter in enumerate("mun", 1)},
    **{letter: Decimal(1000**power) for power, letter in enumerate("kMGTPE", 1)},
    **_BINARY_UNITS,
}
_NUMBER_AND_UNIT = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*([A-Za-z]*)"
)
_ABSURD_EXPONENT = 400


def parse_quantity(value: object) -> Decimal:
    """A number or a Kubernetes quantity (`500m`, `2Gi`, `129e6`), exactly and in lowest terms."""
    amount, unit = _split(value, "a quantity such as 2, '500m' or '4Gi'")
    if unit:
        if unit not in _UNITS:
            raise FieldError(f"{shown(value)} has an unknown unit; {_unit_advice(amount, unit)}")
        amount = EXACT.multiply(amount, _UNITS[unit])
    if amount > MAX_QUANTITY:
        raise FieldError(f"{shown(value)} is too large; the most is {MAX_QUANTITY:g}")
    if amount == (whole := int(amount)):
        return Decimal(whole)
    amount = amount.normalize(EXACT)
    if decimal_places(amount) > MAX_DECIMAL_PLACES:
        raise FieldError(f"{shown(value)} has more than {MAX_DECIMAL_PLACES} decimal places")
    return amount


def decimal_places(amount: Decimal) -> int:
    return max(0, -int(amount.as_tuple().exponent))


def format_quantity(amount: Decimal) -> str:
    """An exact, readable form that `parse_quantity` reads back."""
    whole = int(amount)
    if whole == amount and whole >= 2**20 and whole % 10**6:
        for unit, size in reversed(_BINARY_UNITS.items()):
            if whole % int(size) == 0:
                return f"{whole // int(size)}{unit}"
    return f"{amount.normalize(EXACT):f}"


def parse_money(value: object) -> float:
    """A profit, a market's value or a loss."""
    if type(value) is Decimal and MIN_MONEY <= (amount := float(value)) < MAX_MONEY:
        return amount
    if type(value) is int and 0 <= value <= MAX_MONEY:
        return float(value)
    exact = parse_number(value)
    if exact > MAX_MONEY:
        raise FieldError(f"{shown(value)} is too large; the most is {MAX_MONEY:g}")
    if exact and float(exact) < MIN_MONEY:
        raise FieldError(f"{shown(value)} is too small; use 0, or at least {MIN_MONEY:g}")
    return float(exact)


def parse_count(value: object) -> int:
    if type(value) is int and 0 <= value <= MAX_INTEGER:
        return value
    amount = parse_number(value)
    if amount > MAX_INTEGER:
        raise FieldError(f"{shown(value)} is too large; the most is {MAX_INTEGER}")
    if amount != int(amount):
        raise unexpected(value, "a whole number")
    return int(amount)


def parse_number(value: object) -> Decimal:
    """A finite number that is not negative, quoted or not."""
    amount, unit = _split(value, "a number")
    if unit:
        raise unexpected(value, "a number with no unit")
    return amount


def _split(value: object, expected: str) -> tuple[Decimal, str]:
    if isinstance(value, str):
        text = value.strip()
    elif isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        text = str(Decimal(value) if isinstance(value, int) else value)
    else:
        raise unexpected(value, expected)
    if len(text) > MAX_NUMBER_LENGTH:
        raise FieldError(f"{shown(value)} is longer than {MAX_NUMBER_LENGTH} characters")
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if not match:
        raise _not_a_number(value, text, expected)
    try:
        amount = Decimal(match[1])
    except InvalidOperation:
        amount = None
    if amount is None or abs(amount.adjusted()) > _ABSURD_EXPONENT:
        raise FieldError(f"{shown(value)} has an exponent that is far out of range")
    if amount < 0:
        raise FieldError(f"{shown(value)} is negative; it must be 0 or more")
    return amount.copy_abs(), match[2]


def _not_a_number(value: object, text: str, expected: str) -> FieldError:
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return FieldError(f"{shown(value)} is not a finite number")
    if re.fullmatch(r"[0-9]+,[0-9]+\s*[A-Za-z]*", text):
        decimal, grouped = text.replace(",", "."), text.replace(",", "")
        could_be_grouped = re.match(r"[0-9]{1,3},[0-9]{3}(?![0-9])", text)
        advice = f"{decimal!r} or {grouped!r}" if could_be_grouped else repr(decimal)
        return FieldError(f"{shown(value)} is ambiguous because of the comma; write {advice}")
    if re.match(r"[0-9.]+[\s,._'\u2019][0-9]", text):
        return FieldError(
            f"{shown(value)} is ambiguous; write it with a decimal point and no thousands separator"
        )
    return unexpected(value, expected)


def _unit_advice(amount: Decimal, unit: str) -> str:
    letter = unit[0].upper()
    binary, decimal = f"{letter}i", "k" if letter == "K" else letter
    if binary in _UNITS and unit[1:].lower() in ("i", "ib"):
        return f"write '{amount}{binary}'"
    if binary in _UNITS and unit[1:].lower() in ("", "b"):
        return f"write '{amount}{binary}' (powers of 1024) or '{amount}{decimal}' (powers of 1000)"
    return f"use none, or one of {', '.join(_UNITS)}"

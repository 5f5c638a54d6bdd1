from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mkcp_service.errors import InputError
from mkcp_service.fleet import format_quantity, parse_quantity
from mkcp_service.parsing.numbers import parse_count, parse_money

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
UNITS = {"": 1, "m": Fraction(1, 1000), "n": Fraction(1, 10**9), "k": 1000, "G": 10**9, "Gi": 2**30}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (2, "2"),
        (0, "0"),
        ("-0", "0"),
        (Decimal("0.1"), "0.1"),
        (0.1, "0.1"),
        ("500m", "0.5"),
        ("250u", "0.00025"),
        ("1.5Gi", "1610612736"),
        ("129e6", "129000000"),
        ("129M", "129000000"),
        ("1E", "1e18"),
        ("1E3", "1000"),
        ("+.5", "0.5"),
        ("5.", "5"),
        (" 2 Gi\u00a0", "2147483648"),
        ("1.2345678901234567e-05", "0.000012345678901234567"),
    ],
)
def test_quantities_are_exact(written, meant):
    assert parse_quantity(written) == Decimal(meant)


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("1,5", "write '1.5'$"),
        ("1,500m", "'1.500m' or '1500m'"),
        ("1 000", "no thousands separator"),
        ("1.000,5", "no thousands separator"),
        ("2GB", r"'2Gi' \(powers of 1024\) or '2G'"),
        ("2K", "'2Ki' .* or '2k'"),
        ("512mi", "write '512Mi'"),
        ("4GiB", "write '4Gi'"),
        ("2 cores", "unknown unit"),
        ("", "expected a quantity"),
        (True, "got true"),
        (None, "got null"),
        ([1], "got a list"),
        ("\u0663", "expected a quantity"),
        (-1, "negative"),
        ("NaN", "not a finite number"),
        (Decimal("-Infinity"), "not a finite number"),
        ("1e25", "too large"),
        ("1e-37", "decimal places"),
        ("1e999999999", "exponent"),
        ("1e-" + "9" * 50, "exponent"),
        ("1" * 500, "longer than"),
    ],
)
def test_a_bad_quantity_gets_its_cause_and_a_fix(written, advice):
    with pytest.raises(InputError, match=advice):
        parse_quantity(written)


@SEEDED
@given(
    st.integers(0, 10**12),
    st.integers(0, 9),
    st.sampled_from(list(UNITS)),
    st.text(" \t", max_size=2),
)
def test_a_quantity_is_its_number_times_its_unit(digits, places, unit, space):
    amount = parse_quantity(f"{space}{Decimal(digits).scaleb(-places):f}{unit}{space}")
    assert Fraction(amount) == Fraction(digits, 10**places) * UNITS[unit]
    assert str(parse_quantity(format_quantity(amount))) == str(amount)


@SEEDED
@given(st.text("0123456789.,+-eEkKmMGi _", max_size=12) | st.text() | st.floats() | st.integers())
def test_anything_is_either_refused_or_within_the_limits(written):
    for parse, most in ((parse_quantity, 10**24), (parse_money, 1e15), (parse_count, 2**63)):
        try:
            amount = parse(written)
        except InputError:
            continue
        assert 0 <= amount <= most


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("5k", "no unit"),
        ("$5", "expected a number"),
        (10**400, "longer"),
        (Decimal("1e-400"), "small"),
    ],
    ids=["unit", "currency", "vast", "minute"],
)
def test_bad_money(written, cause):
    with pytest.raises(InputError, match=cause):
        parse_money(written)


def test_a_count_is_whole():
    assert [parse_count(written) for written in (3, " 3 ", Decimal("3.0"))] == [3, 3, 3]
    with pytest.raises(InputError, match="whole number"):
        parse_count("2.5")

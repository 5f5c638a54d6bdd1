"""`priority`: profit is maximised for the highest priority first, and then for the next."""

from collections.abc import Iterator
from decimal import Decimal

from mkcp_service.parsing.input_limits import MAX_PRIORITY
from mkcp_service.parsing.numbers import parse_count
from mkcp_service.parsing.problems import FieldError, shown, unexpected
from mkcp_service.parsing.value_schemas import described
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import Field, Rule


def _parse_priority(value: object) -> int:
    is_number = isinstance(value, int | float | Decimal | str) and not isinstance(value, bool)
    text = str(Decimal(value) if type(value) is int else value).strip() if is_number else ""
    try:
        size = parse_count(text.removeprefix("-"))
    except FieldError:
        raise unexpected(value, "a whole number") from None
    if size > MAX_PRIORITY:
        raise FieldError(f"{shown(value)} is further from 0 than {MAX_PRIORITY}")
    return -size if text.startswith("-") else size


PRIORITY = Field(
    "priority",
    _parse_priority,
    described(
        {
            "type": ["integer", "string"],
            "minimum": -MAX_PRIORITY,
            "maximum": MAX_PRIORITY,
            "pattern": r"^\s*[-+]?[0-9]+\s*$",
        },
        "No profit of a lower priority displaces an app of a higher one. The default is 0.",
    ),
    int,
    default=0,
)


class Priority(Rule):
    """It is lowered to the engine's tiers."""

    app_fields = (PRIORITY,)

    def violations(self, audit: Audit) -> Iterator[str]:
        """It says which valid plan is better, and makes none invalid."""
        return iter(())

"""What an import could not carry over as it was, for its summary."""

from collections import Counter
from collections.abc import Iterator
from enum import StrEnum

_EXAMPLES = 2


class Heading(StrEnum):
    FIXED = "Fixed in place"
    RESERVED = "Taken off their nodes' capacity"
    APPROXIMATED = "Approximated"
    LEFT_OUT = "Left out"


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[tuple[Heading, str, str], Counter[str]] = {}

    def add(
        self, heading: Heading, cause: str, name: str, count: int = 1, noun: str = "pod"
    ) -> None:
        if count:
            self._subjects.setdefault((heading, noun, cause), Counter())[name] += count

    def lines(self) -> Iterator[str]:
        for heading in Heading:
            own = [(key, names) for key, names in self._subjects.items() if key[0] == heading]
            if own:
                yield f"{heading}:"
            for (_, noun, cause), names in sorted(own, key=lambda each: -each[1].total()):
                examples = list(names)[:_EXAMPLES] + ["..."] * (len(names) > _EXAMPLES)
                yield f"  {counted(names.total(), noun)}: {cause} ({', '.join(examples)})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"

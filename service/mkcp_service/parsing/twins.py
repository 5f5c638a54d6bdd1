"""Finds the near twin of a name that matches nothing."""

import re
from collections.abc import Collection, Iterator

_MOST_NAMES_COMPARED = 5_000  # beyond this many, only case and punctuation are looked at
_SHORTEST_STEM = 3  # "mem" may stand for "memory"
_SHORTEST_MISSPELT = 5  # "cpu" and "gpu" are one letter apart, and both are meant
_WORD = re.compile(r"[^\W\d_]+|\d+")


def unmatched_names(
    kind: str, one: tuple[str, Collection[str]], other: tuple[str, Collection[str]]
) -> Iterator[str]:
    """Each side is who uses the names, and the names. A pair of twins is reported once."""
    seen = set[frozenset[str]]()
    for (user, names), (_, theirs) in ((other, one), (one, other)):
        for name, twin in twins({name for name in names if name not in theirs}, theirs):
            if frozenset((name, twin)) not in seen:
                seen.add(frozenset((name, twin)))
                yield f"{user} has the {kind} {name!r}, matched by nothing; did you mean {twin!r}?"
    for name, twin in look_alikes({name for name in one[1] if name in other[1]}):
        yield f"{name!r} and {twin!r} each count as a {kind}; use one if they are the same"


def look_alikes(names: set[str]) -> Iterator[tuple[str, str]]:
    first: dict[tuple[str, ...], str] = {}
    for name in sorted(names):
        if (twin := first.setdefault(_words(name) or (name,), name)) != name:
            yield twin, name


def twins(
    unmatched: set[str], known: Collection[str], is_id: bool = False
) -> Iterator[tuple[str, str]]:
    """Ids differ little by design, so only their case is looked at."""
    if not unmatched:
        return
    fold = str.casefold if is_id else _words
    folded = {fold(name): name for name in sorted(known, reverse=True)}
    is_few = not is_id and len(known) * len(unmatched) <= _MOST_NAMES_COMPARED
    for name in sorted(unmatched):
        twin = folded.get(fold(name)) if fold(name) else None
        if twin is None and is_few:
            twin = next((each for each in sorted(known) if _is_near(name, each)), None)
        if twin is not None:
            yield name, twin


def _words(name: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(name.casefold()))


def _is_near(name: str, other: str) -> bool:
    """They differ in one word, which is cut short or has one letter wrong."""
    ours, theirs = _words(name), _words(other)
    if len(ours) != len(theirs):
        return bool(ours) and "".join(ours) == "".join(theirs) and not any(map(str.isdigit, ours))
    pairs = [sorted(pair, key=len) for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]]
    if len(pairs) != 1 or not "".join(pairs[0]).isalpha():
        return False
    short, long = pairs[0]
    if len(short) >= _SHORTEST_STEM and long.startswith(short):
        return True
    shortened = [
        {word, *(word[:at] + word[at + 1 :] for at in range(len(word)))} for word in pairs[0]
    ]
    return len(long) >= _SHORTEST_MISSPELT and not shortened[0].isdisjoint(shortened[1])

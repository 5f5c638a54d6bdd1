"""Names that are probably slips: one that nothing matches, beside a near twin that would."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

from mkcp_service.fleet.model import Fleet

_MOST_WARNINGS = 20
_MOST_NAMES_COMPARED = 5_000  # beyond this many, only case and punctuation are looked at
_SHORTEST_STEM = 3  # "mem" may stand for "memory"
_SHORTEST_MISSPELT = 5  # "cpu" and "gpu" are one letter apart, and both are meant
_WORD = re.compile(r"[^\W\d_]+|\d+")


def find_slips(fleet: Fleet) -> list[str]:
    return list(islice(_slips(fleet), _MOST_WARNINGS))


def _slips(fleet: Fleet) -> Iterator[str]:
    servers, apps = fleet.servers.values(), fleet.apps.values()
    demands = [app.demand for app in apps]
    regions, asked = {server.region for server in servers}, set[str]().union(*demands)
    yield from _both_ways("region", ("a server", regions), ("an app", asked))
    offered = set[str]().union(*(server.capacity for server in servers))
    needed = set(chain.from_iterable(chain.from_iterable(map(dict.values, demands))))
    yield from _both_ways("resource", ("a server", offered), ("an app", needed))

    if selectors := [app.selector for app in apps if app.selector]:
        labels, wanted = _values(s.labels or {} for s in servers), _values(selectors)
        yield from _both_ways("label", ("a server", labels.keys()), ("a selector", wanted.keys()))
        for key in sorted(labels.keys() & wanted.keys()):
            sides = ("a server", labels[key]), ("a selector", wanted[key])
            yield from _both_ways(f"value of the label {key}", *sides)
    if fleet.limits:
        groups = {group for app in apps for group in app.groups}
        yield from _both_ways("group", ("a limit", fleet.limits.keys()), ("an app", groups))
    if fleet.markets:
        covered = {market for app in apps for market in app.covers}
        yield from _both_ways("market", ("the fleet", fleet.markets.keys()), ("an app", covered))
    for twin, name in _look_alikes({app.apart for app in apps if app.apart}):
        yield f"the apart tags {twin!r} and {name!r} keep nothing apart from each other; use one"

    homes = {server for app in apps if app.running_on for server in app.running_on.values()}
    for name, twin in _twins(homes - fleet.servers.keys(), fleet.servers.keys(), is_id=True):
        yield f"an app runs on {name!r}, which counts as gone; did you mean {twin!r}?"
    paired = set(chain.from_iterable(fleet.overlaps))
    for name, twin in _twins(paired - fleet.apps.keys(), fleet.apps.keys(), is_id=True):
        yield f"an overlap names {name!r}, which is no app; did you mean {twin!r}?"


def _values(maps: Iterable[dict[str, str]]) -> dict[str, set[str]]:
    values: dict[str, set[str]] = defaultdict(set)
    for key, value in set(chain.from_iterable(map(dict.items, maps))):
        values[key].add(value)
    return values


def _both_ways(
    kind: str, one: tuple[str, Collection[str]], other: tuple[str, Collection[str]]
) -> Iterator[str]:
    """Each side is who uses the names, and the names. A pair of twins is reported once."""
    seen = set[frozenset[str]]()
    for (user, names), (_, theirs) in ((other, one), (one, other)):
        for name, twin in _twins({name for name in names if name not in theirs}, theirs):
            if frozenset((name, twin)) not in seen:
                seen.add(frozenset((name, twin)))
                yield f"{user} has the {kind} {name!r}, matched by nothing; did you mean {twin!r}?"
    for name, twin in _look_alikes({name for name in one[1] if name in other[1]}):
        yield f"{name!r} and {twin!r} each count as a {kind}; use one if they are the same"


def _look_alikes(names: set[str]) -> Iterator[tuple[str, str]]:
    first: dict[tuple[str, ...], str] = {}
    for name in sorted(names):
        if (twin := first.setdefault(_words(name) or (name,), name)) != name:
            yield twin, name


def _twins(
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

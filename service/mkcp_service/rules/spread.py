"""`spread`: at most so many copies of an app, in one region, share a value of a label."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Literal

from mkcp_service.parsing.fields import parse_mapping
from mkcp_service.parsing.input_limits import MAX_COPIES, MAX_SPREADS
from mkcp_service.parsing.numbers import parse_count
from mkcp_service.parsing.problems import FieldError, unexpected
from mkcp_service.parsing.selectors import hashable
from mkcp_service.parsing.twins import twins
from mkcp_service.parsing.value_schemas import described, mapping, number
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.audit import Audit, Census
from mkcp_service.rules.base import Admission, AdmissionRule, Field, SpreadRule, kinds_of
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.rules.taints import TAINTS, TOLERATES, untolerated

Caps = dict[str, int | Literal["even"]]


def _parse_cap(value: object) -> int | Literal["even"]:
    if isinstance(value, str) and value.strip().lower() == "even":
        return "even"
    try:
        if 1 <= (cap := parse_count(value)) <= MAX_COPIES:
            return cap
    except FieldError:
        pass
    raise unexpected(value, f'"even", or a number of copies from 1 to {MAX_COPIES:,}')


def _parse_caps(value: object) -> Caps | None:
    return parse_mapping(value, _parse_cap, 'labels, such as {"zone": "even"}', MAX_SPREADS) or None


_SPREAD = Field(
    "spread",
    _parse_caps,
    described(
        mapping(
            {"anyOf": [number(MAX_COPIES, "integer") | {"minimum": 1}, {"const": "even"}]},
            MAX_SPREADS,
        ),
        "Label to the most copies, in one region, on servers that share a value of it.",
    ),
    Caps | None,
)


class Spread(AdmissionRule, SpreadRule):
    """As an admission rule, it keeps new copies off servers that lack one of the labels."""

    code = "spread"
    app_fields = (_SPREAD,)

    def caps(self, app: App, region: str, census: Census) -> Iterator[tuple[str, int]]:
        for label, cap in (_SPREAD.of(app) or {}).items():
            if cap == "even":
                yield (
                    label,
                    -(-REPLICAS.at(app, region, 1) // max(1, _values(app, region, label, census))),
                )
            else:
                yield label, cap

    def cap_detail(self, label: str | None, cap: int) -> str:
        return f"{cap} for each {label}"

    def admits(self, server: Server, app: App, is_home: bool) -> bool:
        return is_home or not _lacking(server, app)

    def lower(self, apps: Sequence[App], servers: Sequence[Server]) -> Admission | None:
        if not any(map(_SPREAD.of, apps)):
            return None
        app_kinds, wanted = kinds_of(frozenset(_SPREAD.of(app) or ()) for app in apps)
        labels = frozenset[str]().union(*wanted)
        server_kinds, had = kinds_of(labels.intersection(each.labels or ()) for each in servers)
        allowed = [[kind for kind, own in enumerate(had) if needs <= own] for needs in wanted]
        return None if had == [labels] else Admission(app_kinds, server_kinds, allowed, False)

    def violations(self, audit: Audit) -> Iterator[str]:
        yield from AdmissionRule.violations(self, audit)
        yield from SpreadRule.violations(self, audit)

    def objection(self, server: Server, app: App) -> str:
        return f"lacks the label {' and '.join(_lacking(server, app))}, over which the app spreads"

    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        labels = " and ".join(_SPREAD.of(app) or ())
        return f"no server{scope} has the label {labels}, over which the app spreads"

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        """With fewer values among the active servers, "even" allows more for each."""
        if old.servers == new.servers or not any(map(_SPREAD.of, new.apps.values())):
            return False
        is_relabelled = any(before.labels != after.labels for before, after in changed)
        return is_relabelled or not _active_kinds(old) <= _active_kinds(new)

    def warnings(self, fleet: Fleet) -> Iterator[str]:
        wanted = set[str]().union(*filter(None, map(_SPREAD.of, fleet.apps.values())))
        had = set[str]().union(*(s.labels or () for s in fleet.servers.values() if wanted))
        for name, twin in twins(wanted - had, had):
            yield f"a spread has the label {name!r}, matched by nothing; did you mean {twin!r}?"


def _lacking(server: Server, app: App) -> list[str]:
    return [label for label in _SPREAD.of(app) or () if label not in (server.labels or ())]


def _values(app: App, region: str, label: str, census: Census) -> int:
    """How many there are among the active servers that the app may use."""
    key = region, label, hashable(app.selector), TOLERATES.of(app)
    if key not in census.known:
        usable = (s for s in census.active[region] if s.labels and label in s.labels)
        values = set[str]()
        for server in usable:
            value = (server.labels or {})[label]
            if (
                value not in values
                and server.matches(app.selector)
                and not untolerated(server, app)
            ):
                values.add(value)
        census.known[key] = len(values)
    return census.known[key]


def _active_kinds(fleet: Fleet) -> set[Hashable]:
    return {
        (server.region, frozenset((server.labels or {}).items()), TAINTS.of(server))
        for server in fleet.servers.values()
        if server.state == "active"
    }

"""`selector`: an app runs only on servers that have its labels."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain

from mkcp_service.parsing.fields import parse_mapping, parse_name
from mkcp_service.parsing.input_limits import MAX_LABELS
from mkcp_service.parsing.problems import shown
from mkcp_service.parsing.twins import unmatched_names
from mkcp_service.parsing.value_schemas import described, ref
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.base import Admission, AdmissionRule, Field, kinds_of

_Labels = frozenset[tuple[str, str]]
_ANY: _Labels = frozenset()


def _parse_label(value: object) -> str:
    if isinstance(value, bool):
        return shown(value)
    if isinstance(value, Decimal) and value.is_finite():
        value = str(value)
    return "" if isinstance(value, str) and not value.strip() else parse_name(value)


def _parse_labels(value: object) -> dict[str, str] | None:
    return parse_mapping(value, _parse_label, "labels", MAX_LABELS) or None


class Selector(AdmissionRule):
    server_fields = (
        Field("labels", _parse_labels, described(ref("labels"), "What selectors match.")),
    )
    app_fields = (
        Field(
            "selector",
            _parse_labels,
            described(ref("labels"), "Labels that each of the app's servers must have."),
        ),
    )

    def admits(self, server: Server, app: App, is_home: bool) -> bool:
        return server.matches(app.selector)

    def is_in_use(self, fleet: Fleet) -> bool:
        return any(app.selector for app in fleet.apps.values())

    def lower(self, apps: Sequence[App], servers: Sequence[Server]) -> Admission | None:
        """Apps with one selector are of one kind, as are servers that no selector tells apart."""
        if not any(app.selector for app in apps):
            return None
        own = (frozenset(app.selector.items()) if app.selector else _ANY for app in apps)
        app_kinds, selectors = kinds_of(chain([_ANY], own))
        asked_for = _ANY.union(*selectors)
        server_kinds, label_sets = kinds_of(
            asked_for.intersection((server.labels or {}).items()) for server in servers
        )
        kinds_with_label: dict[tuple[str, str], set[int]] = defaultdict(set)
        for kind, labels in enumerate(label_sets):
            for label in labels:
                kinds_with_label[label].add(kind)
        allowed = [set(range(len(label_sets)))]
        for selector in selectors[1:]:
            matching = sorted((kinds_with_label[label] for label in selector), key=len)
            allowed.append(set.intersection(*matching))
        return Admission(app_kinds[1:], server_kinds, allowed, binds_running=True)

    def objection(self, server: Server, app: App) -> str:
        return f"lacks the labels {_listed(app)}"

    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        return f"no server{scope} has the labels {_listed(app)}"

    def scope(self, app: App, has_narrowed: bool) -> str:
        return f" with the labels {_listed(app)}" if app.selector else ""

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        return not all(before.matches(after.labels) for before, after in changed)

    def warnings(self, fleet: Fleet) -> Iterator[str]:
        if selectors := [app.selector for app in fleet.apps.values() if app.selector]:
            had, wanted = (
                _values(s.labels or {} for s in fleet.servers.values()),
                _values(selectors),
            )
            yield from unmatched_names(
                "label", ("a server", had.keys()), ("a selector", wanted.keys())
            )
            for key in sorted(had.keys() & wanted.keys()):
                sides = ("a server", had[key]), ("a selector", wanted[key])
                yield from unmatched_names(f"value of the label {key}", *sides)


def _listed(app: App) -> str:
    return ", ".join(f"{key}={value}" for key, value in sorted((app.selector or {}).items()))


def _values(maps: Iterable[dict[str, str]]) -> dict[str, set[str]]:
    values: dict[str, set[str]] = defaultdict(set)
    for key, value in set(chain.from_iterable(map(dict.items, maps))):
        values[key].add(value)
    return values

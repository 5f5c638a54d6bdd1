"""`selector`: an app runs only on servers whose labels match."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain

from mkcp_service.parsing.fields import parse_mapping
from mkcp_service.parsing.input_limits import MAX_ALTERNATIVES, MAX_LABELS, MAX_VALUES
from mkcp_service.parsing.selectors import (
    Alternatives,
    Requirement,
    alternatives,
    hashable,
    is_plain,
    parse_label,
    parse_selector,
    written,
)
from mkcp_service.parsing.twins import unmatched_names
from mkcp_service.parsing.value_schemas import array, described, mapping, ref
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.base import Admission, AdmissionRule, Field, kinds_of

_OTHER = "\x00"  # in place of each value that no selector names
_VALUE = {"type": ["string", "number", "boolean"]}
_ONE = [
    mapping({"anyOf": [_VALUE, array(_VALUE, MAX_VALUES) | {"minItems": 1}]}, MAX_LABELS),
    {"type": "string"},
]


def _parse_labels(value: object) -> dict[str, str] | None:
    return parse_mapping(value, parse_label, "labels", MAX_LABELS) or None


class Selector(AdmissionRule):
    server_fields = (
        Field("labels", _parse_labels, described(ref("labels"), "What selectors match.")),
    )
    app_fields = (
        Field(
            "selector",
            parse_selector,
            described(
                {"anyOf": [*_ONE, array({"anyOf": _ONE}, MAX_ALTERNATIVES) | {"minItems": 1}]},
                "Labels that each of its servers must have, each with a value or a list of them; "
                "or a Kubernetes label selector; or a list of those, of which one must match.",
            ),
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
        app_kinds, _ = kinds_of(hashable(app.selector) for app in apps)
        by_kind = dict(zip(app_kinds, apps, strict=True))
        selectors = [alternatives(by_kind[kind].selector or {}) for kind in range(len(by_kind))]
        server_kinds, label_sets = kinds_of(map(_Relevance(selectors).labels_of, servers))
        kinds_with: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        for kind, labels in enumerate(label_sets):
            for key, value in labels:
                kinds_with[key][value].add(kind)
        every = set(range(len(label_sets)))

        @cache
        def meeting(each: Requirement) -> set[int]:
            by_value, positive = kinds_with[each.key], each._replace(is_negated=False)
            values = each.values if each.test == "in" else filter(positive.holds, by_value)
            kinds = set[int]().union(*(by_value.get(value, ()) for value in values))
            return every - kinds if each.is_negated else kinds

        allowed = [
            set[int]().union(
                *(set.intersection(*sorted(map(meeting, own), key=len), every) for own in each)
            )
            for each in selectors
        ]
        return Admission(app_kinds, server_kinds, allowed, binds_running=True)

    def objection(self, server: Server, app: App) -> str:
        return _worded(app, "lacks the labels", "does not match the selector")

    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        return f"no server{scope} {_worded(app, 'has the labels', 'matches the selector')}"

    def scope(self, app: App, has_narrowed: bool) -> str:
        return (
            _worded(app, " with the labels", " that matches the selector") if app.selector else ""
        )

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        """Losing a label allows more only where a selector excludes it."""
        labels = [(before.labels or {}, after.labels or {}) for before, after in changed]
        if not all(after.items() <= before.items() for before, after in labels):
            return True
        lost = {key for before, after in labels for key in before.keys() - after.keys()}
        return bool(lost) and any(
            each.is_negated and each.key in lost for each in _requirements(new)
        )

    def warnings(self, fleet: Fleet) -> Iterator[str]:
        wanted, had = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
        for each in _requirements(fleet):
            wanted[each.key].update(each.values if each.test == "in" else ())
        for server in fleet.servers.values() if wanted else ():
            for key, value in (server.labels or {}).items():
                had[key].add(value)
        if wanted:
            yield from unmatched_names(
                "label", ("a server", had.keys()), ("a selector", wanted.keys())
            )
        for key in sorted(had.keys() & wanted.keys()):
            sides = ("a server", had[key]), ("a selector", wanted[key])
            yield from unmatched_names(f"value of the label {key}", *sides)


class _Relevance:
    """What of a server's labels some selector depends on."""

    def __init__(self, selectors: list[Alternatives]) -> None:
        every = set(chain.from_iterable(chain.from_iterable(selectors)))
        self._named = {
            (each.key, value) for each in every if each.test == "in" for value in each.values
        }
        self._compared = {each.key for each in every if each.test in "<>"}
        self._sought = {each.key for each in every if each.test == "exists"}

    def labels_of(self, server: Server) -> frozenset[tuple[str, str]]:
        return frozenset(
            (key, value if is_named else _OTHER)
            for key, value in (server.labels or {}).items()
            if (is_named := (key, value) in self._named or key in self._compared)
            or key in self._sought
        )


def _worded(app: App, for_labels: str, for_others: str) -> str:
    selector = app.selector or {}
    return f"{for_labels if is_plain(selector) else for_others} {written(selector)}"


def _requirements(fleet: Fleet) -> set[Requirement]:
    distinct = {hashable(app.selector): app.selector for app in fleet.apps.values() if app.selector}
    return {
        each for selector in distinct.values() for own in alternatives(selector) for each in own
    }

"""Finds the pods that a label selector names."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import msgspec

from mkcp_service.fleet.kubernetes.objects import Expression, LabelSelector, PodTerm
from mkcp_service.fleet.kubernetes.pods import Copy

_NAMESPACE_LABEL = "kubernetes.io/metadata.name"


def holds(expression: Expression, value: str | None) -> bool:
    if expression.operator in ("In", "NotIn"):
        return (value in expression.values) == (expression.operator == "In")
    return (value is None) == (expression.operator == "DoesNotExist")


def selects(selector: LabelSelector, labels: Mapping[str, str]) -> bool:
    return selector.match_labels.items() <= labels.items() and all(
        holds(each, labels.get(each.key)) for each in selector.match_expressions
    )


class PodIndex:
    def __init__(self, copies: Sequence[Copy]) -> None:
        self._in: dict[str, list[Copy]] = defaultdict(list)
        self._labelled: dict[tuple[str, str, str], list[Copy]] = defaultdict(list)
        self._known: dict[bytes, list[Copy]] = {}
        for copy in copies:
            if not copy.pod.metadata.deletion_timestamp:
                self._in[namespace := copy.pod.namespace].append(copy)
                for key, value in copy.pod.metadata.labels.items():
                    self._labelled[namespace, key, value].append(copy)

    def selected(self, selector: LabelSelector | None, namespace: str) -> list[Copy]:
        """No selector selects nothing, and an empty one everything."""
        if selector is None:
            return []
        wanted: list[tuple[str, Collection[str]]]
        wanted = [(key, [value]) for key, value in selector.match_labels.items()]
        wanted += [(e.key, set(e.values)) for e in selector.match_expressions if e.operator == "In"]
        choices = [[self._labelled.get((namespace, k, v), []) for v in own] for k, own in wanted]
        fewest = min([[self._in.get(namespace, [])], *choices], key=lambda c: sum(map(len, c)))
        return [c for own in fewest for c in own if selects(selector, c.pod.metadata.labels)]

    def named_by(self, term: PodTerm, namespace: str) -> list[Copy]:
        """Equal terms get one list. A namespace's labels are unknown but for its name, so any
        other is taken to match."""
        is_local = not term.namespaces and term.namespace_selector is None
        if (key := msgspec.json.encode((term, is_local and namespace))) not in self._known:
            names = {namespace} if is_local else set(term.namespaces)
            if (wanted := term.namespace_selector) is not None:
                names.update(name for name in self._in if _may_match(wanted, name))
            found = (self.selected(term.label_selector, name) for name in sorted(names))
            self._known[key] = [copy for own in found for copy in own]
        return self._known[key]


def _may_match(selector: LabelSelector, namespace: str) -> bool:
    by_name = (each for each in selector.match_expressions if each.key == _NAMESPACE_LABEL)
    return selector.match_labels.get(_NAMESPACE_LABEL, namespace) == namespace and all(
        holds(each, namespace) for each in by_name
    )

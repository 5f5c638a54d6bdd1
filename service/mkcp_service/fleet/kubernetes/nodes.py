"""A cluster's nodes, and which of them a pod may use."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from math import prod

from mkcp_service.fleet.kubernetes.objects import (
    Expression,
    Node,
    NodeSelector,
    NodeTerm,
    Taint,
    Toleration,
    is_unready,
)
from mkcp_service.fleet.model import Resources
from mkcp_service.parsing.input_limits import MAX_ALTERNATIVES, MAX_LABELS, MAX_VALUES
from mkcp_service.parsing.problems import FieldError
from mkcp_service.parsing.resources import parse_resources
from mkcp_service.parsing.selectors import Selector, alternatives, matches

NAME_LABEL = "mkcp/node"
"""A node's name. Its hostname label need not be that."""
HOST_LABEL = "kubernetes.io/hostname"

_CONTROL_PLANE = {"node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master"}
_WORD = re.compile(r"[\w./-]{0,256}", re.ASCII)
_NUMBER = re.compile("-?[0-9]{1,19}")
_SIGNS = {"In": "=", "NotIn": "!=", "Lt": "<", "Gt": ">"}


class InexpressibleError(Exception):
    """A selector that is malformed, or past our limits."""


class Nodes:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.by_name = {node.name: node for node in nodes}
        self.labels = {node.name: node.metadata.labels | {NAME_LABEL: node.name} for node in nodes}
        self._taints = {taint for node in nodes for taint in _barring(node)}
        self._tolerated: dict[tuple[Toleration, ...], tuple[str, ...]] = {}
        self._domains: dict[tuple[str, str], int] = {}

    def tolerated(self, tolerations: tuple[Toleration, ...]) -> tuple[str, ...]:
        """The names of the cluster's taints that these tolerate."""
        if Toleration(operator="Exists") in tolerations:
            return ("*",)
        if tolerations not in self._tolerated:
            own = (t for t in self._taints if any(_tolerates(each, t) for each in tolerations))
            self._tolerated[tolerations] = tuple(sorted(map(_taint_name, own)))
        return self._tolerated[tolerations]

    def domain_count(self, label: str, selector: Selector | None) -> int:
        """How many values the label has among the nodes that match."""
        if (key := (label, str(selector))) not in self._domains:
            values = set[str]()
            for own in self.labels.values():
                if label in own and own[label] not in values and matches(selector or {}, own):
                    values.add(own[label])
            self._domains[key] = len(values)
        return self._domains[key]

    def is_control_plane(self, name: str) -> bool:
        return not _CONTROL_PLANE.isdisjoint(self.labels[name])


def allocatable(node: Node) -> Resources:
    try:
        return parse_resources(node.status.allocatable or node.status.capacity)
    except FieldError as error:
        raise FieldError(f"node {node.name}: allocatable: {error}") from None


def takes_pods(node: Node) -> bool:
    is_going = bool(node.metadata.deletion_timestamp)
    return not (node.spec.unschedulable or is_going or is_unready(node.status.conditions))


def taints_of(node: Node) -> list[str]:
    return sorted(set(map(_taint_name, _barring(node))))


def _barring(node: Node) -> Iterable[Taint]:
    return (taint for taint in node.spec.taints if taint.effect != "PreferNoSchedule")


def _taint_name(taint: Taint) -> str:
    return f"{taint.key}{'=' * bool(taint.value)}{taint.value}:{taint.effect}"


def _tolerates(own: Toleration, taint: Taint) -> bool:
    if own.effect not in ("", taint.effect) or own.key not in ("", taint.key):
        return False
    if own.operator in ("Lt", "Gt"):
        if not (_NUMBER.fullmatch(own.value) and _NUMBER.fullmatch(taint.value)):
            return False
        excess = int(taint.value) - int(own.value)
        return excess < 0 if own.operator == "Lt" else excess > 0
    return own.operator == "Exists" or (own.operator in ("", "Equal") and own.value == taint.value)


def selector_of(labels: dict[str, str], required: Sequence[NodeSelector]) -> Selector | None:
    """What has the labels, and meets one term of each node selector."""
    if not required and len(labels) <= MAX_LABELS:
        return dict(labels) or None
    common = [_requirement(Expression(key, "In", (value,))) for key, value in labels.items()]
    # A term that asks for nothing matches nothing.
    choices = [list(filter(None, map(_term, each.node_selector_terms))) for each in required]
    if prod(map(len, choices)) > MAX_ALTERNATIVES:
        raise InexpressibleError
    texts = list(dict.fromkeys(",".join([*common, *own]) for own in product(*choices)))
    selector: Selector = [*texts] if len(texts) > 1 else texts[0] if texts else f"!{NAME_LABEL}"
    try:
        alternatives(selector)
    except FieldError:
        raise InexpressibleError from None
    return selector


def _term(term: NodeTerm) -> str:
    if any(each.key != "metadata.name" for each in term.match_fields):
        raise InexpressibleError
    by_name = [Expression(NAME_LABEL, each.operator, each.values) for each in term.match_fields]
    return ",".join(map(_requirement, [*term.match_expressions, *by_name]))


def _requirement(expression: Expression) -> str:
    key, operator, values = expression.key, expression.operator, expression.values
    if not (key and all(map(_WORD.fullmatch, (key, *values)))) or len(values) > MAX_VALUES:
        raise InexpressibleError
    if operator in ("Exists", "DoesNotExist"):
        return key if operator == "Exists" else f"!{key}"
    if operator in _SIGNS and len(values) == 1:
        return f"{key}{_SIGNS[operator]}{values[0]}"
    if operator in ("In", "NotIn") and values:
        return f"{key} {operator.lower()} ({','.join(values)})"
    raise InexpressibleError

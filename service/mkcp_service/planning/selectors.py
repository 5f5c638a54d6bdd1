"""Which servers each selector matches, worked out once for each distinct selector."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import App, Server

_Labels = frozenset[tuple[str, str]]


class Matching(NamedTuple):
    """Apps with one selector are of one kind, as are servers that no selector tells apart."""

    app_kinds: NDArray[np.int64]
    server_kinds: NDArray[np.int64]
    allowed: NDArray[np.bool_]
    """By app kind and server kind."""


def match_selectors(apps: Sequence[App], servers: Sequence[Server]) -> Matching:
    selectors: dict[_Labels, int] = {frozenset(): 0}
    app_kinds = [
        selectors.setdefault(frozenset(app.selector.items()), len(selectors)) if app.selector else 0
        for app in apps
    ]
    asked_for = frozenset[tuple[str, str]]().union(*selectors)
    label_sets: dict[_Labels, int] = {}
    server_kinds = [
        label_sets.setdefault(
            asked_for.intersection((server.labels or {}).items()), len(label_sets)
        )
        for server in servers
    ]
    kinds_with_label: dict[tuple[str, str], set[int]] = defaultdict(set)
    for labels, kind in label_sets.items():
        for label in labels:
            kinds_with_label[label].add(kind)
    allowed = np.zeros((len(selectors), len(label_sets)), dtype=np.bool_)
    allowed[0] = True
    for selector, kind in selectors.items():
        if selector:
            matching = sorted((kinds_with_label[label] for label in selector), key=len)
            allowed[kind, list(set.intersection(*matching))] = True
    return Matching(np.array(app_kinds, np.int64), np.array(server_kinds, np.int64), allowed)

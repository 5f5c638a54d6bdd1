"""Make Perfect (Algorithm 4 of the paper): give each item wholly to one of its vectors."""

from typing import TypeAlias

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mkcp_engine.core.arrays import Bools, Floats, Ints

Node: TypeAlias = int  # Item i is the node i, and vector r the node −1 − r.


def make_perfect(
    items: Ints, vectors: Ints, shares: Floats, coefficients: Floats, by_share: bool = False
) -> Bools:
    """Entry e says that `vectors[e]` holds `shares[e]` of `items[e]`, at `coefficients[e]` a unit.

    Returns the entries to keep, one for each item. With whole items, each vector then costs no
    more than it did before, but for one item (Lemma C.2). The algorithm may give an item to a
    vector that held a sliver of it. `by_share` prefers its largest share, within the lemma.
    """
    kept = np.ones(len(items), np.bool_)
    broken = np.flatnonzero(np.bincount(items)[items] > 1)
    if by_share and len(broken):
        kept[broken] = largest_shares(items[broken], shares[broken])
        entries = items[broken], vectors[broken], shares[broken], coefficients[broken]
        broken = broken[_needs_shifts(*entries, kept[broken])]
        kept[broken] = True
    graph = _BrokenGraph(kept)
    for entry in broken.tolist():
        graph.add(entry, int(items[entry]), int(vectors[entry]), shares[entry], coefficients[entry])
    graph.resolve()
    return kept


def largest_shares(items: Ints, shares: Floats) -> Bools:
    order, kept = np.argsort(-shares, kind="stable"), np.zeros(len(items), np.bool_)
    kept[order[np.unique(items[order], return_index=True)[1]]] = True
    return kept


def _needs_shifts(
    items: Ints, vectors: Ints, shares: Floats, coefficients: Floats, kept: Bools
) -> Bools:
    """By entry: whether it is connected to a vector that `kept` overfills by more than an item."""
    items, count = np.unique(items, return_inverse=True)[1], int(vectors.max()) + 1
    costs = np.bincount(items, shares)[items] * coefficients * kept
    dearest = np.zeros(count)
    np.maximum.at(dearest, vectors, costs)
    is_overfull = np.bincount(vectors, costs - shares * coefficients) > dearest
    nodes = count + len(items)
    edges = coo_array((np.ones(len(items)), (vectors, count + items)), shape=(nodes, nodes))
    parts = connected_components(edges, directed=False)[1][:count]
    return np.isin(parts[vectors], parts[is_overfull])


class _BrokenGraph:
    def __init__(self, kept: Bools) -> None:
        self._graph: nx.Graph[Node] = nx.Graph()
        self._kept = kept
        self._maybe_leaves: list[Node] = []

    def add(self, entry: int, item: int, vector: int, share: float, coefficient: float) -> None:
        self._graph.add_edge(item, -1 - vector, entry=entry, share=share, cost=coefficient)
        self._maybe_leaves.append(-1 - vector)

    def resolve(self) -> None:
        graph = self._graph
        while graph:
            if not self._maybe_leaves:
                self._shift_along(self._cycle())
            elif (vector := self._maybe_leaves.pop()) in graph and len(graph[vector]) == 1:
                self._give(next(iter(graph[vector])), vector)

    def _cycle(self) -> list[Node]:
        """With no leaf left, a walk that never turns back must meet itself."""
        path = [next(iter(self._graph))]
        places = {path[0]: 0}
        while True:
            onward = [node for node in self._graph[path[-1]] if node not in path[-2:]]
            if met := [places[node] for node in onward if node in places]:
                return path[max(met) :]
            places[onward[0]] = len(path)
            path.append(onward[0])

    def _give(self, item: Node, vector: Node) -> None:
        for other in [other for other in self._graph[item] if other != vector]:
            self._drop(item, other)

    def _drop(self, item: Node, vector: Node) -> None:
        """Zero an entry. An item with one entry left is perfect, and leaves the graph."""
        graph = self._graph
        self._kept[graph[item][vector]["entry"]] = False
        graph.remove_edge(item, vector)
        touched = [vector]
        if len(graph[item]) == 1:
            touched += graph[item]
            graph.remove_node(item)
        for node in touched:
            if graph[node]:
                self._maybe_leaves.append(node)
            else:
                graph.remove_node(node)

    def _shift_along(self, nodes: list[Node]) -> None:
        """Move share round the cycle, raising no vector's cost, until an entry reaches zero."""
        graph = self._graph
        nodes = nodes if nodes[0] >= 0 else nodes[1:] + nodes[:1]
        items, vectors = nodes[0::2], nodes[1::2]
        # Item j moves nu[j] of itself from the vector before it to the vector after it.
        givers, takers = (
            list(zip(items, vectors[-1:] + vectors[:-1], strict=True)),
            list(zip(items, vectors, strict=True)),
        )
        for item, vector in givers + takers:
            if graph[item][vector]["cost"] == 0:
                return self._give(item, vector)
        # Logarithms, as the products along a long cycle can overflow.
        paid = np.log([graph.edges[edge]["cost"] for edge in takers])
        saved = np.log([graph.edges[edge]["cost"] for edge in givers])
        log_nu = np.concatenate([[0.0], np.cumsum(paid[:-1] - saved[1:])])
        if paid[-1] + log_nu[-1] > saved[0]:
            givers, takers = takers, givers
        nu = np.exp(np.maximum(log_nu - log_nu.max(), -600))
        limits = np.array([graph.edges[edge]["share"] for edge in givers]) / nu
        for giver, taker, amount in zip(givers, takers, nu * limits.min(), strict=True):
            graph.edges[giver]["share"] = max(0.0, graph.edges[giver]["share"] - amount)
            graph.edges[taker]["share"] += amount
        return self._drop(*givers[int(limits.argmin())])

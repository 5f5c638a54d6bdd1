"""Inequalities of the side constraint's polytope that a point breaks."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.sets.systems import GraphicSystem, IndependenceSystem, Rows, Structure

_BROKEN = 1e-4
_MOST_ROWS = 60
_MOST_VERTICES_TO_CUT = 40
_SLACK = -1

Inequality = tuple[Ints, int]  # items, and how many of them may be selected


def violated_rows(side: IndependenceSystem, point: Floats) -> Rows | None:
    found: list[Inequality] = []
    if side.structure is Structure.MATCHING:
        found += _odd_sets(side.rows, point)
    for matroid in side.implicit:
        if isinstance(matroid, GraphicSystem):
            found += _dense_subgraphs(matroid, point)
        else:
            found += _crowded_flats(matroid, point)
    broken = [(items, limit) for items, limit in found if point[items].sum() > limit + _BROKEN]
    if not broken:
        return None
    return Rows.of([items for items, _ in broken], [limit for _, limit in broken], len(point))


def _odd_sets(rows: Rows, point: Floats) -> Iterator[Inequality]:
    """Edmonds: among an odd number k of vertices, a matching has at most (k − 1) / 2 edges."""
    stars = rows.members[np.flatnonzero(rows.limits == 1)]
    ends, slack = stars.tocsc(), 1 - np.asarray(stars @ point)
    graph: nx.Graph[int] = nx.Graph()
    for item in np.flatnonzero((np.diff(ends.indptr) == 2) & (abs(point - 0.5) < 0.5 - _BROKEN)):
        one, other = ends.indices[ends.indptr[item] : ends.indptr[item + 1]].tolist()
        parallel = graph.get_edge_data(one, other, {"capacity": 0})["capacity"]
        graph.add_edge(one, other, capacity=parallel + round(point[item] * 1e6))
    for component in nx.connected_components(graph):
        candidates = [component]
        if 3 < len(component) <= _MOST_VERTICES_TO_CUT and not nx.is_tree(
            graph.subgraph(component)
        ):
            candidates += _least_cuts(nx.Graph(graph.subgraph(component)), slack)
        elif len(component) > _MOST_VERTICES_TO_CUT:
            candidates += map(set, nx.cycle_basis(graph.subgraph(component)))
        for vertices in {frozenset(each) for each in candidates if len(each) % 2 and len(each) > 1}:
            inside = np.bincount(stars[sorted(vertices)].indices, minlength=len(point)) == 2
            yield np.flatnonzero(inside), len(vertices) // 2


def _least_cuts(graph: "nx.Graph[int]", slack: Floats) -> Iterator[set[int]]:
    """Padberg and Rao: the most violated odd set is one side of an edge of the Gomory-Hu tree."""
    for vertex in list(graph):
        graph.add_edge(vertex, _SLACK, capacity=max(0, round(slack[vertex] * 1e6)))
    tree = nx.bfs_tree(nx.gomory_hu_tree(graph), _SLACK)
    return ({vertex} | nx.descendants(tree, vertex) for vertex in tree if vertex != _SLACK)


def _dense_subgraphs(matroid: GraphicSystem, point: Floats) -> list[Inequality]:
    """A forest has fewer edges than vertices in any set. The sets tried are the cycles that edges
    close, taken by falling share, and the 2-edge-connected parts of a few level sets."""
    order, forest = _by_falling_share(point), matroid.builder()
    vertex_sets = []
    for item in order.tolist():
        if forest.fits(item):
            forest.add(item)
        elif point[item] > _BROKEN:
            cycle = [item, *forest.blockers(item, forest.items)]
            if point[cycle].sum() > len(cycle) - 1 + _BROKEN:
                vertex_sets.append(np.unique(matroid.edges[cycle]))
    vertex_sets = sorted(vertex_sets, key=len)[:_MOST_ROWS]
    for level in (0.99, 0.5, _BROKEN):
        graph: nx.Graph[int] = nx.Graph(matroid.edges[point > level].tolist())
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        vertex_sets += [
            np.array(list(part)) for part in nx.biconnected_components(graph) if len(part) > 2
        ]
        vertex_sets.append(np.array(list(nx.k_core(graph, 3)), np.int64))
    inside = [np.isin(matroid.edges, each).all(axis=1) for each in vertex_sets if len(each)]
    sizes = [len(each) for each in vertex_sets if len(each)]
    return [(np.flatnonzero(edges), size - 1) for edges, size in zip(inside, sizes, strict=True)]


def _crowded_flats(matroid: IndependenceSystem, point: Floats) -> Iterator[Inequality]:
    """The spans of a few circuits, and of the first items by share that most exceed their rank."""
    order, builder = _by_falling_share(point), matroid.builder()
    order = order[point[order] > _BROKEN]
    is_free = np.isin(order, builder.take(order.tolist()))
    excess = np.cumsum(point[order] - is_free)
    if excess.max(initial=0) > _BROKEN:
        end = int(excess.argmax()) + 1
        builder.replace(order[end:][is_free[end:]].tolist())
        spanned = [item in builder.items or not builder.fits(item) for item in range(len(point))]
        yield np.flatnonzero(spanned), len(builder.items)
        builder.replace([], order[end:][is_free[end:]].tolist())
    for item in order[~is_free][: _MOST_ROWS // 6].tolist():
        circuit = [item, *builder.blockers(item, builder.items)]
        yield np.array(circuit), len(circuit) - 1


def _by_falling_share(point: Floats) -> Ints:
    return np.argsort(-point, kind="stable")

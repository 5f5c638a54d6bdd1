"""Writes a point of the side constraint's polytope as a mixture of allowed sets."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.relaxation.simplex import Simplex
from mkcp_engine.sets.builders import Builder
from mkcp_engine.sets.systems import IndependenceSystem

_WHOLE = 1e-7
_FIRST_SETS = 24
_MOST_ITEMS_FOR_EXACT = 30


@dataclass(frozen=True)
class Decomposition:
    """With probability `weights[k]`, the allowed set `certain` and `sets[k]` together."""

    certain: list[int]
    sets: list[set[int]]
    weights: list[float]


def decompose(
    side: IndependenceSystem, point: Floats, first: Ints, deadline: Deadline
) -> Decomposition:
    """A mixture that holds each item at least as often as `point` says, and `first` always.

    Greedy sets come close, and column generation closes the rest. That is exact for a point of
    the polytope with few fractional items; otherwise the mixture holds as much as was found.
    """
    builder, involved = side.builder(), side.involved
    whole = np.flatnonzero(involved & (point > 1 - _WHOLE))
    certain = builder.take([*first[involved[first]].tolist(), *whole.tolist()])
    items = np.setdiff1d(np.flatnonzero(involved & (point > _WHOLE)), certain)
    sets: list[list[int]] = []
    owed = point[items].copy()
    while not sets or (len(sets) < _FIRST_SETS and len(items) and not deadline.passed):
        owed_now = owed - point[items] * (_FIRST_SETS - 1 - len(sets)) / _FIRST_SETS
        sets.append(_greedy_set(builder, items, owed_now))
        owed -= np.isin(items, sets[-1]) / _FIRST_SETS
    weights = _weigh(side, builder, items, point[items], sets, deadline) if len(items) else [1.0]
    used = [
        (set(each), weight) for each, weight in zip(sets, weights, strict=False) if weight > 1e-9
    ]
    return Decomposition(certain, [each for each, _ in used], [weight for _, weight in used])


def _greedy_set(builder: Builder, items: Ints, worth: Floats) -> list[int]:
    taken = builder.take(items[np.argsort(-worth, kind="stable")].tolist())
    builder.replace(taken)
    return taken


def _weigh(
    side: IndependenceSystem,
    builder: Builder,
    items: Ints,
    wanted: Floats,
    sets: list[list[int]],
    deadline: Deadline,
) -> list[float]:
    """The weights that hold the most of `wanted`. Sets that pay are added to `sets`."""
    count, is_small = len(items), len(items) <= _MOST_ITEMS_FOR_EXACT
    simplex = Simplex(np.append(np.zeros(count), 1.0))  # held ≤ the sets' sum; weights ≤ 1
    simplex.add_columns(csr_array(eye_array(count + 1, count)), 1.0, wanted)
    weights, added = [1 / len(sets)] * len(sets), 0
    for _ in range(10 * count if is_small else _FIRST_SETS):
        columns = [np.append(-1.0 * np.isin(items, each), 1.0) for each in sets[added:]]
        simplex.add_columns(csr_array(np.column_stack(columns)))
        added = len(sets)
        if (solved := simplex.solve(deadline)) is None:
            break
        values, prices = solved
        weights = (values[count:] / max(1e-9, values[count:].sum())).tolist()
        if values[:count].sum() > wanted.sum() - _WHOLE:
            break
        found = _greedy_set(builder, items, prices[:count])
        if is_small and prices[:count] @ np.isin(items, found) <= prices[count] + _WHOLE:
            found = _heaviest_set(side, builder, items, prices[:count])
        if prices[:count] @ np.isin(items, found) <= prices[count] + _WHOLE:
            break
        sets.append(found)
    return weights if sum(weights) > 0 else [1.0]


def _heaviest_set(
    side: IndependenceSystem, builder: Builder, items: Ints, worth: Floats
) -> list[int]:
    """An integer program over the listed rows, to which each circuit that it closes is added."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    members, limits = side.rows
    own = np.unique(members[:, items].tocoo().row)
    members, limits = members[own], limits[own]
    touched = members[:, items]
    matrix = np.vstack([touched.toarray(), np.zeros(len(items))])
    room = np.append(limits - members[:, sorted(builder.items)].sum(axis=1), 0)
    while True:
        rows = LinearConstraint(matrix, ub=room)
        result = milp(
            -worth, integrality=np.ones_like(items), bounds=Bounds(0, 1), constraints=rows
        )
        chosen = items[result.x > 0.5].tolist() if result.x is not None else []
        taken = builder.take(chosen)
        circuits = [[each, *builder.blockers(each, set(taken))] for each in {*chosen} - {*taken}]
        builder.replace(taken)
        if not circuits:
            return taken
        matrix = np.vstack([matrix, *(np.isin(items, circuit) for circuit in circuits)])
        room = np.append(room, [len(circuit) - 1 for circuit in circuits])

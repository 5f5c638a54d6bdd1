"""Which moves must leave their bin before they can enter the next, and what that costs.

Dropped items leave first and new ones come last, so only moves on a cycle of bins can block each
other. The cheapest way out of such a deadlock is exact for a few moves, and greedy for more.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mkcp_engine.core.arrays import Indices, Ints
from mkcp_engine.problem.data import ProblemData

_MOST_EXACT = 7  # moves in one deadlock
_MOST_SOLVED = 64  # deadlocks
_LONGEST_CHAIN = 32


class Downtime(NamedTuple):
    cost: float
    deadlocks: list[Ints]
    """The slots of each set of moves that cannot all arrive before they leave."""


NO_DOWNTIME = Downtime(0.0, [])


def find_downtime(data: ProblemData, origin: Indices, where: Indices) -> Downtime:
    if not data.reassignment.has_start:
        return NO_DOWNTIME
    movers = _movers(origin, where)
    if not (may_cost(data, movers) and (cycles := _cycles(movers, origin, where))):
        return NO_DOWNTIME
    data = with_floors(data, where)
    room = data.capacities.copy()
    present = np.concatenate([np.flatnonzero((origin >= 0) & (where == origin)), *cycles])
    np.subtract.at(room, origin[present], data.weights[present])
    traffic, cycles = _Traffic(data, origin, where, room), sorted(cycles, key=len)
    if len(cycles) > _MOST_SOLVED:
        cycles[_MOST_SOLVED:] = [np.concatenate(cycles[_MOST_SOLVED:])]
    costs = [traffic.cost(slots) for slots in cycles]
    return Downtime(sum(costs), [slots for slots, cost in zip(cycles, costs, strict=True) if cost])


def may_cost(data: ProblemData, slots: Ints) -> bool:
    costs = data.reassignment
    return bool(costs.downtime_costs[slots].any() or costs.has_floor[slots].any())


def with_floors(data: ProblemData, where: Indices) -> ProblemData:
    """With a cost that no gain makes up for, on the downtime that a floor has no slack for."""
    costs, rules, bundles = data.reassignment, data.disruption, data.bundles
    if not costs.has_floor.any():
        return data
    is_kept = np.zeros(len(bundles.group), np.bool_)
    is_kept[data.item[where >= 0]] = True
    has_slack = np.append(bundles.by_group(is_kept & rules.protected) > rules.floors, False)
    is_barred = costs.has_floor & rules.settled & ~has_slack[bundles.group[data.item]]
    gains = data.selection.profits, data.selection.values, data.selection.rivals.weights
    stakes = (*gains, costs.evict_costs, costs.move_costs, rules.charges)
    most = 4 * sum(float(np.abs(each).sum()) for each in stakes) or 1.0
    downtime_costs = costs.downtime_costs + most * is_barred
    return data._replace(reassignment=costs._replace(downtime_costs=downtime_costs))


def with_ranks(data: ProblemData, where: Indices, rng: np.random.Generator) -> ProblemData:
    """With the bins in a random order in which the moves so far descend, if downtime costs."""
    if not (data := with_floors(data, where)).reassignment.downtime_costs.any():
        return data
    ranks, movers = rng.random(len(data.capacities)), _movers(data.origin, where)
    sources, targets = data.origin[movers], where[movers]
    for _ in range(_LONGEST_CHAIN):
        if not (climbs := ranks[targets] >= ranks[sources]).any():
            break
        above = ranks[targets[climbs]] + 0.1 * rng.random(int(climbs.sum()))
        np.maximum.at(ranks, sources[climbs], above)
    return data._replace(reassignment=data.reassignment._replace(ranks=ranks))


def _movers(origin: Indices, where: Indices) -> Ints:
    changed = np.flatnonzero(where != origin)
    return changed[(origin[changed] >= 0) & (where[changed] >= 0)]


def _cycles(movers: Ints, origin: Indices, where: Indices) -> list[Ints]:
    """The moves within each strongly connected set of bins."""
    sources, targets = origin[movers], where[movers]
    if len(set(sources.tolist()) & set(targets.tolist())) < 2:
        return []
    size = int(max(sources.max(), targets.max())) + 1
    graph = coo_array((np.ones(len(movers)), (sources, targets)), (size, size))
    labels = connected_components(graph, connection="strong")[1]
    inside = np.flatnonzero(labels[sources] == labels[targets])
    inside = inside[np.argsort(labels[sources[inside]], kind="stable")]
    cuts = np.flatnonzero(np.diff(labels[sources[inside]])) + 1
    return np.split(movers[inside], cuts) if len(inside) else []


class _Traffic:
    """`room` is what each bin has with its stayers, and with the moves on cycles yet to leave."""

    def __init__(self, data: ProblemData, origin: Indices, where: Indices, room: Ints) -> None:
        self._origin, self._where, self._room = origin, where, room
        self._weights, self._keys = data.weights, data.counts.key
        self._costs = data.reassignment.downtime_costs

    def cost(self, slots: Ints) -> float:
        if len(slots) <= _MOST_EXACT:
            return self._least_cost(slots.tolist())
        cost, slots = 0.0, slots[np.argsort(self._costs[slots], kind="stable")]
        while len(slots):
            if not len(going := self._ready(slots)):
                going = np.arange(max(1, len(slots) // 16))
                cost += float(self._costs[slots[going]].sum())
            else:
                self._room[self._where[slots[going]]] -= self._weights[slots[going]]
            # A move on no cycle only waits its turn.
            rest = np.delete(slots, going)
            waiting = np.concatenate([rest[:0], *_cycles(rest, self._origin, self._where)])
            gone = slots[~(stays := np.isin(slots, waiting))]
            np.add.at(self._room, self._origin[gone], self._weights[gone])
            slots = slots[stays]
        return cost

    def _ready(self, slots: Ints) -> Ints:
        """Positions of moves that can be made now, at most one into each bin."""
        targets, keys = self._where[slots], self._keys[slots]
        fits = (self._weights[slots] <= self._room[targets]).all(axis=1)
        marks = keys * len(self._room)
        fits &= (keys < 0) | ~np.isin(marks + targets, marks + self._origin[slots])
        return np.asarray(np.flatnonzero(fits)[np.unique(targets[fits], return_index=True)[1]])

    def _least_cost(self, slots: list[int]) -> float:
        sets = (each for size in range(len(slots)) for each in combinations(slots, size))
        by_cost = sorted((float(self._costs[list(each)].sum()), each) for each in sets)
        return next(cost for cost, stopped in by_cost if self._has_order(slots, {*stopped}))

    def _has_order(self, slots: list[int], stopped: set[int]) -> bool:
        """Whether the others can move one by one, once the stopped ones have left."""
        everyone = frozenset(slots) - stopped
        seen, stack = {everyone}, [everyone]
        while stack:
            if not (waiting := stack.pop()):
                return True
            for slot in self._able(slots, everyone - waiting, waiting):
                if (rest := waiting - {slot}) not in seen:
                    seen.add(rest)
                    stack.append(rest)
        return False

    def _able(
        self, slots: list[int], arrived: frozenset[int], waiting: frozenset[int]
    ) -> Iterator[int]:
        origin, where, weights, keys = self._origin, self._where, self._weights, self._keys
        for slot in waiting:
            bin_ = where[slot]
            left = [each for each in slots if origin[each] == bin_ and each not in waiting]
            come = [slot, *(each for each in arrived if where[each] == bin_)]
            room = self._room[bin_] + weights[left].sum(axis=0) - weights[come].sum(axis=0)
            clashes = any(origin[e] == bin_ and 0 <= keys[e] == keys[slot] for e in waiting)
            if (room >= 0).all() and not clashes:
                yield slot

"""Few items to a bin, and several resources: list the fullest sets, and choose among them.

Very few sets then fill a bin well, and local search does not come upon them.
"""

import numpy as np
from scipy.sparse import csr_array

from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.compiled import hot_kernel
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN, NO_SLOT
from mkcp_engine.problem.packing import Packing
from mkcp_engine.relaxation.simplex import Simplex
from mkcp_engine.search.construction import fill
from mkcp_engine.search.incumbent import SearchResult

_MOST_SLOTS, _MOST_SIZES, _MOST_SLOTS_A_BIN = 1_000, 4, 3.2
_LONGEST = 4
_COLUMNS_A_SECOND = 10_000  # of effort
_MOST_COLUMNS, _MOST_FOUND = 8_000, 100_000


def suits_set_packing(packing: Packing) -> bool:
    problem, data = packing.problem, packing.problem.data
    is_small = problem.constraint_count == 1 and len(data.item) == problem.item_count <= _MOST_SLOTS
    if not (is_small and problem.is_bare and min(data.capacities.shape) > 1):
        return False
    is_heavy = packing.slots_a_bin <= _MOST_SLOTS_A_BIN
    return is_heavy and len(np.unique(data.capacities, axis=0)) <= _MOST_SIZES


def pack_sets(dual: DualBound, best: Packing, effort: float, deadline: Deadline) -> SearchResult:
    problem, data = best.problem, best.problem.data
    gains, count = problem.first_gains[data.item], len(data.item)
    sizes, size_of, supply = np.unique(data.capacities, False, True, True, axis=0)
    shares = 1 / np.maximum(1, problem.demand[0])
    prices = np.maximum(dual.prices[0], 0.5 * gains.sum() * shares / len(shares))
    regrets = np.maximum(0, data.weights @ dual.prices[0] - gains)
    wanted = int(min(_MOST_COLUMNS, max(count, _COLUMNS_A_SECOND * effort))) // len(sizes)
    found = [
        _fullest(data.weights, prices, regrets, size, wanted, deadline.share(0.5)) for size in sizes
    ]
    sets, kinds = np.concatenate(found), np.repeat(np.arange(len(sizes)), list(map(len, found)))
    columns, places = np.nonzero(sets >= 0)
    rows = np.append(sets[columns, places], count + kinds)
    entries = np.ones(len(rows)), (rows, np.append(columns, np.arange(len(sets))))
    simplex = Simplex(np.append(np.ones(count), supply))
    worth = np.append(gains, 0.0)[sets].sum(axis=1) / (gains.mean() or 1.0)
    simplex.add_columns(csr_array(entries, (count + len(sizes), len(sets))), worth, 1.0)
    amounts = simplex.solve_in_integers(np.arange(len(sets)), deadline) if len(sets) else None
    if amounts is None:
        return SearchResult()
    where, selected = np.full(count + 1, NO_BIN), np.zeros(count, np.bool_)
    for kind in range(len(sizes)):
        chosen = sets[(amounts > 0.5) & (kinds == kind)]
        where[chosen] = np.flatnonzero(size_of == kind)[: len(chosen), None]
    selected[data.item] = where[:count] >= 0
    packing = Packing.of(problem, selected, where[:count])
    fill(packing, problem.room_costs(dual.slot_costs), deadline.at_least(0.05))
    return SearchResult(packing)


def _fullest(
    weights: Ints, prices: Floats, regrets: Floats, size: Ints, wanted: int, deadline: Deadline
) -> Ints:
    """The sets that lose least: the price of the room that they leave, and their items' regrets."""
    order = np.argsort(-(weights @ prices), kind="stable")
    own = weights[order], weights[order] @ prices, regrets[order]
    sets, losses = np.full((_MOST_FOUND, _LONGEST), NO_SLOT), np.zeros(_MOST_FOUND)
    count, most = 0, float(size @ prices)
    for first in np.flatnonzero((own[0] <= size).all(axis=1)).tolist():
        if deadline.passed:
            break
        path, room = np.full(_LONGEST, first), size.copy()
        count = _list_sets(*own, room, float(size @ prices), most, path, sets, losses, count)
        if count > wanted:
            kept = np.argpartition(losses[:count], wanted)[:wanted]
            sets[:wanted], losses[:wanted], count = sets[kept], losses[kept], wanted
            most = float(losses[:wanted].max())
    return np.asarray(np.append(order, NO_SLOT)[sets[:count]])


@hot_kernel
def _list_sets(
    weights: Ints,
    costs: Floats,
    regrets: Floats,
    room: Ints,
    loss: float,
    most: float,
    path: Ints,
    sets: Ints,
    losses: Floats,
    count: int,
) -> int:
    """Adds those that begin as `path` does, and lose less than `most`. Costs fall along a path."""
    depth = 0
    while count < len(losses):
        slot = path[depth]
        if slot == len(costs) or loss - (_LONGEST - depth) * costs[slot] >= most:
            depth -= 1
            if depth <= 0:
                break
            slot = path[depth]
            loss += costs[slot] - regrets[slot]
            for resource in range(len(room)):
                room[resource] += weights[slot, resource]
            path[depth] += 1
            continue
        fits = True
        for resource in range(len(room)):
            fits &= weights[slot, resource] <= room[resource]
        if fits and loss - costs[slot] + regrets[slot] < most:
            for at in range(_LONGEST):
                sets[count, at] = path[at] if at <= depth else NO_SLOT
            losses[count], count = loss - costs[slot] + regrets[slot], count + 1
        left = loss - costs[slot] + regrets[slot]
        if fits and depth + 1 < _LONGEST and (depth == 0 or left >= costs[-1] * 0.999):
            loss, depth = left, depth + 1
            for resource in range(len(room)):
                room[resource] -= weights[slot, resource]
            path[depth] = slot + 1
        else:
            path[depth] += 1
    return count

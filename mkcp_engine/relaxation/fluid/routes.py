"""The ways into one constraint: from each type of slot to each pool that it may use.

Slots of one *type* have the same weights and may use the same pools. A type's routes come in
*cells*, one for each domain that its spread counts.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from mkcp_engine.api.slots import Constraint
from mkcp_engine.constraints.domain_counts import DomainCounts
from mkcp_engine.core.arrays import Bools, Floats, Ints, Sparse
from mkcp_engine.relaxation.fluid.caps import NO_CAP, NO_LABELING, Caps

_MOST_POOLS, _MOST_POOLS_WITH_KEYS = 50_000, 512
_MOST_SHAPES, _MOST_KEY_ROWS = 12, 1_000
_BY_POOL = -2  # in place of a labeling: a cell for each pool, so that a cap for each bin tells


class Routes(NamedTuple):
    pool_of: Ints  # by bin
    type_of: Ints  # by slot
    cell_types: Ints
    cell_bins: Ints  # how many
    cell_room: Ints  # how many slots fit at most
    is_counted: Bools  # by cell
    cells: Ints  # by route
    pools: Ints  # by route
    shares: Floats  # by route: its pool's part of its cell's room
    usage: Sparse  # by route and row: the pools' resources, and then their room for crowded keys
    limits: Floats  # by row


def renumbered(*columns: Ints | Bools) -> tuple[Ints, Ints]:
    """A number for each row, the same for equal ones, and the first row of each number."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if len(column) and (column != column[0]).any():
            values, ranks = np.unique(column, return_inverse=True)
            numbers = np.unique(numbers * len(values) + ranks, return_inverse=True)[1]
    return numbers, np.unique(numbers, return_index=True)[1]


def routes_of(
    constraint: Constraint, slots: Ints, caps: Caps, counts: Ints, room: Ints, most: int
) -> Routes:
    """`slots` are the constraint's own numbers, and `counts` the sizes of their groups. There are
    about `most` routes at most."""
    weights, origins = constraint.weights[slots], constraint.origins[slots]
    kinds, room = constraint.slot_kinds[slots], room[:, : weights.shape[1]]
    # A slot that may stay where it could not enter has a way of its own.
    homes = np.where((origins >= 0) & constraint.may_stay[slots], origins, -1)
    homes[constraint.admits(slots, homes) & ~constraint.closed[homes]] = -1
    typical = np.append(kinds[renumbered(kinds, *weights.T)[1]], kinds[homes >= 0])
    crowded = DomainCounts.crowded(constraint)
    most_pools = _MOST_POOLS_WITH_KEYS if len(crowded) else _MOST_POOLS
    pool_of = _pools(constraint, caps, room, typical, most, most_pools)
    sizes = np.bincount(pool_of)
    crowded = crowded[: _MOST_KEY_ROWS // len(sizes)]
    keys = np.full(len(slots), -1)
    for number, key in enumerate(crowded.tolist()):
        keys[constraint.keys[slots] == key] = number
    labelings = caps.labeling[slots]
    is_tight = (labelings == NO_LABELING) & (caps.by_bin[slots] * sizes.min() < counts)
    if (is_tight / counts).sum() * len(sizes) <= most:
        labelings[is_tight] = _BY_POOL
    home_pools = np.where(homes >= 0, pool_of[homes], -1)
    type_of, firsts = renumbered(kinds, home_pools, labelings, keys, *weights.T)

    largest, supply = np.zeros((2, len(sizes), room.shape[1]))
    np.maximum.at(largest, pool_of, room)
    np.add.at(supply, pool_of, room.astype(np.float64))
    stayers = np.flatnonzero(home_pools[firsts] >= 0)
    ways = _open_pools(constraint, pool_of)[kinds[firsts]]
    ways = ways + csr_array(
        (np.ones(len(stayers)), (stayers, home_pools[firsts[stayers]])), ways.shape
    )
    types, pools = (
        np.repeat(np.arange(len(firsts)), np.diff(ways.indptr)),
        ways.indices.astype(np.int64),
    )
    fits = (weights[firsts][types] <= largest[pools]).all(axis=1)
    types, pools = types[fits], pools[fits]

    domains = _domains(constraint, caps, pool_of, labelings[firsts][types], pools)
    order = np.lexsort((domains, types))
    types, pools, domains = types[order], pools[order], domains[order]
    cells, leaders = renumbered(types, domains)
    amounts = weights[firsts][types]
    fitting = np.where(amounts > 0, largest[pools] // np.maximum(1, amounts), NO_CAP).min(axis=1)
    fitting = np.minimum(NO_CAP, fitting * sizes[pools])
    fluid = np.where(amounts > 0, supply[pools] / np.maximum(1, amounts), NO_CAP).min(axis=1)
    return Routes(
        pool_of,
        type_of,
        types[leaders],
        np.bincount(cells, sizes[pools]).astype(np.int64),
        np.bincount(cells, fitting).astype(np.int64),
        domains[leaders] >= 0,
        cells,
        pools,
        fluid / np.bincount(cells, fluid)[cells],
        _usage(amounts, keys[firsts][types], pools, len(sizes), len(crowded)),
        np.concatenate([supply.ravel(), np.tile(sizes, len(crowded))]),
    )


def _open_pools(constraint: Constraint, pool_of: Ints) -> Sparse:
    """By kind of slot and pool."""
    bins, shape = (
        np.flatnonzero(~constraint.closed),
        (constraint.allowed.shape[1], pool_of.max() + 1),
    )
    has_kind = csr_array((np.ones(len(bins)), (constraint.bin_kinds[bins], pool_of[bins])), shape)
    return csr_array(constraint.allowed @ has_kind)


def _pools(
    constraint: Constraint, caps: Caps, room: Ints, kinds: Ints, most: int, most_pools: int
) -> Ints:
    """The finest of a few ways to split the bins that gives types of these kinds at most so many
    routes."""
    spread, by_kind = constraint.spread, (constraint.bin_kinds, constraint.closed * 1)
    by_domain = [spread.domains[each] for each in caps.labelings] if spread else []
    shapes, examples = renumbered(*room.T)
    if len(examples) > _MOST_SHAPES:  # By size to a factor of two, and by proportion to less.
        logs = np.log2(room / np.maximum(1, room.max(axis=0)) + 1 / 16)
        sizes = np.column_stack([logs.max(axis=1), 1.5 * (logs - logs.max(axis=1, keepdims=True))])
        shapes = renumbered(*np.rint(sizes).astype(np.int64).T)[0]
    for traits in ([*by_domain, *by_kind, shapes], [*by_domain, *by_kind]):
        pool_of, examples = renumbered(*traits)
        reached = constraint.allowed @ np.bincount(
            constraint.bin_kinds[examples], None, constraint.allowed.shape[1]
        )
        if len(examples) == 1 or (len(examples) <= most_pools and reached[kinds].sum() <= most):
            return pool_of
    return renumbered(*by_domain, constraint.closed)[0]


def _domains(
    constraint: Constraint, caps: Caps, pool_of: Ints, labelings: Ints, pools: Ints
) -> Ints:
    """By route. Negative where no cap for a domain holds."""
    domains = np.where(labelings == _BY_POOL, -1 - pools, -1)
    examples = np.unique(pool_of, return_index=True)[1]
    for labeling in caps.labelings.tolist():
        assert constraint.spread
        own = labelings == labeling
        domains[own] = constraint.spread.domains[labeling, examples[pools[own]]]
    return domains


def _usage(amounts: Ints, keys: Ints, pools: Ints, pool_count: int, key_count: int) -> Sparse:
    width, keyed = amounts.shape[1], np.flatnonzero(keys >= 0)
    routes, resources = np.nonzero(amounts)
    rows = pools[routes] * width + resources, (width + keys[keyed]) * pool_count + pools[keyed]
    entries = np.concatenate([amounts[routes, resources], np.ones(len(keyed))])
    places = np.concatenate([routes, keyed]), np.concatenate(rows)
    return coo_array((entries, places), (len(pools), (width + key_count) * pool_count)).tocsr()

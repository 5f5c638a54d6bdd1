"""The fluid relaxation of a residual instance, as arrays.

A *unit* is selected or not: a bundle, or any other item. Its *lots* are sets of alike slots, of
which it places between `least` and all. A lot has a *branch* for each cell of its type, which takes
up to a cap. Only the rows, for the pools' room and over the items, tie units together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from mkcp_engine.constraints.rows import all_rows
from mkcp_engine.core.arrays import Bools, Floats, Ints, Sparse, offsets
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.references import by_reference
from mkcp_engine.problem.residual import Residual
from mkcp_engine.relaxation.fluid.caps import NO_CAP, caps_of
from mkcp_engine.relaxation.fluid.routes import Routes, renumbered, routes_of
from mkcp_engine.relaxation.program import Linearisation
from mkcp_engine.sets.functions import Formula

_MOST_ROUTES = 1_500_000


@by_reference
class Network(NamedTuple):
    """Each `first_…` says where an owner's run begins. Lots are in the order of their units."""

    first_lot: Ints  # by unit
    is_selected: Bools  # by unit: a bundle that is open already
    sizes: Ints  # by lot
    least: Ints  # by lot
    first_branch: Ints  # by lot
    cells: Ints  # by branch
    caps: Ints  # by branch
    first_route: Ints  # by cell
    log_shares: Floats  # by route


class _Part(NamedTuple):
    """One constraint. `by_slot` has the columns that the slots of a lot share."""

    slots: Ints
    routes: Routes
    by_slot: Ints
    caps: Ints  # by slot: for a domain, for a bin, and in all


@dataclass(frozen=True, eq=False)
class FluidProgram:
    residual: Residual
    network: Network
    units: Ints  # their items
    slots: Ints  # the candidates', in the order of their lots
    lots: Ints  # by the same
    usage: Sparse  # by route, and row of the pools
    room_limits: Floats
    rows: Sparse  # over the items
    row_limits: Floats
    most_prices: Floats  # by row over the items
    constant: float
    gains: Floats  # by item
    pool_of: Ints  # by bin, or −1
    pools: Ints  # by route
    supplies: list[tuple[int, slice, int]]  # a constraint, the rows of its resources, their number

    @classmethod
    def of(cls, residual: Residual, deadline: Deadline) -> "FluidProgram | None":
        """Nothing if no slot could be placed, or time runs out."""
        problem, parts = residual.problem, dict[int, _Part]()
        for number in range(problem.constraint_count):
            if deadline.passed:
                return None
            if len(residual.candidate_slots(number)):
                parts[number] = _part_of(residual, number)
        if not parts:
            return None
        routes = [part.routes for part in parts.values()]
        first_type = offsets([int(each.type_of.max()) + 1 for each in routes])
        first_cell = offsets([len(each.cell_types) for each in routes])
        first_pool = offsets([int(each.pool_of.max()) + 1 for each in routes])
        first_row = offsets([len(each.limits) for each in routes])

        def joined(field: str, firsts: Ints | None = None) -> Ints:
            shifts = np.zeros(len(routes), np.int64) if firsts is None else firsts
            return np.concatenate(
                [getattr(r, field) + n for r, n in zip(routes, shifts, strict=False)]
            )

        slots, by_slot, caps = (
            np.concatenate([getattr(part, field) for part in parts.values()])
            for field in ("slots", "by_slot", "caps")
        )
        bundles, items = problem.data.bundles, problem.data.item[slots]
        owners = np.where(bundles.head[items] >= 0, bundles.head[items], items).astype(np.int64)
        types, groups = joined("type_of", first_type), bundles.group[items].astype(np.int64)
        lots, firsts = renumbered(
            owners, np.where(groups >= 0, groups, -1 - slots), types, *by_slot.T
        )
        units = np.union1d(owners, np.flatnonzero(residual.candidates & (bundles.group < 0)))
        is_selected, counts = residual.base.state.selected[units], np.bincount(lots)
        # What the other lots of its group could not make up.
        lacks = (
            bundles.least - residual.base.state.placed[:, 0] - bundles.by_group(residual.candidates)
        )
        least = np.clip(np.append(lacks, 0)[groups[firsts]].astype(np.int64) + counts, 0, None)
        homes = np.bincount(lots, problem.data.origin[slots] >= 0).astype(np.int64)
        type_cells = offsets(
            np.bincount(joined("cell_types", first_type), minlength=first_type[-1])
        )
        widths = np.diff(type_cells)[types[firsts]]
        own = np.repeat(np.arange(len(firsts)), widths)
        cells = (type_cells[types[firsts]] - offsets(widths)[:-1])[own] + np.arange(len(own))
        by_domain, by_bin, in_all = caps[firsts].T
        sizes = np.minimum(counts, in_all + homes)
        limits = (
            sizes[own],
            np.where(joined("is_counted")[cells], by_domain[own], NO_CAP),
            np.minimum(by_bin, sizes)[own] * joined("cell_bins")[cells],
            joined("cell_room")[cells],
        )
        network = Network(
            first_lot=offsets(
                np.bincount(np.searchsorted(units, owners[firsts]), minlength=len(units))
            ),
            is_selected=is_selected,
            sizes=sizes,
            least=least,
            first_branch=offsets(widths),
            cells=cells,
            caps=np.minimum.reduce(limits),
            first_route=offsets(np.bincount(joined("cells", first_cell), minlength=first_cell[-1])),
            log_shares=np.log(np.concatenate([each.shares for each in routes])),
        )
        pool_of, supplies = np.full(len(residual.capacities), -1), []
        for at, (number, part) in enumerate(parts.items()):
            pool_of[problem.bins_of(number)] = part.routes.pool_of + first_pool[at]
            width = problem.instance.constraints[number].weights.shape[1]
            end = first_row[at] + width * (first_pool[at + 1] - first_pool[at])
            supplies.append((number, slice(first_row[at], end), width))
        order = np.argsort(lots, kind="stable")
        return cls(
            *(residual, network, units, slots[order], lots[order]),
            csr_array(block_diag([each.usage for each in routes], format="csr")),
            np.concatenate([each.limits for each in routes]),
            *_item_rows(residual),
            *(pool_of, joined("pools", first_pool), supplies),
        )

    @property
    def members(self) -> Ints:
        """By lot: one of its items if it is part of a bundle, and else −1."""
        data = self.residual.problem.data
        items = data.item[self.slots[np.unique(self.lots, return_index=True)[1]]]
        return np.where(data.bundles.group[items] >= 0, items, -1).astype(np.int64)


def _part_of(residual: Residual, number: int) -> _Part:
    problem, data = residual.problem, residual.problem.data
    constraint, every = problem.instance.constraints[number], problem.slots_of[number]
    own = np.flatnonzero(residual.candidates[data.item[every]])
    items, caps = data.item[every[own]], caps_of(constraint)
    counts = np.append(data.bundles.sizes, 1)[data.bundles.group[items]]
    most = _MOST_ROUTES * len(every) // len(data.item) + 1
    routes = routes_of(
        constraint, own, caps, counts, residual.capacities[problem.bins_of(number)], most
    )
    alike = problem.first_gains + problem.reassignment.evict_costs, data.rows.required * 1.0
    by_slot = np.column_stack([caps.keys[own], *(each[items].view(np.int64) for each in alike)])
    limits = np.column_stack([caps.by_domain, caps.by_bin, caps.in_all])[own]
    return _Part(every[own], routes, by_slot, limits)


def _item_rows(residual: Residual) -> tuple[Sparse, Floats, Floats, float, Floats]:
    """With a cap on each price, and a constant. Around a packing, the gains are those of now.

    For the whole instance, markets and overlaps are rows too. The variable that each has beside
    the items then needs no column: it is enough that the row's price is at most its worth.
    """
    problem, state = residual.problem, residual.base.state
    members, limits = all_rows(problem.instance)
    left, caps = np.maximum(0.0, limits - state.used), np.full(len(limits), np.inf)
    objective, count = problem.instance.objective, problem.item_count
    if (
        state.selected.any()
        or not isinstance(objective, Formula)
        or problem.data.selection.is_modular
    ):
        costs = problem.reassignment.evict_costs * state.selected.any()
        return members, left, caps, 0.0, state.gains + costs + residual.bonuses
    linear = Linearisation.of(objective)
    worth = linear.gains[count:]
    rows = csr_array(vstack([members, linear.matrix[:, :count]], format="csr"))
    left = np.concatenate([left, linear.limits - (np.arange(len(worth)) < len(objective.values))])
    constant = float(objective.values.sum())
    return (
        rows,
        left,
        np.append(caps, np.abs(worth)),
        constant,
        linear.gains[:count] + residual.bonuses,
    )

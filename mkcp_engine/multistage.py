"""The multistage multiple knapsack, as modular d-MKCP with a partition matroid. This is not public.

In a *window* of consecutive periods, an item of the new instance is an *owner* with a *schedule*:
the periods in which it is selected. It has slots only in those periods' constraints, and is worth
its profits less its evictions. The matroid allows each owner one schedule. Moves are free here.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from mkcp_engine.api.parameters import Parameters
from mkcp_engine.api.slots import Constraint, SlotInstance
from mkcp_engine.bounds.dual_bound import safe_sum
from mkcp_engine.core.arrays import Bools, Floats, Ints, Sparse
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.sets.functions import Formula
from mkcp_engine.sets.systems import GroupSystem, Rows
from mkcp_engine.solver import solve_slots


class Period(NamedTuple):
    instance: SlotInstance | None
    """With no bundles and no priorities. None if it has no items."""
    owners: Ints  # by item
    evict_costs: Floats  # by owner: if it was selected in the period before, and is not now


class Schedules(NamedTuple):
    selected: Bools  # by period and owner
    value: float
    """Less the evictions, and not counting what follows the window."""
    upper_bound: float
    """It holds if nothing is charged for what follows."""


def solve_window(
    periods: Sequence[Period], before: Bools, last_charges: Floats, parameters: Parameters
) -> Schedules:
    """`before` are the owners that are selected as it begins. Those that are selected as it ends
    pay `last_charges`, for the evictions that may follow."""
    count, costs = len(before), np.array([each.evict_costs for each in periods])
    items = np.full((len(periods), count), -1)
    for row, period in zip(items, periods, strict=True):
        row[period.owners] = np.arange(len(period.owners))
    patterns = np.array(list(product((False, True), repeat=len(periods)))[1:])
    which, owners = np.nonzero(~(patterns[:, :, None] & (items < 0)).any(axis=1))
    runs, unavoidable = patterns[which], costs[0] * before
    selected, constant = np.zeros(items.shape, np.bool_), -float(unavoidable.sum())
    if not len(owners):
        return Schedules(selected, constant, safe_sum([-unavoidable]))
    stops = np.column_stack([before[owners], runs[:, :-1]]) & ~runs
    charges = last_charges[owners] * runs[:, -1]
    extra = unavoidable[owners] - (stops * costs[:, owners].T).sum(axis=1) - charges
    parts = [
        (
            period.instance,
            _incidence(np.where(runs[:, at], items[at, owners], -1), len(period.owners)),
        )
        for at, period in enumerate(periods)
        if period.instance
    ]
    one_each = Rows(csr_array(_incidence(owners, count).T), np.ones(count, np.int64))
    quotas = [_lifted(own.quotas, lift) for own, lift in parts if own.quotas]
    instance = SlotInstance(
        item_count=len(owners),
        objective=_objective(parts, extra),
        side=GroupSystem(*Rows.joined([one_each, *(_lifted(o.side.rows, m) for o, m in parts)])),
        constraints=tuple(
            _constraint(each, lift) for own, lift in parts for each in own.constraints
        ),
        start=None,
        quotas=Rows.joined(quotas) if quotas else None,
    )
    found = solve_slots(instance, parameters).figures
    selected[:, owners[found.selected]] = runs[found.selected].T
    value = found.value + constant + float(charges @ found.selected)
    bound = safe_sum([np.array([found.upper_bound]), -unavoidable, 1e-14 * np.abs(extra)])
    return Schedules(selected, value, bound)


def _incidence(columns: Ints, width: int) -> Sparse:
    """A 1 in each row whose column is not −1."""
    rows = np.flatnonzero(columns >= 0)
    return csr_array((np.ones(len(rows)), (rows, columns[rows])), (len(columns), width))


def _lifted(rows: Rows, lift: Sparse) -> Rows:
    """`lift` is by schedule and the period's item."""
    return Rows(csr_array(rows.members @ lift.T), rows.limits)


def _objective(parts: list[tuple[SlotInstance, Sparse]], extra: Floats) -> Formula:
    profits, covers, values, pairs, losses = extra.copy(), [], [], [], list[float]()
    for instance, lift in parts:
        own = instance.objective
        assert isinstance(own, Formula)
        profits += np.asarray(lift @ own.profits)
        covers.append(lift @ own.covers)
        values.append(own.values)
        by_item = csr_array(lift.T)
        for ends, loss in zip(own.pairs.tolist(), own.losses.tolist(), strict=True):
            found = list(product(*(by_item[[end]].indices.tolist() for end in ends)))
            pairs += found
            losses += [loss] * len(found)
    table = np.array(pairs, np.int64).reshape(-1, 2)
    covered = csr_array(hstack(covers, format="csr"))
    return Formula(profits, covered, np.concatenate(values), table, np.array(losses))


def _constraint(own: Constraint, lift: Sparse) -> Constraint:
    by_item = np.full(lift.shape[1], -1)
    by_item[own.items] = np.arange(len(own.items))
    schedules, slots = np.flatnonzero(np.diff(lift.indptr)), by_item[lift.indices]
    schedules, slots = schedules[slots >= 0], slots[slots >= 0]
    return replace(
        own,
        **{name: getattr(own, name)[slots] for name in ("copies", "weights", "slot_kinds", "keys")},
        items=schedules,
        origins=np.full(len(slots), NO_BIN),
        may_stay=np.zeros(len(slots), np.bool_),
    )

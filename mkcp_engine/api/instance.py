"""A d-MKCP instance: items, d multiple knapsack constraints, an objective, a side constraint."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mkcp_engine.api.objectives import Objective
from mkcp_engine.api.rules import Bundles, Quotas, Spread, spread_keys
from mkcp_engine.api.side_constraints import GroupLimits, SideConstraint
from mkcp_engine.api.slots import Bundling, Constraint, SlotInstance, StartPolicy
from mkcp_engine.core.arrays import Bools, Ints, flags, integers, reals, require_shape
from mkcp_engine.core.errors import InvalidInputError
from mkcp_engine.core.state import LOST_BIN, NO_BIN
from mkcp_engine.sets.functions import Formula


class Eligibility:
    """Item i may use bin b only if `allowed[item_kinds[i], bin_kinds[b]]`."""

    def __init__(self, item_kinds: ArrayLike, bin_kinds: ArrayLike, allowed: ArrayLike) -> None:
        self.allowed = flags("allowed", allowed)
        if self.allowed.ndim != 2:
            raise InvalidInputError("allowed needs a row per item kind and a column per bin kind")
        self.item_kinds = integers("item_kinds", item_kinds, 0, self.allowed.shape[0] - 1)
        self.bin_kinds = integers("bin_kinds", bin_kinds, 0, self.allowed.shape[1] - 1)


class Knapsacks:
    """One multiple knapsack constraint: each selected item goes into one of its bins.

    `weights` has a row per item and `capacities` a row per bin, with a column per resource; a
    flat list means one resource. Items that are not `needed` here take no bin. A `closed` bin
    holds only items that start in it.
    """

    def __init__(
        self,
        weights: ArrayLike,
        capacities: ArrayLike,
        needed: ArrayLike | None = None,
        eligibility: Eligibility | None = None,
        closed: ArrayLike | None = None,
        spreads: Iterable[Spread] = (),
        costs: ArrayLike | None = None,
    ) -> None:
        self.weights = _table("weights", weights)
        self.capacities = _table("capacities", capacities)
        item_count, bin_count = len(self.weights), len(self.capacities)
        if bin_count == 0:
            self.capacities = self.capacities.reshape(0, self.weights.shape[1])
        elif item_count == 0:
            self.weights = self.weights.reshape(0, self.capacities.shape[1])
        require_shape("capacities", self.capacities, (bin_count, self.weights.shape[1]))
        self.needed = _flags_or("needed", needed, item_count, default=True)
        self.closed = _flags_or("closed", closed, bin_count, default=False)
        self.eligibility = eligibility or Eligibility(
            np.zeros(item_count, np.int64), np.zeros(bin_count, np.int64), [[True]]
        )
        require_shape("item_kinds", self.eligibility.item_kinds, (item_count,))
        require_shape("bin_kinds", self.eligibility.bin_kinds, (bin_count,))
        self.costs = None if costs is None else reals("costs", costs)
        if self.costs is not None:
            require_shape("costs", self.costs, (bin_count,))
        self.spreads = tuple(spreads)
        for spread in self.spreads:
            require_shape("a spread's keys", spread.keys, (item_count,))
            if spread.domains is not None:
                require_shape("a spread's domains", spread.domains, (bin_count,))


class Start:
    """Where items are now, and what it costs to change that.

    `bins[t, i]` is item i's bin in constraint t, `NO_BIN` or `LOST_BIN`. Each bin that an item
    leaves for another costs `move_costs[i]`, and dropping the item costs `evict_costs[i]`. At most
    `max_disrupted` items are moved or dropped by choice, and no `pinned` one.
    """

    def __init__(
        self,
        bins: ArrayLike,
        move_costs: ArrayLike | None = None,
        evict_costs: ArrayLike | None = None,
        max_disrupted: int | None = None,
        pinned: ArrayLike | None = None,
    ) -> None:
        self.bins = integers("bins", bins, LOST_BIN)
        if self.bins.ndim != 2:
            raise InvalidInputError("bins needs a row per constraint and a column per item")
        item_count = self.bins.shape[1]
        free = np.zeros(item_count)
        self.move_costs = free if move_costs is None else reals("move_costs", move_costs)
        self.evict_costs = free if evict_costs is None else reals("evict_costs", evict_costs)
        require_shape("move_costs", self.move_costs, (item_count,))
        require_shape("evict_costs", self.evict_costs, (item_count,))
        self.max_disrupted = (
            None if max_disrupted is None else int(integers("max_disrupted", max_disrupted))
        )
        self.pinned = _flags_or("pinned", pinned, item_count, default=False)


class Instance:
    """Select items of the greatest value, with a bin for each in every constraint that it needs.

    Two items with the same `apart` tag (−1 for none) never share a bin. With `priorities`, the
    value of the highest is maximised first, and then that of the next.
    """

    def __init__(
        self,
        objective: Objective,
        knapsacks: Iterable[Knapsacks],
        side_constraint: SideConstraint | None = None,
        apart: ArrayLike | None = None,
        start: Start | None = None,
        bundles: Bundles | None = None,
        quotas: Quotas | None = None,
        priorities: ArrayLike | None = None,
    ) -> None:
        self.knapsacks = tuple(knapsacks)
        if not isinstance(objective, Objective):
            raise InvalidInputError(f"objective is a {type(objective).__name__}; try Modular(...)")
        self.item_count = self._count_items(objective)
        self.objective, self._function = objective, objective.internal.over(self.item_count)
        if not isinstance(side_constraint, SideConstraint | None):
            raise InvalidInputError(f"side_constraint is a {type(side_constraint).__name__}")
        self.side_constraint = side_constraint
        self._side = (side_constraint or GroupLimits([], [])).internal(self.item_count)
        self.apart = np.full(self.item_count, -1) if apart is None else integers("apart", apart, -1)
        require_shape("apart", self.apart, (self.item_count,))
        self.start = start
        if start is not None:
            require_shape("the start's bins", start.bins, (len(self.knapsacks), self.item_count))
            for index, constraint in enumerate(self.knapsacks):
                last = len(constraint.capacities) - 1
                integers(f"the start's bins[{index}]", start.bins[index], LOST_BIN, last)
        self._bundling: Bundling | None = None
        self._floors: Ints | None = None
        if bundles:
            needed = [np.zeros(self.item_count, np.int64), *(k.needed for k in self.knapsacks)]
            self._bundling, self._floors = bundles.internal(np.sum(needed, axis=0))
        self._quotas = quotas.internal(self.item_count) if quotas else None
        self._priorities = None
        if priorities is not None:
            levels = integers("priorities", priorities, -(2**53))
            require_shape("priorities", levels, (self.item_count,))
            self._priorities = levels if len(np.unique(levels)) > 1 else None
        has_more = any(each.spreads or each.costs is not None for each in self.knapsacks)
        if bundles or quotas or priorities is not None or has_more:
            self._check_rules()

    def _check_rules(self) -> None:
        function, bundling = self._function, self._bundling
        if not isinstance(function, Formula) or self._side.implicit:
            raise InvalidInputError(
                "rules and bins' costs need a built-in objective, and no side constraint but limits"
            )
        if bundling is not None:
            members = np.flatnonzero(bundling.group >= 0)
            is_tied = (np.diff(function.covers.indptr) + np.diff(function.rivalry.indptr)) > 0
            for item in members[is_tied[members]][:1]:
                raise InvalidInputError(f"item {item} is a member: let its head cover and overlap")
            if (levels := self._priorities) is not None:
                for item in members[
                    levels[members] != levels[bundling.heads[bundling.group[members]]]
                ][:1]:
                    raise InvalidInputError(f"item {item} has another priority than its head")

    def internal(self) -> SlotInstance:
        """The engine's own view of it. This is not public."""
        start, policy = self.start, None
        if start is not None:
            running = (start.bins != NO_BIN).any(axis=0)
            if bundling := self._bundling:
                running[bundling.heads[bundling.group[running & (bundling.group >= 0)]]] = True
            costs = start.move_costs, start.evict_costs
            policy = StartPolicy(
                running, start.pinned, *costs, start.max_disrupted, floors=self._floors
            )
        constraints = tuple(map(self._by_slot, range(len(self.knapsacks))))
        rules = self._bundling, self._quotas, self._priorities
        return SlotInstance(
            self.item_count, self._function, self._side, constraints, policy, *rules
        )

    def _by_slot(self, index: int) -> Constraint:
        own = self.knapsacks[index]
        items, rules = np.flatnonzero(own.needed), own.eligibility
        origins = (
            np.full(len(items), NO_BIN) if self.start is None else self.start.bins[index, items]
        )
        kinds, may_stay = rules.item_kinds[items], origins >= 0
        may_stay[may_stay] = rules.allowed[kinds[may_stay], rules.bin_kinds[origins[may_stay]]]
        return Constraint(
            items=items,
            copies=np.zeros_like(items),
            weights=own.weights[items],
            capacities=own.capacities,
            origins=origins,
            slot_kinds=kinds,
            bin_kinds=rules.bin_kinds,
            allowed=csr_array(rules.allowed.astype(np.float64)),
            closed=own.closed,
            may_stay=may_stay,
            keys=self.apart[items],
            spread=spread_keys(own.spreads, items, len(own.capacities)),
            costs=own.costs,
        )

    def _count_items(self, objective: Objective) -> int:
        counts = sorted({len(constraint.weights) for constraint in self.knapsacks})
        if len(counts) > 1:
            raise InvalidInputError(f"the constraints disagree on the number of items: {counts}")
        stated = counts[0] if counts else objective.internal.item_count
        if stated is None:
            raise InvalidInputError("with no constraint, the objective must list every item")
        return stated


def _table(name: str, values: ArrayLike) -> Ints:
    array = integers(name, values)
    if array.ndim not in (1, 2):
        raise InvalidInputError(f"{name} must be a list or a table, but has shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def _flags_or(name: str, values: ArrayLike | None, size: int, *, default: bool) -> Bools:
    array = np.full(size, default) if values is None else flags(name, values)
    require_shape(name, array, (size,))
    return array

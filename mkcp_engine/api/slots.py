"""An instance by slots: the form that the solver reads, and that the service builds directly.

A *slot* is one copy of one item in one constraint. It needs a bin if its item is selected.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mkcp_engine.core.arrays import Bools, Floats, Ints, Sparse
from mkcp_engine.sets.functions import SetFunction, Shape
from mkcp_engine.sets.systems import IndependenceSystem, Rows, Structure

_PAPERS_TABLE = {
    Shape.MODULAR: (Structure.NONE, Structure.MATROID, Structure.TWO_MATROIDS, Structure.MATCHING),
    Shape.MONOTONE: (Structure.NONE, Structure.MATROID),
    Shape.NON_MONOTONE: (Structure.NONE,),
}

_FEW_KINDS = 8

EACH_BIN = -1
"""In place of a labeling: each bin is a domain of its own."""


@dataclass(frozen=True, eq=False)
class SpreadKeys:
    """A domain holds at most a key's cap of its slots, unless all of those are at their origin."""

    domains: Ints  # by labeling and bin; slots are not counted where it is −1
    labelings: Ints  # by key
    caps: Ints  # by key
    entries: Ints  # rows of a slot, one of its keys, and the domain of its own shadow or −1
    shadows: Ints  # rows of a key and a domain: what counts there though it is in no bin


@dataclass(frozen=True, eq=False)
class Bundling:
    """A *head* has no slot, and each *member* one. With its head, at least `least` of a group's
    members are selected. Without it, none is. Members add a plain profit, and nothing else."""

    group: Ints  # by item, or −1
    heads: Ints  # by group
    least: Ints  # by group


@dataclass(frozen=True, eq=False)
class Constraint:
    """One multiple knapsack constraint. Its slots are in the order of their items and copies."""

    items: Ints  # by slot
    copies: Ints  # by slot: its number among its item's slots here
    weights: Ints  # by slot and resource
    capacities: Ints  # by bin and resource
    origins: Ints  # by slot: its bin at the start, NO_BIN or LOST_BIN
    slot_kinds: Ints
    bin_kinds: Ints
    allowed: Sparse  # by slot kind and bin kind, sorted: an entry where the slot may enter
    closed: Bools  # by bin: no slot may enter
    may_stay: Bools  # by slot: at its origin, whether or not it could enter there
    keys: Ints  # by slot, or −1: two with one key never share a bin
    spread: SpreadKeys | None = None
    costs: Floats | None = None  # by bin, if it holds any slot

    def admits(self, slots: Ints | slice, bins: Ints) -> Bools:
        """For each slot and its bin, whether their kinds allow it."""
        table, width = self.allowed, self.allowed.shape[1]
        if table.nnz == table.shape[0] * width:
            return np.ones(len(bins), np.bool_)
        pairs = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr)) * width + table.indices
        wanted = self.slot_kinds[slots] * width + self.bin_kinds[bins]
        return np.asarray(np.append(pairs, -1)[np.searchsorted(pairs, wanted)] == wanted)


@dataclass(frozen=True, eq=False)
class StartPolicy:
    """By item. The costs are also given for items that do not run yet."""

    running: Bools
    pinned: Bools
    move_costs: Floats  # for each slot that moves
    evict_costs: Floats
    max_disrupted: int | None
    charges: Floats | None = (
        None  # for being moved or dropped by choice; they follow the mean value
    )
    downtime_costs: Floats | None = None  # for each slot that must leave before it can arrive
    later_disrupted: int | None = None  # the budget of later solves, if it differs
    patient: frozenset[int] = frozenset()  # items whose evict cost a later solve can win back
    floors: Ints | None = None  # so many of its group keep running; for an item in none, 0 or 1


@dataclass(frozen=True, eq=False)
class SlotInstance:
    """Nothing here is validated."""

    item_count: int
    objective: SetFunction
    side: IndependenceSystem
    constraints: tuple[Constraint, ...]
    start: StartPolicy | None
    bundling: Bundling | None = None
    quotas: Rows | None = None  # with any whole coefficients
    priorities: Ints | None = None  # by item; None if all are the same
    packing: Literal["tight", "even"] | None = None  # how ties are broken

    @cached_property
    def bin_costs(self) -> Floats:
        """Through all constraints."""
        parts = (
            np.zeros(len(c.capacities)) if c.costs is None else c.costs for c in self.constraints
        )
        return np.concatenate([np.zeros(0), *parts])

    @cached_property
    def slot_order(self) -> Ints:
        """Sorts the constraints' slots, laid end to end, by item, constraint and copy."""
        items = np.concatenate([np.zeros(0, np.int64), *(each.items for each in self.constraints)])
        return np.argsort(items, kind="stable")

    def by_slot(self, parts: list[Ints] | list[Bools], dtype: type) -> NDArray[Any]:
        """Joins an array for each constraint."""
        return np.concatenate([np.zeros(0, dtype), *parts]).astype(dtype)[self.slot_order]

    @property
    def has_rules(self) -> bool:
        """Whether it has bundles, quotas or spreads."""
        return any((self.bundling, self.quotas, *(each.spread for each in self.constraints)))

    @property
    def has_many_kinds(self) -> bool:
        """Whether eligibility tells apart more bins than the configuration LP has pools for."""
        return any(min(each.allowed.shape) > _FEW_KINDS for each in self.constraints)

    @property
    def is_uniform(self) -> bool:
        """Whether Algorithm 1 applies: a monotone function, and only one set of equal bins."""
        is_monotone = (self.objective.shape, self.side.structure) == (
            Shape.MONOTONE,
            Structure.NONE,
        )
        if not is_monotone or len(self.constraints) != 1:
            return False
        capacities, copies = self.constraints[0].capacities, self.constraints[0].copies
        is_equal = capacities.shape[1] == 1 and (capacities == capacities[:1]).all()
        return bool(is_equal and not copies.any())

    @property
    def case(self) -> str:
        """Which cell of the paper's table it is in."""
        shape, structure = self.objective.shape, self.side.structure
        if self.is_uniform and not self.has_rules:
            return f"{shape}, equal bins"
        name = str(shape) if structure is Structure.NONE else f"{shape}, {structure}"
        is_listed = structure in _PAPERS_TABLE[shape] and not self.has_rules
        return name if is_listed else f"{name}, outside the table"

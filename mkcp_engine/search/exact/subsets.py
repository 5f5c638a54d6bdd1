"""The net value of every selection of a small part, by dynamic programming over subsets.

Values are relative to the part's present layout, so a small gain is not lost beside large items.

The programme takes one slot at a time. So it spreads an item's charge over the slots that could
move, and leaves out downtime and some spreads. `branching.py` makes up for all that.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel
from mkcp_engine.core.state import NO_BIN, State
from mkcp_engine.problem.data import ProblemData, toggle
from mkcp_engine.search.exact.parts import Layout, Part
from mkcp_engine.search.exact.subset_packing import Packed, SubsetPacker, bits

MOST_ITEMS = 12
_MOST_STEPS = 3e7  # of one table, or of all tables for a budget: some tens of milliseconds
_STEPS_A_CALL, _STEPS_A_BRANCH = 1e4, 3e5
_NOISE = 1e-12  # Of the terms of a sum.


class Choice(NamedTuple):
    layout: Layout
    gain: float
    slack: float = 0.0
    """What it costs beyond what the programme saw. The gain allows for that."""
    breach: tuple[int, int] | None = None
    """A key and a domain in which it breaks a spread."""


class Branch(NamedTuple):
    barred: frozenset[tuple[int, int]] = frozenset()  # a row of the part's slots, and a bin
    charged: frozenset[int] = frozenset()  # items that pay the charge if selected, moved or not


_ROOT = Branch()


class _Table(NamedTuple):
    nets: Floats  # by selection, as a bit mask
    packed: list[Packed]  # by constraint


class _Constraint(NamedTuple):
    packer: SubsetPacker
    subsets: Ints  # by selection: which of the packer's rows it needs, as a bit mask


class Subsets:
    """Pinned items that are selected stay so."""

    def __init__(self, part: Part, branch: Branch = _ROOT) -> None:
        problem, state = part.packing.problem, part.packing.state
        data, items, slots = problem.data, part.items, part.slots
        self.part, self.branch, self._bits = part, branch, bits(len(items))
        self._constraints = []
        for constraint in np.unique(data.constraint[slots]).tolist():
            rows = np.flatnonzero(data.constraint[slots] == constraint)
            subsets = self._bits[:, part.owners[rows]] @ (1 << np.arange(len(rows)))
            self._constraints.append(_Constraint(SubsetPacker(part, rows), subsets))
        self.steps = sum(each.packer.steps for each in self._constraints)

        selected, where, origin = state.selected[items], state.where[slots], data.origin[slots]
        self._is_move, charges = part.bins != origin[:, None], data.disruption.charges[items]
        self._is_charged = np.isin(np.arange(len(items)), list(branch.charged))
        may_move = data.disruption.settled[slots] & (part.usable & self._is_move).any(axis=1)
        self._ways = np.bincount(part.owners[may_move], minlength=len(items))
        shares = may_move * (~self._is_charged / np.maximum(1, self._ways))[part.owners]
        move_costs = data.reassignment.move_costs[slots] + charges[part.owners] * shares
        paid = move_costs * ((where >= 0) & (where != origin))
        self._costs = np.where(
            part.usable, move_costs[:, None] * self._is_move - paid[:, None], np.inf
        )
        for row, bin_ in branch.barred:
            self._costs[row, part.bins == bin_] = np.inf
        stakes = data.reassignment.evict_costs[items] - np.bincount(part.owners, paid, len(items))
        stakes += data.disruption.drop_charges[items] - charges * self._is_charged
        changes, turnovers = np.zeros((2, len(self._bits)))
        _tabulate_changes(problem.data, state, items, stakes, changes, turnovers)
        by_selection = np.arange(len(changes)) ^ int(selected @ (1 << np.arange(len(items))))
        self._values, self._noise = changes[by_selection], _NOISE * turnovers[by_selection]
        is_allowed = (self._bits @ part.members <= part.limits).all(axis=1)
        is_allowed &= self._holding(data.disruption.pinned[items] & selected)
        self._values[~is_allowed] = -np.inf

    @property
    def is_affordable(self) -> bool:
        return self.steps <= _MOST_STEPS

    @property
    def sees_spreads(self) -> bool:
        return all(each.packer.sees_spreads for each in self._constraints)

    @property
    def branches_affordable(self) -> int:
        return int(_MOST_STEPS / (self.steps + _STEPS_A_BRANCH))

    @property
    def is_exact_in_budget(self) -> bool:
        """If not, a selection counts as within the budget only if its cheapest layout is."""
        tables = math.comb(len(self._exposed), min(len(self._exposed), self._spare))
        return tables * (self.steps + _STEPS_A_CALL * len(self._constraints)) <= _MOST_STEPS

    def ranking(self, holding: int | None = None) -> Iterator[Choice]:
        """Each selection in its cheapest layout, whatever the budget, the best first. Neither
        order counts the slack."""
        nets = self._nets_holding(self._unlimited, holding)
        for selection in np.argsort(-nets, kind="stable")[: np.isfinite(nets).sum()].tolist():
            yield self._choice(self._unlimited, selection)

    def best_in_budget(self, holding: int | None = None) -> Choice | None:
        for choice in self.ranking(holding):
            if self.part.disrupted(choice.layout) <= self.part.spare:
                return choice
            if self.is_exact_in_budget:
                nets = np.array([self._nets_holding(each, holding) for each in self._limited])
                table, selection = divmod(int(nets.argmax()), nets.shape[1])
                is_possible = nets[table, selection] > -np.inf
                found = self._choice(self._limited[table], selection) if is_possible else None
                is_within = found and self.part.disrupted(found.layout) <= self.part.spare
                return found if is_within else None
        return None

    def undercharges(self, layout: Layout) -> Floats:
        """By item: what its charge exceeds the programme's by."""
        part, data = self.part, self.part.packing.problem.data
        where = part.bins_in(layout)
        is_moved = (where >= 0) & (where != data.origin[part.slots])
        owners = part.owners[is_moved & data.disruption.settled[part.slots]]
        moves = np.bincount(owners, minlength=len(layout))
        is_selected = np.array([place is not None for place in layout])
        seen = np.where(self._is_charged, is_selected, moves / np.maximum(1, self._ways))
        return np.asarray(data.disruption.charges[part.items] * ((moves > 0) - seen))

    def _slack(self, layout: Layout) -> float:
        return math.fsum(self.undercharges(layout).tolist()) + self.part.downtime(layout).cost

    @cached_property
    def _present_slack(self) -> float:
        return self._slack(self.part.layout)

    @property
    def _spare(self) -> int:
        return max(0, self.part.spare)

    @cached_property
    def _exposed(self) -> Ints:
        """The items that could be disrupted."""
        part, data = self.part, self.part.packing.problem.data
        exposed = (data.disruption.drops[part.items] > 0) & ~data.disruption.pinned[part.items]
        exposed[
            part.owners[data.disruption.settled[part.slots] & ~data.disruption.fixed[part.slots]]
        ] = True
        return np.flatnonzero(exposed)

    @cached_property
    def _unlimited(self) -> _Table:
        return self._table(np.zeros(len(self.part.items), np.bool_))

    @cached_property
    def _limited(self) -> list[_Table]:
        """One for each set of items that the budget could be spent on."""
        tables = []
        for spared in combinations(self._exposed, max(0, len(self._exposed) - self._spare)):
            staying = np.zeros(len(self.part.items), np.bool_)
            staying[list(spared)] = True
            tables.append(self._table(staying))
        return tables

    def _table(self, staying: Bools) -> _Table:
        part, problem = self.part, self.part.packing.problem
        is_held = staying[part.owners] & problem.disruption.settled[part.slots]
        costs = np.where(is_held[:, None] & self._is_move, np.inf, self._costs)
        is_allowed = self._keeping(staying & problem.disruption.protected[part.items])
        table = _Table(np.where(is_allowed, self._values, -np.inf), [])
        for packer, subsets in self._constraints:
            table.packed.append(packer.pack(costs[packer.rows]))
            table.nets[:] -= table.packed[-1].least[subsets]
        return table

    def _keeping(self, items: Bools) -> Bools:
        """By selection: it holds them, but for those whose bundle is forced to go, and does."""
        part, data = self.part, self.part.packing.problem.data
        is_allowed, items = np.ones(len(self._bits), np.bool_), items.copy()
        for at in np.flatnonzero(data.disruption.drops[part.items] < 0).tolist():
            own = items & (data.bundles.head[part.items] == part.items[at])
            is_allowed &= self._holding(own) | (self._bits[:, at] == 0)
            items &= ~own
        return is_allowed & self._holding(items)

    def _holding(self, items: Bools) -> Bools:
        mask = int(items @ (1 << np.arange(len(items))))
        return np.asarray(np.arange(len(self._bits)) & mask == mask)

    def _nets_holding(self, table: _Table, item: int | None) -> Floats:
        nets = table.nets - self._noise
        return nets if item is None else np.where(self._bits[:, item], nets, -np.inf)

    def _choice(self, table: _Table, selection: int) -> Choice:
        part = self.part
        where = np.full(len(part.slots), NO_BIN)
        for (packer, subsets), packed in zip(self._constraints, table.packed, strict=True):
            packer.trace(packed, int(subsets[selection]), where)
        rows = np.flatnonzero(where >= 0)
        costs = self._costs[rows, np.searchsorted(part.bins, where[rows])]
        gain = float(self._values[selection]) - math.fsum(costs.tolist())
        layout = part.layout_of(self._bits[selection] > 0, where)
        slack = self._present_slack if layout == part.layout else self._slack(layout)
        gain += (eased := self._present_slack - slack)
        is_noise = abs(gain) <= self._noise[selection] + _NOISE * (np.abs(costs).sum() + abs(eased))
        return Choice(layout, 0.0 if is_noise else gain, slack, part.breach(layout))


@hot_kernel
def _tabulate_changes(
    data: ProblemData, state: State, items: Ints, stakes: Floats, changes: Floats, turnovers: Floats
) -> None:
    """What toggling each subset gains. Counting in binary toggles few items at a time."""
    for mask in range(1, len(changes) + 1):
        low = 0
        while not mask >> low & 1:
            toggle(data, state, items[low])
            low += 1
        if low < len(items):
            gain, rest = state.gains[items[low]] + stakes[low], mask & (mask - 1)
            changes[mask] = changes[rest] + (-gain if state.selected[items[low]] else gain)
            turnovers[mask] = turnovers[rest] + abs(gain)
            toggle(data, state, items[low])

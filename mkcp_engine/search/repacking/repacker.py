"""Takes slots out of their bins, and fits them into a chosen set of open ones."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints, offsets
from mkcp_engine.core.compiled import new_random_state
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.relaxation.bin_pools import groups_of
from mkcp_engine.search.repacking.overload import (
    BUDGET,
    OVERFULL,
    Search,
    insert,
    relieve,
    shift_all,
)

_EFFORT_BETWEEN_CLOCK_READS, _EFFORT_A_PAID_MOVE = 1_000_000, 30_000
_SLOTS_BETWEEN_CLOCK_READS = 4_096


def loose_slots(packing: Packing) -> Bools:
    """Those that start or move anyway, so that another bin for them costs nothing."""
    data, where = packing.problem.data, packing.state.where
    return np.asarray((where >= 0) & (where != data.origin) & ~data.disruption.fixed)


class BinGroups:
    """By constraint, kind and resources. Where a slot is says most about where else it may be."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        kinds, self._constraints = problem.data.eligibility.bin_kind, problem.bin_constraint
        keys = np.column_stack([problem.data.capacities > 0, kinds, self._constraints])
        self._groups = groups_of(keys)[0]
        self._order = np.lexsort((rng.random(len(keys)), self._groups))

    def among(self, is_open: Bools) -> tuple[Ints, Ints]:
        """The `bins` and the `spans` of a search."""
        columns = []
        for labels in (self._groups, self._constraints):
            first = offsets(np.bincount(labels, is_open).astype(np.int64))
            columns += [first[labels], first[labels + 1]]
        return self._order[is_open[self._order]], np.column_stack(columns)


class Repacker:
    """It changes its packing, which is overfull after a try that fails, until `undo`."""

    def __init__(self, packing: Packing, rng: np.random.Generator) -> None:
        problem, data = packing.problem, packing.problem.data
        self.packing, self._groups = packing, BinGroups(problem, rng)
        means = problem.pooled(data.capacities) / np.maximum(1, np.diff(data.first_bin))[:, None]
        self.scales = 1 / np.maximum(1.0, means)
        """By constraint and resource."""
        self.sizes = problem.cost_of_slots(self.scales)
        self._ranks, count = rng.random(len(data.capacities)), len(data.capacities)
        self._before: Indices = packing.state.where.copy()
        self._disrupted, is_home = 0, data.origin >= 0
        tolls = (data.reassignment.move_costs + data.disruption.charges[data.item])[is_home]
        self._usual_toll = float(tolls.mean()) * 1.01 if len(tolls) else 0.0
        self._search = Search(
            *self._groups.among(np.ones(count, np.bool_)),
            may_move=~data.disruption.fixed,
            ranks=self._ranks,
            scales=self.scales[problem.bin_constraint],
            weights=np.ones(data.capacities.shape),
            overfull=np.zeros(count, np.int64),
            is_listed=np.zeros(count, np.bool_),
            counts=np.zeros(2, np.int64),
            allowance=np.zeros(1),
            slots=np.zeros(2, np.int64),
            targets=np.zeros(2, np.int64),
            random=new_random_state(rng),
        )

    def begin(self, slots: Ints, is_open: Bools, deadline: Deadline) -> bool:
        """Puts the slots in, the largest first. Says whether the rules and the time let it.

        None of them may be at an origin that is open.
        """
        data, state, search = self.packing.problem.data, self.packing.state, self._search
        self._before, self._disrupted = state.where.copy(), int(state.disrupted[0])
        bins, spans = self._groups.among(is_open)
        # Nothing enters the other bins, so no move out of one can be on a cycle.
        ranks = np.where(is_open, self._ranks, np.inf)
        ranks[data.origin[slots[(data.origin[slots] >= 0)]]] = np.inf
        self._search = search = search._replace(bins=bins, spans=spans, ranks=ranks)
        search.weights[:], search.is_listed[:], search.counts[:], search.allowance[:] = 1, 0, 0, 0
        near = np.where(state.where >= 0, state.where, data.first_bin[data.constraint])
        state.disrupted[0] += self.toll(slots)[0]
        shift_all(data, state, slots, np.full_like(state.where, NO_BIN))
        slots, near = slots[np.argsort(-self.sizes[slots], kind="stable")], near.astype(np.int32)
        for first in range(0, len(slots), _SLOTS_BETWEEN_CLOCK_READS):
            batch = slots[first : first + _SLOTS_BETWEEN_CLOCK_READS]
            if (first and deadline.passed) or insert(data, state, search, batch, near) < len(batch):
                return False
        return True

    def toll(self, slots: Ints) -> tuple[int, float]:
        """The disruptions and the costs of taking these slots from their origins."""
        data, where = self.packing.problem.data, self.packing.state.where
        if not len(home := slots[(where[slots] == data.origin[slots]) & (where[slots] >= 0)]):
            return 0, 0.0
        rules = data.disruption
        moved = data.item[rules.settled & (where >= 0) & (where != data.origin)]
        items = np.setdiff1d(data.item[home[rules.settled[home]]], moved)
        return len(items), float(
            data.reassignment.move_costs[home].sum() + rules.charges[items].sum()
        )

    def relieve(self, effort: float, deadline: Deadline, allowance: float = 0.0) -> bool:
        """Says whether no overload is left. Slots that could stay move only for the allowance."""
        problem, state, search = self.packing.problem, self.packing.state, self._search
        search.allowance[0], search.counts[BUDGET] = 0.0, problem.disruption.budget
        most = _EFFORT_A_PAID_MOVE if allowance else _EFFORT_BETWEEN_CLOCK_READS
        while search.counts[OVERFULL] and effort > 0:
            # It comes one move at a time, so that free moves are tried in between.
            search.allowance[0] += (given := min(allowance, self._usual_toll))
            allowance, spell = allowance - given, int(min(effort, most)) + 1
            effort -= spell - relieve(problem.data, state, search, spell)
            if deadline.passed:
                break
        return not (state.room[search.overfull[: search.counts[OVERFULL]]] < 0).any()

    def eject(self) -> Ints:
        """Takes slots out until no bin is overfull, each time the one that ends most overload."""
        data, state = self.packing.problem.data, self.packing.state
        slots, ejected = np.flatnonzero(loose_slots(self.packing)), [np.zeros(0, np.int64)]
        while len(slots := slots[(state.room[state.where[slots]] < 0).any(axis=1)]):
            bins = state.where[slots]
            ended = np.minimum(data.weights[slots], np.maximum(0, -state.room[bins]))
            scores: Floats = (ended * self._search.scales[bins]).sum(axis=1)
            order = np.lexsort((self.sizes[slots], -scores, bins))
            firsts = order[np.unique(bins[order], return_index=True)[1]]
            ejected.append(slots[firsts])
            shift_all(data, state, ejected[-1], np.full_like(state.where, NO_BIN))
            slots = np.delete(slots, firsts)
        return np.concatenate(ejected)

    def undo(self) -> None:
        state = self.packing.state
        changed = np.flatnonzero(state.where != self._before)
        shift_all(self.packing.problem.data, state, changed, self._before)
        state.disrupted[0] = self._disrupted

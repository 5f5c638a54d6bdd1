"""Greedy construction: adds items to a packing one by one."""

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.constraints.bundles import KEPT, PLACED, head_of, unit_to_add
from mkcp_engine.constraints.disruption import added_by_dropping
from mkcp_engine.constraints.rows import within_limits
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.compiled import hot_kernel, step, subroutine, wide
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN, NO_ITEM, State
from mkcp_engine.problem.bin_index import BinIndex, balanced_fit, build_index, first_fit, refresh
from mkcp_engine.problem.data import ProblemData, can_take, lift, put, toggle
from mkcp_engine.problem.dispatch import eviction_cost
from mkcp_engine.problem.packing import Packing
from mkcp_engine.sets.functions import Shape

_ITEMS_BETWEEN_CLOCK_READS = 4096
_FIRST_SLACK = 0.01
_HAS_A_CLAIM, _RUNS, _WAITS, _EXTRA = range(4)  # the turns of a bundle's members


def admit(packing: Packing, items: Ints, deadline: Deadline) -> None:
    """Select, in order, each item that pays and can be completed. Release the others' slots.

    A slot takes its origin if it can, and else the tightest or best balanced bin. After the
    deadline, only running items are given new bins.
    """
    _Admission(packing, deadline).offer(items, np.zeros(len(items)))


def fill(
    packing: Packing, room_costs: Floats, deadline: Deadline, among: Bools | bool = True
) -> None:
    """Admit every item that fits: pinned ones first, then by what they add for their room."""
    problem, admission = packing.problem, _Admission(packing, deadline)
    waiting = ~packing.state.selected & ~problem.data.rows.barred & among
    pinned = np.flatnonzero(waiting & problem.disruption.pinned)
    pinned = pinned[np.argsort(problem.data.bundles.group[pinned] >= 0, kind="stable")]
    admission.offer(pinned, np.zeros(len(pinned)))
    # Gains only fall as items come in. So a threshold falls too, and each item waits until its
    # own gain is above it (Badanidiyuru and Vondrák, 2014).
    slack = 1.0 if problem.instance.objective.shape is Shape.MODULAR else _FIRST_SLACK
    while waiting.any() and not deadline.passed:
        densities = np.where(waiting, packing.densities(room_costs), 0.0)
        threshold = densities.max() * max(0.0, 1 - slack)
        items = np.flatnonzero(densities > threshold)
        if not len(items):
            break
        items = problem.ordered(items, densities)
        admission.offer(items, threshold * room_costs[items])
        is_deferred = packing.densities(room_costs)[items] <= threshold
        waiting[items] = is_deferred & ~packing.state.selected[items]
        slack *= 1.03


def fill_greedily(start: Packing, dual: DualBound, deadline: Deadline) -> Packing:
    """A quick solution, which stands by for when time runs out."""
    problem, packing = start.problem, start.copy()
    room_costs = problem.room_costs(dual.slot_costs)
    if (
        problem.data.weights.shape[1] > 1
        and problem.is_plain
        and not problem.data.bundles.is_used
        and not problem.reassignment.has_start
    ):
        # By density, items of one shape would come together and use up one resource. So those
        # that are worth their room go first, by size.
        winners = np.flatnonzero(dual.fits & (dual.surplus > 0))
        admit(packing, winners[np.argsort(-room_costs[winners], kind="stable")], deadline)
    fill(packing, room_costs, deadline)
    return packing


def by_density(packing: Packing, items: Bools, room_costs: Floats) -> Ints:
    return packing.problem.ordered(np.flatnonzero(items), packing.densities(room_costs))


def index_by_room(packing: Packing) -> BinIndex:
    """The fullest bins come first."""
    problem, state = packing.problem, packing.state
    sizes = state.room @ (1 / np.maximum(1, problem.data.capacities.max(axis=0, initial=0)))
    return build_index(problem.data, state, np.lexsort((sizes, problem.bin_constraint)))


@hot_kernel
def place_first_fit(data: ProblemData, state: State, index: BinIndex, slots: Ints) -> bool:
    """Each takes its origin if it can. Says whether all found a bin."""
    for slot in slots:
        constraint, bin_ = data.constraint[slot], wide(data.origin[slot])
        if bin_ < 0 or not can_take(data, state, slot, bin_):
            low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
            bin_ = first_fit(data, state, index, slot, low, high)
        if bin_ == NO_BIN:
            return False
        put(data, state, slot, bin_)
        refresh(state, index, constraint, bin_)
    return True


class _Admission:
    def __init__(self, packing: Packing, deadline: Deadline) -> None:
        problem, state = packing.problem, packing.state
        self._arrays = problem.data, state, index_by_room(packing)
        self._packing, self._deadline = packing, deadline
        side = problem.instance.side
        self._builder = side.builder() if side.implicit else None
        if self._builder is not None:
            self._builder.replace([], np.flatnonzero(state.selected).tolist())

    def offer(self, items: Ints, floors: Floats) -> None:
        """Admit each item whose gain is above its floor."""
        if self._packing.problem.is_compiled:
            for first in range(0, len(items), _ITEMS_BETWEEN_CLOCK_READS):
                batch = slice(first, first + _ITEMS_BETWEEN_CLOCK_READS)
                _admit(*self._arrays, items[batch], floors[batch], self._deadline.passed)
            return
        for at in range(len(items)):
            self._offer_to_oracles(items[at : at + 1], floors[at : at + 1])

    def _offer_to_oracles(self, single: Ints, floor: Floats) -> None:
        problem, state, item = self._packing.problem, self._packing.state, int(single[0])
        if state.selected[item]:
            return
        is_barred = self._deadline.passed and problem.reassignment.evict_costs[item] == 0
        is_barred = is_barred or not (self._builder is None or self._builder.fits(item))
        if not (is_barred or problem.has_formula):
            state.gains[item] = problem.instance.objective.gains_of(state.selected, single)[0]
        _admit(*self._arrays, single, floor + (np.inf if is_barred else 0.0), False)
        if self._builder is not None and state.selected[item]:
            self._builder.add(item)


@hot_kernel
def _admit(
    data: ProblemData,
    state: State,
    index: BinIndex,
    items: Ints,
    floors: Floats,
    is_late: bool,
) -> None:
    for at in range(len(items)):
        item, rules = items[at], data.disruption
        if state.selected[item]:
            continue
        head, disrupted = head_of(data.bundles, item), state.disrupted[0]
        stake = state.gains[item] + data.reassignment.evict_costs[item] + rules.drop_charges[item]
        is_due = floors[at] < np.inf and (rules.pinned[item] or head == item or stake > floors[at])
        is_due &= unit_to_add(data.bundles, state, item) == item
        gain = _take(data, state, index, item, is_late) if is_due else -np.inf
        if head == item and gain > -np.inf:
            gain += _take_members(data, state, index, item, is_late, gain < 0)
        pays = gain > 0 or (rules.pinned[item] and gain > -np.inf)
        if not pays or state.disrupted[0] > max(disrupted, rules.budget):
            _release(data, state, index, item)


@subroutine
def _take(data: ProblemData, state: State, index: BinIndex, item: int, is_late: bool) -> float:
    """Select it if it can be, and return what that gains. If not, −∞."""
    if not within_limits(data.rows, state, item, NO_ITEM):
        return -np.inf
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        if state.where[slot] == NO_BIN and not _place(data, state, index, slot, is_late):
            return -np.inf
    toggle(data, state, item)
    state.disrupted[0] -= added_by_dropping(data.disruption, state, item)
    return eviction_cost(data, state, item)


@step
def _take_members(
    data: ProblemData, state: State, index: BinIndex, head: int, is_late: bool, wants_all: bool
) -> float:
    """The fewest that will do come first, as a quota may hold no more. Then come those that have
    a bin or could have stayed. The others wait for their own turn."""
    bundles, rules, gain = data.bundles, data.disruption, 0.0
    is_late &= not data.reassignment.running[head]
    for turn in range(_HAS_A_CLAIM, _EXTRA + 1):
        for entry in range(bundles.groups.first[head], bundles.groups.first[head + 1]):
            group, is_full = bundles.groups.entries[entry], False
            for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
                item = wide(bundles.members.entries[at])
                has_claim = rules.protected[item] or state.where[data.first_slot[item]] >= 0
                is_running = data.reassignment.running[item] or rules.pinned[item]
                if turn == _EXTRA:
                    is_due = has_claim or wants_all
                else:
                    is_due = has_claim or turn > _RUNS or (turn == _RUNS and is_running)
                    is_due &= state.placed[group, PLACED] < bundles.least[group]
                if is_due and not state.selected[item] and (has_claim or is_running or not is_full):
                    own = _take(data, state, index, item, is_late)
                    is_full |= own == -np.inf and not is_running
                    gain += own if own > -np.inf else 0.0
            if turn == _WAITS and state.placed[group, PLACED] < bundles.least[group]:
                return -np.inf
            if turn == _EXTRA and state.placed[group, KEPT] < rules.floors[group]:
                return -np.inf
    return gain


@step
def _release(data: ProblemData, state: State, index: BinIndex, item: int) -> None:
    """With the members that it heads."""
    bundles = data.bundles
    for entry in range(bundles.groups.first[item], bundles.groups.first[item + 1]):
        group = bundles.groups.entries[entry]
        for at in range(bundles.members.first[group], bundles.members.first[group + 1]):
            _release_one(data, state, index, wide(bundles.members.entries[at]))
    _release_one(data, state, index, item)


@subroutine
def _release_one(data: ProblemData, state: State, index: BinIndex, item: int) -> None:
    if state.selected[item]:
        state.disrupted[0] += added_by_dropping(data.disruption, state, item)
        toggle(data, state, item)
    for slot in range(data.first_slot[item], data.first_slot[item + 1]):
        bin_ = state.where[slot]
        if bin_ >= 0:
            lift(data, state, slot)
            refresh(state, index, data.constraint[slot], bin_)


@step
def _place(data: ProblemData, state: State, index: BinIndex, slot: int, is_late: bool) -> bool:
    constraint, bin_ = data.constraint[slot], int(data.origin[slot])
    if bin_ < 0 or not can_take(data, state, slot, bin_):
        is_pinned = data.disruption.pinned[data.item[slot]]
        if data.disruption.fixed[slot] or (is_late and bin_ == NO_BIN and not is_pinned):
            return False
        low, high = data.first_bin[constraint], data.first_bin[constraint + 1]
        if data.weights.shape[1] > 1:
            bin_ = balanced_fit(data, state, index, slot, low, high)
        else:
            bin_ = first_fit(data, state, index, slot, low, high)
    if bin_ >= 0:
        put(data, state, slot, bin_)
        refresh(state, index, constraint, bin_)
    return bin_ >= 0

"""Places every item at once, where the room in all is enough for them."""

import numpy as np

from mkcp_engine.core.arrays import Bools
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing, best_of
from mkcp_engine.problem.start import put_if_taken
from mkcp_engine.search.repacking.repacker import Repacker, loose_slots

_LEAST_SECONDS = 0.1
_EFFORT_A_SLOT = 2_000
_MOST_SQUEEZED, _ROUNDS, _TRIES_AN_ITEM = 32, 3, 40
_SQUEEZE_EFFORT_A_SLOT, _MOST_SQUEEZE_EFFORT = 300, 300_000


def fit_all(
    start: Packing, greedy: Packing, fits: Bools, rng: np.random.Generator, deadline: Deadline
) -> Packing:
    """The largest first, each onto the emptiest bin. Returns `greedy` if that does no worse."""
    problem, data = start.problem, start.problem.data
    wanted = fits & ~data.rows.barred & ~data.disruption.pinned | start.state.selected
    wanted = data.bundles.completed(wanted)
    if (
        not (left_out := wanted & ~greedy.state.selected).any()
        or data.selection.rivals.entries.size
    ):
        return greedy
    slots = np.flatnonzero(wanted[data.item])
    demand = np.zeros((problem.constraint_count, data.weights.shape[1]))
    np.add.at(demand, data.constraint[slots], data.weights[slots])
    if (demand > problem.pooled(data.capacities)).any():
        return greedy
    packing = Packing.of(problem, wanted, start.state.where)
    homeless = slots[(start.state.where[slots] < 0) | loose_slots(start)[slots]]
    if (packing.state.used > data.rows.limits).any() or data.disruption.settled[homeless].any():
        return greedy
    repacker, until = Repacker(packing, rng), deadline.at_least(_LEAST_SECONDS)
    is_in = repacker.begin(homeless, ~data.eligibility.closed, until)
    if is_in and repacker.relieve(_EFFORT_A_SLOT * len(homeless), deadline):
        return best_of(greedy, packing)
    if not data.reassignment.has_start or data.bundles.is_used or left_out.sum() > _MOST_SQUEEZED:
        return greedy
    return best_of(*(_squeeze_in(greedy, left_out, rng, deadline) for _ in range(_ROUNDS)))


def _squeeze_in(
    best: Packing, items: Bools, rng: np.random.Generator, deadline: Deadline
) -> Packing:
    """One item at a time, each with as many paid moves as it is worth."""
    problem, data = best.problem, best.problem.data
    effort = min(_MOST_SQUEEZE_EFFORT, _SQUEEZE_EFFORT_A_SLOT * len(data.item))
    for item in rng.permutation(np.repeat(np.flatnonzero(items), _TRIES_AN_ITEM)).tolist():
        if deadline.passed:
            break
        if best.state.selected[item]:
            continue
        selected = best.state.selected | (np.arange(len(items)) == item)
        repacker = Repacker(packing := Packing.of(problem, selected, best.state.where), rng)
        slots = problem.slots_of_items(np.array([item]))
        stake = float(best.state.gains[item] + data.reassignment.evict_costs[item])
        is_in = repacker.begin(slots, ~data.eligibility.closed, deadline)
        if is_in and repacker.relieve(effort, deadline, stake):
            moved = np.flatnonzero(loose_slots(packing))
            while put_if_taken(data, packing.state, moved, data.origin):
                pass
            best = best_of(best, Packing.of(problem, selected, packing.state.where))
    return best

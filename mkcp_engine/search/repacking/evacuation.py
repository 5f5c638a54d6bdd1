"""Empties whole bins of a start into the holes of others, within the budget."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.costs.bins_in_use import in_use
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.repacking.consolidation import choose_bins, tolls
from mkcp_engine.search.repacking.repacker import Repacker

# Moves are paid once and bins for good. So among closings that pay, the moves count for less.
_WEIGHT_OF_MOVES = 0.25
_SHARE_FOR_SWAPS = 0.3  # of the budget and of the gain: some holes have shapes that no slot fills
_HEADROOMS = (1.004, 1.012, 1.03, 1.1, np.inf)
_AMPLE = 1.25


def evacuate(
    start: Packing, costs: Floats, effort: float, rng: np.random.Generator, deadline: Deadline
) -> tuple[Packing, bool] | None:
    """Of the bins that the LP closes, those go first that save most for each disruption. Says too
    whether the budget has left some for later."""
    counts, moving = tolls(start)
    is_used, pays = in_use(start.state), costs > moving
    savings = np.where(pays, costs - _WEIGHT_OF_MOVES * moving, 0.0)
    if not (pays * counts).any() or not (choice := choose_bins(start, costs, savings, deadline)):
        return None
    is_kept = choice[0] | is_used & ~pays
    spare = start.problem.disruption.budget - int(start.state.disrupted[0])
    closing = np.flatnonzero(is_used & ~is_kept & (counts <= spare))
    closing = closing[np.argsort(-savings[closing] / (counts[closing] + 1e-9), kind="stable")]
    leaving = (start.problem.data.capacities - start.state.room)[closing].sum(axis=0, dtype=float)
    holes = start.state.room[is_kept].sum(axis=0, dtype=float)
    # Swaps are not worth a tighter packing than the end needs.
    needed = (1 + (holes[leaving > 0] / leaving[leaving > 0]).min(initial=np.inf)) / 2
    headrooms = _HEADROOMS[max(0, int(np.searchsorted(_HEADROOMS, needed)) - 1) :]
    headrooms = headrooms if needed < _AMPLE else _HEADROOMS[-1:]
    is_now = np.cumsum(counts[closing]) <= spare - int(_SHARE_FOR_SWAPS * spare)
    closing, spared, has_more = closing[is_now], 1, not is_now.all()
    is_kept &= ~start.problem.data.eligibility.closed
    while len(closing) and not deadline.passed:
        slots, tried = np.flatnonzero(np.isin(start.state.where, closing)), None
        for headroom in headrooms:
            is_open = _receivers(start, slots, is_kept, headroom, rng)
            if is_open.sum() != tried:
                repacker, tried = Repacker(start.copy(), rng), is_open.sum()
                is_in = repacker.begin(slots, is_open, deadline)
                own, until = effort * len(slots), deadline.share(0.2)
                allowance = _SHARE_FOR_SWAPS * (costs - moving)[closing].sum()
                if is_in and (
                    repacker.relieve(own / 4, until) or repacker.relieve(own, until, allowance)
                ):
                    where = repacker.packing.state.where
                    return Packing.of(start.problem, start.state.selected, where), has_more
        # The last ones stay after all, and their holes can be used.
        is_kept[closing[-spared:]] = ~start.problem.data.eligibility.closed[closing[-spared:]]
        closing, spared = closing[:-spared], 2 * spared
    return None


def _receivers(
    start: Packing, slots: Ints, is_kept: Bools, headroom: float, rng: np.random.Generator
) -> Bools:
    """Just enough bins, which are filled up. The others keep large holes for later solves."""
    problem, data, is_open = start.problem, start.problem.data, np.zeros_like(is_kept)
    if headroom == np.inf:
        return is_kept
    for constraint in np.unique(data.constraint[slots]).tolist():
        demand = data.weights[slots[data.constraint[slots] == constraint]].sum(axis=0, dtype=float)
        bins = rng.permutation(problem.bins_of(constraint))
        bins = bins[is_kept[bins]]
        bins = bins[np.argsort(~in_use(start.state)[bins], kind="stable")]
        holes = start.state.room[bins][:, demand > 0] / (headroom * demand[demand > 0])
        is_open[bins[_just_enough(holes)] if holes.size else bins] = True
    return is_open


def _just_enough(holes: Floats) -> list[int]:
    """Rows that come to 1 in each column, and to little more in any."""
    queues = [list(np.flatnonzero(holes.argmax(axis=1) == n)[::-1]) for n in range(holes.shape[1])]
    chosen, lack, largest = list[int](), np.ones(holes.shape[1]), holes.max()
    while any(queues) and lack.max() > 0:
        if lack.max() <= largest:
            rest = np.array([row for queue in queues for row in queue])
            if len(ending := rest[(holes[rest] >= lack).all(axis=1)]):
                return [*chosen, int(ending[holes[ending].sum(axis=1).argmin()])]
        chosen.append(int(next(queues[n] for n in np.argsort(-lack) if queues[n]).pop()))
        lack -= holes[chosen[-1]]
    return chosen

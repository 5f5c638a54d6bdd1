"""Finds cheaper bins for the selected items: from the LP's choice, and then by trades."""

import numpy as np

from mkcp_engine.bounds.bin_costs import prove_costs
from mkcp_engine.core.arrays import Bools, Floats, Ints, offsets
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.costs.bins_in_use import cost_in_use, in_use
from mkcp_engine.problem.bin_index import build_index
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.start import put_if_taken
from mkcp_engine.relaxation.opening import OpeningProgram
from mkcp_engine.search.construction import place_first_fit
from mkcp_engine.search.repacking.overload import shift_all
from mkcp_engine.search.repacking.repacker import Repacker, loose_slots

_FREE = 1e-6  # of its cost, for a bin that stays open anyway: among those, cheap ones fill first


def worth(packing: Packing, costs: Floats) -> tuple[float, float]:
    """Its merit, less what its bins cost."""
    pinned, net = packing.merit
    return pinned, net - cost_in_use(costs, packing.state)


def cheapest(costs: Floats, *packings: Packing | None) -> Packing:
    """The first of those with the greatest worth."""
    return max(filter(None, packings), key=lambda packing: worth(packing, costs))


def tolls(packing: Packing) -> tuple[Floats, Floats]:
    """By bin: the disruptions and the costs of moving all its slots. Infinite if some must stay."""
    data, where, count = packing.problem.data, packing.state.where, len(packing.state.room)
    rules, slots = data.disruption, np.flatnonzero(where >= 0)
    is_home, bins = where[slots] == data.origin[slots], where[slots]
    is_choice = is_home & rules.settled[slots]
    costs = data.reassignment.move_costs[slots] * is_home
    costs += rules.charges[data.item[slots]] * is_choice
    costs[rules.fixed[slots]] = np.inf
    counts, totals = (
        np.bincount(bins, each, count).astype(np.float64) for each in (is_choice, costs)
    )
    return counts, totals


def round_loose(
    start: Packing,
    costs: Floats,
    effort: float,
    rng: np.random.Generator,
    deadline: Deadline,
    headroom: float | None = None,
) -> Packing | None:
    """Packs the loose slots into the bins that the LP opens. `effort` is for each slot.

    With a `headroom`, the bins are chosen in whole numbers, and not just rounded up.
    """
    loose, where = loose_slots(start), start.state.where
    is_held = np.bincount(where[(where >= 0) & ~loose], minlength=len(costs)) > 0
    choice = _choose(start, costs, costs * ~is_held, deadline, headroom) if loose.any() else None
    if not choice:
        return None
    is_open, preference = choice
    return _pack(start, loose, is_open | is_held, preference, effort, rng, deadline)


def evacuate(
    start: Packing, costs: Floats, effort: float, rng: np.random.Generator, deadline: Deadline
) -> Packing | None:
    """Empties whole bins, those first that save most for each disruption, within the budget.

    Room is found for all the bins that the LP closes, so that the holes are filled as they must be
    in the end. Slots only leave bins that close, so no move waits for another.
    """
    problem, data, where = start.problem, start.problem.data, start.state.where
    counts, moving = tolls(start)
    savings = np.maximum(0, costs - moving)
    if not (savings * counts).any() or not (choice := _choose(start, costs, savings, deadline)):
        return None
    is_open = choice[0] | in_use(start.state) & (savings == 0)
    leaving = (where >= 0) & ~is_open[where]
    if not (target := _pack(start, leaving, is_open, choice[1], effort, rng, deadline)):
        return None
    packing, slots = start.copy(), np.flatnonzero(leaving)
    slots = slots[np.argsort(where[slots], kind="stable")]
    first = offsets(np.bincount(where[slots], minlength=len(costs)))
    bins = np.flatnonzero((np.diff(first) > 0) & ~in_use(target.state))
    spare = problem.disruption.budget - int(start.state.disrupted[0])
    for bin_ in bins[np.argsort(-savings[bins] / (counts[bins] + 1e-9), kind="stable")].tolist():
        if counts[bin_] <= spare:
            own = slots[first[bin_] : first[bin_ + 1]]
            if put_if_taken(data, packing.state, own, target.state.where) == len(own):
                spare -= int(counts[bin_])
            else:
                shift_all(data, packing.state, own, where)
    packing = Packing.of(problem, packing.state.selected, packing.state.where)
    return None if data.spread.breach(slots, packing.state.where) else packing


def _choose(
    start: Packing,
    costs: Floats,
    savings: Floats,
    deadline: Deadline,
    headroom: float | None = None,
) -> tuple[Bools, Floats] | None:
    """The bins to open, and for the others a score. `savings` are what closing each would gain."""
    priced, where = np.maximum(savings, _FREE * costs), start.state.where
    program = OpeningProgram(start.problem, where >= 0, priced)
    if (opening := program.solve(deadline.share(0.5))) is None:
        return None
    margins = prove_costs(program.parts, opening, priced, len(where)).margins
    if headroom is None:
        return opening.shares > 1e-6, margins
    is_open = program.whole_bins(headroom, deadline.share(0.5))
    return None if is_open is None else (is_open, margins)


def _pack(
    start: Packing,
    leaving: Bools,
    is_open: Bools,
    preference: Floats,
    effort: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Packing | None:
    """What is still too much in the end goes to further bins, by first fit."""
    problem, slots = start.problem, np.flatnonzero(leaving)
    repacker = Repacker(packing := start.copy(), rng)
    if not repacker.begin(slots, is_open, deadline.at_least(0.05)) and deadline.passed:
        return None
    repacker.relieve(effort * len(slots), deadline)
    repacker.eject()
    rest: Ints = np.flatnonzero((packing.state.where == NO_BIN) & (start.state.where >= 0))
    order = np.lexsort((-preference, ~is_open, problem.bin_constraint))
    index = build_index(problem.data, packing.state, order)
    rest = rest[np.argsort(-repacker.sizes[rest], kind="stable")]
    if not place_first_fit(problem.data, packing.state, index, rest):
        return None
    return Packing.of(problem, packing.state.selected, packing.state.where)

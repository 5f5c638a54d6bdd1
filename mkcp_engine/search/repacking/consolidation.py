"""Finds cheaper bins for the selected items: from the LP's choice, and then by trades."""

import numpy as np

from mkcp_engine.bounds.bin_costs import prove_costs
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.costs.bins_in_use import cost_in_use
from mkcp_engine.problem.bin_index import build_index
from mkcp_engine.problem.packing import Packing
from mkcp_engine.relaxation.opening import OpeningProgram
from mkcp_engine.search.construction import place_first_fit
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
    choice = (
        choose_bins(start, costs, costs * ~is_held, deadline, headroom) if loose.any() else None
    )
    if not choice:
        return None
    is_open, preference = choice
    return _pack(start, loose, is_open | is_held, preference, effort, rng, deadline)


def choose_bins(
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
        return _choose_by_size(start, priced)
    margins = prove_costs(program.parts, opening, priced, len(where)).margins
    if headroom is None:
        return opening.shares > 1e-6, margins
    is_open = program.whole_bins(headroom, deadline.share(0.5))
    return None if is_open is None else (is_open, margins)


def _choose_by_size(start: Packing, costs: Floats) -> tuple[Bools, Floats]:
    """With no time for the LP: the most room for their cost first, until there is enough."""
    problem, capacities = start.problem, start.problem.data.capacities
    demand = problem.pooled(capacities - start.state.room)[problem.bin_constraint]
    shares = (
        capacities * ~problem.data.eligibility.closed[:, None] / np.where(demand, demand, np.inf)
    )
    preference, is_open = shares.sum(axis=1) / np.maximum(costs, 1e-200), np.zeros(len(costs), bool)
    for bins in map(problem.bins_of, range(problem.constraint_count)):
        bins = bins[np.argsort(-preference[bins], kind="stable")]
        before = np.cumsum(shares[bins], axis=0) - shares[bins]
        is_open[bins] = ((before < 1) & (shares[bins] > 0)).any(axis=1)
    return is_open, preference


def _pack(
    start: Packing,
    loose: Bools,
    is_open: Bools,
    preference: Floats,
    effort: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Packing | None:
    """What is still too much in the end goes to further bins, by first fit."""
    problem, slots = start.problem, np.flatnonzero(loose)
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

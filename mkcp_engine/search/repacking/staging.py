"""Emptying a bin over several solves, and what an item would have to pay for an idle one."""

import numpy as np

from mkcp_engine.core.arrays import Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.costs.bins_in_use import in_use
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.start import put_if_taken
from mkcp_engine.relaxation.bin_pools import groups_of
from mkcp_engine.search.repacking.closing import close_bins
from mkcp_engine.search.repacking.consolidation import worth

_MOST_PAIRS = 20_000_000  # of a slot and a kind of idle bin


def begin_closing(start: Packing, costs: Floats, deadline: Deadline) -> Packing | None:
    """None unless a larger budget would close another bin. If no one solve could do that, as much
    of it is done as the budget allows: what is left then pays all the better."""
    problem, data, rules = start.problem, start.problem.data, start.problem.disruption
    target = close_bins(start, costs, problem.item_count, deadline, most=1)
    added = int(target.state.disrupted[0] - start.state.disrupted[0])
    if target.state.disrupted[0] <= rules.budget:
        return None
    unlimited = rules._replace(budget=problem.item_count)
    if worth(target.under(unlimited), costs) <= worth(start, costs):
        return None
    dropped = start.state.selected & ~target.state.selected
    is_new = dropped & ~data.reassignment.running
    if added <= problem.later_budget and not is_new.any():
        return start
    # What has been dropped for this must not come back meanwhile.
    packing = start.keeping(~is_new)
    spare = max(0, rules.budget - int(packing.state.disrupted[0]))
    moved = np.flatnonzero((target.state.where >= 0) & (target.state.where != start.state.where))
    moved = moved[np.cumsum(rules.settled[moved]) <= spare]
    put_if_taken(data, packing.state, moved[packing.state.where[moved] >= 0], target.state.where)
    packing = Packing.of(problem, packing.state.selected, packing.state.where)
    for item in np.flatnonzero(dropped & packing.state.selected).tolist():
        if packing.state.disrupted[0] >= rules.budget:
            break
        smaller = packing.keeping(np.arange(len(dropped)) != item)
        packing = smaller if smaller.merit[0] >= packing.merit[0] else packing
    return packing if packing.merit[0] >= start.merit[0] else start


def prices_of_idle_bins(packing: Packing, costs: Floats) -> Floats:
    """By item: by how much it falls short of paying for an idle bin for each slot. NaN if there is
    none, or if it is selected."""
    problem, data, state = packing.problem, packing.problem.data, packing.state
    idle = np.flatnonzero(~in_use(state) & ~data.eligibility.closed)
    idle = idle[np.argsort(costs[idle], kind="stable")]
    kinds = problem.bin_constraint[idle], data.eligibility.bin_kind[idle], data.capacities[idle]
    idle = idle[np.sort(groups_of(np.column_stack(kinds))[1])]
    prices, rules = np.where(state.where < 0, np.inf, 0.0), data.eligibility
    for bin_ in idle[: _MOST_PAIRS // max(1, len(prices))].tolist():
        slots = problem.slots_of[problem.bin_constraint[bin_]]
        slots = slots[np.isinf(prices[slots])]
        fits = (data.weights[slots] <= data.capacities[bin_]).all(axis=1)
        prices[
            slots[fits & (rules.kinds_reached(np.array([bin_])) > 0)[rules.slot_kind[slots]]]
        ] = costs[bin_]
    shortfalls = problem.sum_by_item(prices) - state.gains
    shortfalls += data.bundles.by_head(data.bundles.by_group(shortfalls))
    is_known = np.isfinite(shortfalls) & (shortfalls > 0) & ~state.selected
    return np.where(is_known & ~data.rows.barred, shortfalls, np.nan)

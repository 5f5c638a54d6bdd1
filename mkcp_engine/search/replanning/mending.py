"""Makes the start valid, and so decides what it forces. Pinned items go last."""

import numpy as np

from mkcp_engine.core.arrays import Bools, Floats
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.state import NO_BIN
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.start import put_if_taken, settle
from mkcp_engine.search.construction import admit, by_density
from mkcp_engine.search.replanning.following import follow
from mkcp_engine.search.replanning.improvement import improve, insert_all, solve_parts
from mkcp_engine.sets.functions import Formula


def mend_start(problem: Problem, room_costs: Floats, deadline: Deadline) -> Packing:
    """Disrupts nothing by choice. The result's problem has the pins and the budget from here on."""
    data = problem.data
    standing = problem.standing
    packing = Packing.of(problem, standing, np.where(data.disruption.settled, data.origin, NO_BIN))
    if not (is_displaced := data.reassignment.running & ~standing).any():
        return packing
    displaced = by_density(packing, is_displaced, room_costs)
    holds_room = data.bundles.with_mates(
        (problem.sum_by_item(data.disruption.settled) > 0) & ~standing
    )
    order = np.lexsort((~holds_room[displaced], ~data.disruption.pinned[displaced]))
    admit(packing, displaced[order], Deadline())
    is_crowded_out = _crowded_out(problem)
    # A displaced pinned item stays free to move only if nothing has to give way.
    is_contested = is_crowded_out.any() or not packing.state.selected[data.disruption.pinned].all()
    fixes_pins = bool(is_contested and data.disruption.pinned[displaced].any())
    if fixes_pins:
        packing = _resettled(_with_pins(packing, room_costs, deadline), room_costs, True)
        is_crowded_out = _crowded_out(packing.problem)
    is_over_quota = _over_quota(packing.problem)
    if (is_crowded_out.any() or is_over_quota.any()) and problem.is_compiled:
        packing = _choose_leavers(packing, is_crowded_out, is_over_quota, room_costs, deadline)
        packing = _resettled(packing, room_costs, fixes_pins)
    return packing


def _crowded_out(problem: Problem) -> Bools:
    """The slots that must leave a bin in which they could stay if they were alone."""
    data = problem.data
    slots = np.flatnonzero(~problem.disruption.settled & (data.origin >= 0))
    bins = data.origin[slots]
    fits = (data.weights[slots] <= data.capacities[bins]).all(axis=1)
    crowded = np.zeros(len(data.item), np.bool_)
    crowded[slots] = fits & data.eligibility.may_stay[slots]
    return crowded


def _over_quota(problem: Problem) -> Bools:
    """The items of the quotas that do not hold all that runs."""
    if (quotas := problem.instance.quotas) is None:
        return np.zeros(problem.item_count, np.bool_)
    is_over = quotas.members @ (problem.reassignment.running * 1.0) > quotas.limits
    return problem.data.bundles.with_mates(np.asarray(quotas.members.T @ (is_over * 1.0) > 0))


def _with_pins(packing: Packing, room_costs: Floats, deadline: Deadline) -> Packing:
    """Only the pinned items of the result are sure to fit. They make way for no other item, but
    for those under a floor."""
    original, rules = packing.problem, packing.problem.disruption
    if (shielded := original.shielded & packing.state.selected).any():
        fixed = rules.fixed | shielded[rules.item]
        packing = packing.under(rules._replace(pinned=rules.pinned | shielded, fixed=fixed))
    problem, data = packing.problem, packing.problem.data
    if problem.is_compiled:
        waiting = by_density(packing, data.disruption.pinned & ~packing.state.selected, room_costs)
        insert_all(packing, waiting, problem.item_count, deadline.share(0.5))
    pins = packing.keeping(data.disruption.pinned)
    if problem.is_compiled and (data.disruption.pinned & ~pins.state.selected).any():
        pins = _most_pins(pins, deadline.share(0.5))
    pins = pins.under(
        data.disruption._replace(
            fixed=np.zeros_like(data.disruption.fixed), budget=problem.item_count
        )
    )
    while True:  # Each slot that goes home may make room, and stays there.
        admit(
            pins,
            by_density(pins, data.disruption.pinned & ~pins.state.selected, room_costs),
            Deadline(),
        )
        if not put_if_taken(data, pins.state, np.flatnonzero(pins.state.where >= 0), data.origin):
            break
    selected = np.where(data.disruption.pinned, pins.state.selected, packing.state.selected)
    where = np.where(data.disruption.pinned[data.item], pins.state.where, packing.state.where)
    return Packing.of(original, selected, where)


def _most_pins(pins: Packing, deadline: Deadline) -> Packing:
    """In small parts, as many pinned items as can be, and among those the most valuable."""
    problem, data = pins.problem, pins.problem.data
    values = np.abs(problem.first_gains) * data.disruption.pinned
    objective = Formula(1 + values / (2 * values.sum() or 1.0))
    counting = problem.with_objective(objective, problem.instance.side).without_start()
    counting = counting.under(counting.disruption._replace(fixed=data.disruption.fixed))
    counted = Packing.of(counting, pins.state.selected, pins.state.where)
    solve_parts(counted, data.disruption.pinned & ~data.disruption.protected, deadline)
    return Packing.of(problem, counted.state.selected, counted.state.where)


def _choose_leavers(
    packing: Packing,
    is_crowded_out: Bools,
    is_over_quota: Bools,
    room_costs: Floats,
    deadline: Deadline,
) -> Packing:
    """Any item of an overfull bin or quota may be the one to go, unless a pin, a floor or its
    priority puts it after those that were found."""
    problem, data = packing.problem, packing.problem.data
    rules, start, priorities = data.disruption, problem.instance.start, problem.instance.priorities
    may_go = ~rules.pinned & ~problem.shielded
    if priorities is not None:
        is_out = (problem.sum_by_item(is_crowded_out) > 0) | is_over_quota & ~rules.protected
        may_go &= priorities == priorities[is_out & data.reassignment.running].min(
            initial=priorities.max()
        )
    is_open = np.isin(data.origin, data.origin[is_crowded_out]) & may_go[data.item]
    protected = rules.protected & (problem.sum_by_item(is_open) == 0) & ~(is_over_quota & may_go)
    rules = rules._replace(settled=rules.settled & ~is_open, budget=0)
    trial = packing.under(
        rules.protecting(protected, data.bundles, start.floors if start else None)
    )
    improve(trial, data.reassignment.running, room_costs, deadline)
    return trial


def _resettled(model: Packing, room_costs: Floats, fixes_pins: bool) -> Packing:
    """What leaves its bin in the model, and could not have stayed, counts as forced."""
    problem, state = model.problem, model.state
    rules = settle(problem.instance, problem.data, state, fixes_pins)
    base = model.under(rules._replace(budget=0))
    packing, _ = follow(base, state.selected, state.where, 0, room_costs)
    left_out = problem.reassignment.running & ~rules.pinned & ~packing.state.selected
    admit(packing, by_density(packing, left_out, room_costs), Deadline())
    return packing.under(rules)

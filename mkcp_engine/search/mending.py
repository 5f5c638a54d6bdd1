"""Makes the start valid, and so decides what it forces. Pinned items go last."""

import numpy as np

from mkcp_engine.model.admission import admit
from mkcp_engine.model.arrays import Bools, Floats
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.instance import NO_BIN
from mkcp_engine.model.objectives import Formula
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.problem import Problem
from mkcp_engine.model.terms import build_terms, free_terms
from mkcp_engine.search.following import by_density, follow, reserve
from mkcp_engine.search.improvement import improve, insert_all, solve_parts


def mend_start(problem: Problem, room_costs: Floats, deadline: Deadline) -> Packing:
    """Disrupts nothing by choice. The result's problem has the terms for all further search."""
    space, terms = problem.space, problem.terms
    packing = Packing.of(problem, terms.protected, np.where(terms.settled, space.origin, NO_BIN))
    displaced = np.flatnonzero((terms.evict_costs > 0) & ~terms.protected)
    if not len(displaced):
        return packing
    holds_no_room = problem.sum_by_item(terms.settled)[displaced] == 0
    densities = packing.densities(room_costs)[displaced]
    order = np.lexsort((-densities, holds_no_room, ~terms.pinned[displaced]))
    admit(packing, displaced[order], Deadline())
    is_crowded_out = _crowded_out(problem)
    # A displaced pinned item stays free to move only if nothing has to give way.
    is_contested = is_crowded_out.any() or not packing.state.selected[terms.pinned].all()
    fixes_pins = bool(is_contested and terms.pinned[displaced].any())
    if fixes_pins:
        packing = _on_its_own_terms(_with_pins(packing, room_costs, deadline), room_costs, True)
        is_crowded_out = _crowded_out(packing.problem)
    if is_crowded_out.any() and problem.is_compiled:
        packing = _choose_leavers(packing, is_crowded_out, room_costs, deadline)
        packing = _on_its_own_terms(packing, room_costs, fixes_pins)
    return packing


def _crowded_out(problem: Problem) -> Bools:
    """The slots that must leave a bin in which they could stay if they were alone."""
    space = problem.space
    slots = np.flatnonzero(~problem.terms.settled & (space.origin >= 0))
    bins = space.origin[slots]
    fits = (space.weights[slots] <= space.capacities[bins]).all(axis=1)
    crowded = np.zeros(len(space.item), np.bool_)
    crowded[slots] = fits & space.allowed[space.kind_row[slots] + space.bin_kind[bins]]
    return crowded


def _with_pins(packing: Packing, room_costs: Floats, deadline: Deadline) -> Packing:
    """Only the pinned items of the result are sure to fit. They make way for no other item."""
    problem, space, terms = packing.problem, packing.problem.space, packing.problem.terms
    if problem.is_compiled:
        waiting = by_density(packing, terms.pinned & ~packing.state.selected, room_costs)
        insert_all(packing, waiting, problem.item_count, deadline.share(0.5))
    pins = packing.keeping(terms.pinned)
    if problem.is_compiled and (terms.pinned & ~pins.state.selected).any():
        pins = _most_pins(pins, deadline.share(0.5))
    pins = pins.on(terms._replace(fixed=np.zeros_like(terms.fixed), budget=problem.item_count))
    while True:  # Each slot that goes home may make room, and stays there.
        admit(pins, by_density(pins, terms.pinned & ~pins.state.selected, room_costs), Deadline())
        if not reserve(pins, np.flatnonzero(pins.state.where >= 0), space.origin):
            break
    selected = np.where(terms.pinned, pins.state.selected, packing.state.selected)
    where = np.where(terms.pinned[space.item], pins.state.where, packing.state.where)
    return Packing.of(problem, selected, where)


def _most_pins(pins: Packing, deadline: Deadline) -> Packing:
    """In small parts, as many pinned items as can be, and among those the most valuable."""
    problem, terms = pins.problem, pins.problem.terms
    values = np.abs(problem.first_gains) * terms.pinned
    counting = problem.with_worth(
        Formula(1 + values / (2 * values.sum() or 1.0)), problem.instance._side
    ).on(free_terms(problem.space)._replace(fixed=terms.fixed))
    counted = Packing.of(counting, pins.state.selected, pins.state.where)
    solve_parts(counted, terms.pinned & ~terms.protected, deadline)
    return Packing.of(problem, counted.state.selected, counted.state.where)


def _choose_leavers(
    packing: Packing, is_crowded_out: Bools, room_costs: Floats, deadline: Deadline
) -> Packing:
    """Any unpinned item of an overfull bin may be the one to go."""
    problem, space, terms = packing.problem, packing.problem.space, packing.problem.terms
    is_open = np.isin(space.origin, space.origin[is_crowded_out]) & ~terms.pinned[space.item]
    protected = terms.protected & (problem.sum_by_item(is_open) == 0)
    settled = terms.settled & ~is_open
    trial = packing.on(terms._replace(settled=settled, protected=protected, budget=0))
    improve(trial, terms.evict_costs > 0, room_costs, deadline)
    return trial


def _on_its_own_terms(model: Packing, room_costs: Floats, fixes_pins: bool) -> Packing:
    """What leaves its bin in the model, and could not have stayed, counts as forced."""
    problem, (selected, where) = model.problem, (model.state.selected, model.state.where)
    terms = build_terms(problem.instance, problem.space, (selected, where), fixes_pins)
    packing, _ = follow(model.on(terms._replace(budget=0)), selected, where, 0, room_costs)
    left_out = (terms.evict_costs > 0) & ~terms.pinned & ~packing.state.selected
    admit(packing, by_density(packing, left_out, room_costs), Deadline())
    return packing.on(terms)

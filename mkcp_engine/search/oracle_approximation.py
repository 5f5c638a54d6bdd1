"""Polish for what cannot be compiled: a user's oracles, and graphic matroids.

Each round anneals a stand-in that can be compiled. A matroid becomes a partition whose choices
are all independent in it, and a value oracle becomes the current gains of a few random items.
"""

from dataclasses import replace

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.annealing.cooling import Schedule, cool
from mkcp_engine.search.construction import admit
from mkcp_engine.search.incumbent import Incumbent
from mkcp_engine.sets.functions import Formula, SetFunction
from mkcp_engine.sets.systems import GroupSystem, IndependenceSystem, Rows

_MOST_ENTRANTS = 400
_MOVES_AN_ENTRANT = 300
_ITEMS_A_STALL = 4
_KICK = 4


def polish_by_approximation(
    incumbent: Incumbent,
    dual: DualBound,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> None:
    problem = incumbent.packing.problem
    is_formula = isinstance(problem.instance.objective, Formula)
    room_costs = problem.sum_by_item(dual.slot_costs)
    gains, reach = problem.instance.objective.gains(incumbent.packing.state.selected), 16.0
    current, stalls = incumbent.packing, 0
    while iterations > 0 and not (incumbent.is_good_enough or deadline.passed):
        if stalls > len(gains) / _ITEMS_A_STALL:
            current, stalls = _kicked(incumbent.packing, rng, deadline), 0
        count = _MOST_ENTRANTS if is_formula else round(reach)
        selected = current.state.selected
        noise = rng.normal(0, rng.choice([0.02, 0.1, 0.5]) * np.abs(gains).mean(), len(gains))
        order = np.argsort(room_costs - gains + noise)
        entrants = order[(dual.fits & ~selected)[order]][:count]
        holders = order[selected[order]]
        in_play = np.concatenate([entrants, holders[-count:]])
        gains[in_play] = problem.instance.objective.gains_of(selected, in_play)
        stand_in = problem.with_objective(
            _objective(problem.instance.objective, selected, in_play, gains),
            _side_constraint(problem.instance.side, holders, entrants, deadline),
        )
        surplus = np.where(selected, np.inf, -np.inf)
        surplus[in_play] = (gains - room_costs)[in_play]
        guide = replace(dual, surplus=surplus, fits=np.isfinite(surplus))
        moves = _MOVES_AN_ENTRANT * max(16, len(entrants))
        schedule = Schedule(
            temperature=float(np.exp(rng.uniform(-6.5, -3))), core=len(in_play) / len(gains)
        )
        start = Packing.of(stand_in, selected, current.state.where)
        cooled = cool(start, guide, schedule, moves, rng, deadline)
        found = Packing.of(problem, cooled.packing.state.selected, cooled.packing.state.where)
        is_better = found.merit > current.merit
        current, stalls = (found, 0) if is_better else (current, stalls + 1)
        incumbent.was_held_back |= cooled.was_held_back
        if is_better and incumbent.offer(found):
            incumbent.report("polish")
        # Gains that were each right can be wrong together, and then fewer items should be in play.
        was_misled = not is_better and cooled.packing.merit > start.merit
        reach = float(np.clip(reach * (0.6 if was_misled else 1.3), 1, _MOST_ENTRANTS))
        iterations -= moves
    incumbent.report("polish")


def _kicked(best: Packing, rng: np.random.Generator, deadline: Deadline) -> Packing:
    """Leaves a local optimum: a few random items go, and a few others come in if they can."""
    selected, count = best.state.selected, rng.geometric(1 / _KICK)
    spared = selected.copy()
    spared[
        rng.permutation(np.flatnonzero(selected & ~best.problem.disruption.protected))[:count]
    ] = False
    kicked = best.keeping(spared)
    admit(kicked, rng.permutation(np.flatnonzero(~selected))[:count], deadline)
    return kicked


def _objective(
    objective: SetFunction, selected: Bools, in_play: Ints, gains: Floats
) -> SetFunction:
    if isinstance(objective, Formula):
        return objective
    profits = np.where(selected, 2 * np.abs(gains).max(), 0.0)
    profits[in_play] = gains[in_play]
    return Formula(profits)


def _side_constraint(
    side: IndependenceSystem, holders: Ints, entrants: Ints, deadline: Deadline
) -> IndependenceSystem:
    count = side.item_count
    others = np.setdiff1d(np.arange(count), np.concatenate([holders, entrants]))
    parts = [side.rows, Rows.of([others], [0], count)]
    parts += [_flag_partition(each, holders, entrants, deadline) for each in side.implicit]
    members, limits = Rows.joined(parts)
    return GroupSystem(members, limits)


def _flag_partition(
    matroid: IndependenceSystem, holders: Ints, entrants: Ints, deadline: Deadline
) -> Rows:
    """Extend the holders to a basis, and class each other entrant with the last item of the basis
    that it depends on. One item from each class is then independent, as a triangular matrix is."""
    builder = matroid.builder()
    builder.replace([], holders.tolist())
    basis = [*holders.tolist(), *builder.take(entrants.tolist())]
    classes = {item: [item] for item in basis}
    barred: list[int] = []
    places = {item: place for place, item in enumerate(basis)}
    for item in entrants.tolist():
        if item not in places:
            circuit = [] if deadline.passed else list(builder.blockers(item, builder.items))
            (classes[max(circuit, key=places.__getitem__)] if circuit else barred).append(item)
    return Rows.of([barred, *classes.values()], [0] + [1] * len(classes), matroid.item_count)

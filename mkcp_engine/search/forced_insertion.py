"""Forced insertion: put the best waiting items in regardless, then move others to make room.

Filling each hole with whatever fits it leaves large, valuable items waiting for good, and no
single move gets one in.
"""

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.core.workers import Workers
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.annealing.cooling import Schedule, cool
from mkcp_engine.search.construction import admit
from mkcp_engine.search.incumbent import Incumbent, SearchResult

_MOST_BINS_SCANNED = 5e6
_SHARES = (0.6, 0.8)  # Of the free room, one for each thread. The last of it cannot be gathered.
_MOVE_MARKUP = 1.03
_MOVES_A_SLOT = 100
_SCHEDULE = Schedule(temperature=0.001, penalty=2.0, fixed_share=0.5, adaptation=0.0)


def suits_forced_insertion(packing: Packing) -> bool:
    """Items must be several to a bin, so that moving a few of them makes room."""
    problem = packing.problem
    has_choice = len(problem.data.capacities) > problem.constraint_count
    is_open = problem.is_plain and problem.is_compiled and problem.disruption.budget > 0
    is_open = is_open and not (problem.is_ruled or problem.disruption.guarded.any())
    return is_open and has_choice and packing.is_mostly_running and packing.slots_a_bin >= 3


def make_room(
    incumbent: Incumbent,
    dual: DualBound,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
    workers: Workers,
) -> None:
    moves = int(min(iterations, _MOVES_A_SLOT * len(incumbent.packing.state.where)))
    runs = [
        workers.submit(_force_and_cool, incumbent.packing, dual, share, moves, own, until)
        for share, own, until in zip(
            _SHARES,
            rng.spawn(2),
            (deadline.share(min(1, workers.count / 2)), deadline),
            strict=True,
        )
        if moves
    ]
    for run in runs:
        incumbent.consider(run.result())


def _force_and_cool(
    best: Packing,
    dual: DualBound,
    share: float,
    moves: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> SearchResult:
    problem = best.problem
    running = best.keeping(problem.reassignment.running)
    spare = problem.disruption.budget - int(running.state.disrupted[0])
    leaving, entering = _fluid_exchange(running, dual, spare // 4, share)
    packing = running.keeping(~np.isin(np.arange(problem.item_count), leaving))
    admit(packing, entering, deadline)
    most = min(spare // 3, int(_MOST_BINS_SCANNED // len(problem.data.capacities)))
    waiting = entering[~packing.state.selected[entering]][:most]
    start = force_in(packing, waiting, dual.prices, deadline)
    return cool(start, dual, _SCHEDULE, moves, rng, deadline)


def force_in(packing: Packing, items: Ints, prices: Floats, deadline: Deadline) -> Packing:
    """Each slot goes where there is most room, enough or not, if the rules allow it anywhere."""
    problem, data = packing.problem, packing.problem.data
    state = packing.copy().state
    selected, where, room = state.selected, state.where, state.room
    for item in items.tolist():
        if deadline.passed:
            break
        slots = range(data.first_slot[item], data.first_slot[item + 1])
        choices = [problem.bins_open_to(slot, data.capacities, where) for slot in slots]
        selected[item] = all(len(bins) for bins in choices)
        for slot, bins in zip(slots, choices, strict=True) if selected[item] else ():
            left = (room[bins] - data.weights[slot]) * prices[data.constraint[slot]]
            overload = np.minimum(left, 0).sum(axis=1)
            where[slot] = bins[(overload + 1e-3 * left.sum(axis=1)).argmax()]
            room[where[slot]] -= data.weights[slot]
    return Packing.of(problem, selected, where)


def _fluid_exchange(
    running: Packing, dual: DualBound, most_leaving: int, share: float
) -> tuple[Ints, Ints]:
    """If room were fluid: which running items would go, and which waiting ones would come."""
    problem, data = running.problem, running.problem.data
    costs = problem.room_costs(problem.cost_of_slots(dual.prices))
    densities = running.densities(costs)
    waiting = np.flatnonzero(dual.fits & ~data.reassignment.running)
    waiting = waiting[np.argsort(-densities[waiting], kind="stable")]
    movable = np.flatnonzero(running.state.selected & ~data.disruption.pinned)
    movable = movable[np.argsort(densities[movable], kind="stable")][:most_leaving]
    free = float((problem.pooled(running.state.room) * dual.prices).sum())
    wanted, offered = np.cumsum(costs[waiting]), free + np.cumsum(costs[movable])
    bidders = np.append(densities[waiting], 0.0)[np.searchsorted(wanted, offered)]
    leaving = movable[bidders > _MOVE_MARKUP * densities[movable]]
    entering = waiting[wanted <= share * (free + costs[leaving].sum())]
    return leaving, entering

"""For a running fleet: put the best waiting items in regardless, then move others to make room.

Filling each hole with whatever fits it leaves large, valuable items waiting for good, and no
single move gets one in.
"""

from concurrent.futures import Executor

import numpy as np

from mkcp_engine.model.admission import admit
from mkcp_engine.model.arrays import Floats, Ints
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.packing import Packing
from mkcp_engine.relaxation.appraisal import Appraisal
from mkcp_engine.search.annealing import Schedule, cool
from mkcp_engine.search.incumbent import Finding, Incumbent

_MOST_BINS_SCANNED = 5e6
_SHARES = (0.6, 0.8)  # Of the free room, one for each thread. The last of it cannot be gathered.
_MOVE_MARKUP = 1.03
_MOVES_A_SLOT = 100
_SCHEDULE = Schedule(heat=0.001, fine=2.0, holding=0.5, pressing=0.0)


def suits_cramming(packing: Packing) -> bool:
    """Items must be several to a bin, so that moving a few of them makes room."""
    problem = packing.problem
    has_choice = len(problem.space.capacities) > problem.constraint_count
    is_open = problem.worth.is_plain and problem.is_compiled and problem.terms.budget > 0
    return is_open and has_choice and packing.is_mostly_running and packing.slots_a_bin >= 3


def make_room(
    incumbent: Incumbent,
    appraisal: Appraisal,
    iterations: float,
    rng: np.random.Generator,
    deadline: Deadline,
    helper: Executor,
) -> None:
    moves = int(min(iterations, _MOVES_A_SLOT * len(incumbent.packing.state.where)))
    runs = [
        helper.submit(_cram_and_cool, incumbent.packing, appraisal, share, moves, own, deadline)
        for share, own in zip(_SHARES, rng.spawn(2), strict=True)
        if moves
    ]
    for run in runs:
        incumbent.consider(run.result())


def _cram_and_cool(
    best: Packing,
    appraisal: Appraisal,
    share: float,
    moves: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Finding:
    problem = best.problem
    running = best.keeping(problem.terms.evict_costs > 0)
    spare = problem.terms.budget - int(running.state.disrupted[0])
    leaving, entering = _exchange(running, appraisal, spare // 4, share)
    packing = running.keeping(~np.isin(np.arange(problem.item_count), leaving))
    admit(packing, entering, deadline)
    most = min(spare // 3, int(_MOST_BINS_SCANNED // len(problem.space.capacities)))
    waiting = entering[~packing.state.selected[entering]][:most]
    start = crammed(packing, waiting, appraisal.prices, deadline)
    return cool(start, appraisal, _SCHEDULE, moves, rng, deadline)


def crammed(packing: Packing, items: Ints, prices: Floats, deadline: Deadline) -> Packing:
    """Each slot goes where there is most room, enough or not, if the rules allow it anywhere."""
    problem, space = packing.problem, packing.problem.space
    state = packing.copy().state
    selected, where, room = state.selected, state.where, state.room
    for item in items.tolist():
        if deadline.passed:
            break
        slots = range(space.first_slot[item], space.first_slot[item + 1])
        choices = [problem.bins_open_to(slot, space.capacities, where) for slot in slots]
        selected[item] = all(len(bins) for bins in choices)
        for slot, bins in zip(slots, choices, strict=True) if selected[item] else ():
            left = (room[bins] - space.weights[slot]) * prices[space.constraint[slot]]
            overload = np.minimum(left, 0).sum(axis=1)
            where[slot] = bins[(overload + 1e-3 * left.sum(axis=1)).argmax()]
            room[where[slot]] -= space.weights[slot]
    return Packing.of(problem, selected, where)


def _exchange(
    running: Packing, appraisal: Appraisal, most_leaving: int, share: float
) -> tuple[Ints, Ints]:
    """If room were fluid: which running items would go, and which waiting ones would come."""
    problem, terms = running.problem, running.problem.terms
    costs = problem.room_costs(problem.cost_of_slots(appraisal.prices))
    densities = running.densities(costs)
    waiting = np.flatnonzero(appraisal.fits & (terms.evict_costs == 0))
    waiting = waiting[np.argsort(-densities[waiting], kind="stable")]
    movable = np.flatnonzero(running.state.selected & ~terms.pinned)
    movable = movable[np.argsort(densities[movable], kind="stable")][:most_leaving]
    free = float((problem.pooled(running.state.room) * appraisal.prices).sum())
    wanted, offered = np.cumsum(costs[waiting]), free + np.cumsum(costs[movable])
    bidders = np.append(densities[waiting], 0.0)[np.searchsorted(wanted, offered)]
    leaving = movable[bidders > _MOVE_MARKUP * densities[movable]]
    entering = waiting[wanted <= share * (free + costs[leaving].sum())]
    return leaving, entering

"""Simulated annealing in which bins may be overloaded, for a fine that rises as it cools."""

import time
from dataclasses import dataclass, replace

import numpy as np

from mkcp_engine.model.admission import fill
from mkcp_engine.model.deadline import Deadline
from mkcp_engine.model.packing import Packing, best_of
from mkcp_engine.relaxation.appraisal import Appraisal
from mkcp_engine.search.guide import build_guide
from mkcp_engine.search.incumbent import Finding
from mkcp_engine.search.sweep import shed_overload, sweep
from mkcp_engine.search.walk import BEST_SCORE, REFUSED, Heat, begin_walk

MOVES_A_SECOND = 1e7  # Roughly: it turns an effort into a number of moves.
_STEPS = 100
_MOST_MOVES_A_STEP = 50_000  # Some milliseconds, so that the clock is read often.
_FILL_SECONDS = 0.05
_QUENCH = 0.2  # The last part of a cooling, in which the overload is squeezed out.


@dataclass(frozen=True)
class Schedule:
    heat: float = 0.003
    """The first temperature, as a share of the mean gain of a selected item."""
    cooling: float = 5.0
    """By how much the temperature falls."""
    fine: float = 1.0
    """The first fine for overload, in multiples of its price."""
    rent: float = 0.6
    """Charging items for their room at first makes it cheap to add and drop them."""
    waiver: float = 1.0
    """The share of the rent that is waived by the end."""
    pressing: float = 0.1
    """How fast the fines of a bin that stays overloaded rise."""
    holding: float = 0.0
    """For this first part of the cooling, only bins change, not the selection."""
    core: float = 0.12
    """The share of items between which most exchanges are made."""

    def at(self, progress: float, scale: float, fee: float) -> Heat:
        cooled = min(1.0, progress / (1 - _QUENCH))
        quenched = max(0.0, 1 - (1 - progress) / _QUENCH)
        return Heat(
            temperature=float(scale * self.heat / self.cooling**cooled),
            fine=float(self.fine * 2**cooled * 50**quenched),
            rent=float(self.rent * (1 - cooled * self.waiver)),
            fee=float(fee),
            pressing=self.pressing,
            is_holding=progress < self.holding,
        )

    def varied(self, rng: np.random.Generator, boldness: float) -> "Schedule":
        """A random neighbour. No one schedule suits all problems."""
        heat, fine, core = np.exp(boldness * rng.normal(0, [0.7, 0.4, 0.5]))
        return replace(
            self,
            heat=float(np.clip(self.heat * heat, 1e-4, 0.5)),
            fine=float(np.clip(self.fine * fine, 0.4, 16)),
            rent=float(np.clip(self.rent + boldness * rng.normal(0, 0.12), 0, 0.95)),
            core=float(np.clip(self.core * core, 0.05, 1)),
        )


@dataclass(frozen=True)
class Cooled(Finding):
    packing: Packing


def cool(
    start: Packing,
    appraisal: Appraisal,
    schedule: Schedule,
    moves: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Cooled:
    """One cooling, over so many moves or until the deadline, whichever is shorter."""
    problem, packing, entered = start.problem, start.copy(), time.monotonic()
    arrays = problem.space, problem.worth, problem.terms, packing.state
    guide, walk = build_guide(packing, appraisal, schedule.core), begin_walk(packing, rng)
    gains = packing.state.gains[packing.state.selected]
    scale = float(np.abs(gains if gains.any() else problem.first_gains).mean())
    began = time.monotonic()
    seconds = deadline.remaining - (began - entered)  # The ending costs about as much as the guide.
    step, done, fee = max(1, min(_MOST_MOVES_A_STEP, moves // _STEPS)), 0, 0.0
    while seconds > 0 and not deadline.passed:
        if (progress := max(done / moves, (time.monotonic() - began) / seconds)) >= 1:
            break
        refused = walk.counts[REFUSED]
        sweep(*arrays, guide, walk, schedule.at(progress, scale, fee), step)
        # A fee on disruption keeps a tight budget for the changes that gain most.
        fee = 1.2 * fee + 1e-4 * scale if walk.counts[REFUSED] > refused else 0.9 * fee
        fee, done = min(fee, scale), done + step
    shed_overload(*arrays, guide, walk)
    fill(packing, problem.room_costs(appraisal.slot_costs), deadline.at_least(_FILL_SECONDS))
    if walk.scores[BEST_SCORE] > -np.inf:
        packing = best_of(Packing.of(problem, walk.best_selected, walk.best_where), packing)
    return Cooled(packing, was_held_back=bool(walk.counts[REFUSED]))

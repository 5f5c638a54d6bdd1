"""Simulated annealing in which bins may be overloaded, for a penalty that rises as it cools."""

import time
from dataclasses import dataclass, replace

import numpy as np

from mkcp_engine.bounds.dual_bound import DualBound
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.downtime import with_ranks
from mkcp_engine.problem.packing import Packing, best_of
from mkcp_engine.search.annealing.guide import build_guide
from mkcp_engine.search.annealing.loop import anneal, shed_overload
from mkcp_engine.search.construction import fill
from mkcp_engine.search.incumbent import SearchResult
from mkcp_engine.search.moves.search_state import BEST_SCORE, REFUSED, Level, begin_search

MOVES_A_SECOND = 1e7  # Roughly: it turns an effort into a number of moves.
_STEPS, _FEWEST_STEPS = 100, 25
_LEAST_MOVES_A_STEP = 10_000  # Calling a kernel takes as long as some hundreds of moves.
_MOST_MOVES_A_STEP = 50_000  # Some milliseconds, so that the clock is read often.
_FILL_SECONDS = 0.05
_QUENCH = 0.2  # The last part of a cooling, in which the overload is squeezed out.


@dataclass(frozen=True)
class Schedule:
    temperature: float = 0.003
    """The first temperature, as a share of the mean gain of a selected item."""
    cooling: float = 5.0
    """By how much the temperature falls."""
    penalty: float = 1.0
    """The first penalty for overload, in multiples of its price."""
    room_charge: float = 0.6
    """Charging items for their room at first makes it cheap to add and drop them."""
    charge_decay: float = 1.0
    """The share of that charge that is gone by the end."""
    adaptation: float = 0.1
    """How fast the penalty of a bin that stays overloaded rises."""
    fixed_share: float = 0.0
    """For this first part of the cooling, only bins change, not the selection."""
    core: float = 0.12
    """The share of items between which most exchanges are made."""

    def at(self, progress: float, scale: float, disruption_charge: float) -> Level:
        cooled = min(1.0, progress / (1 - _QUENCH))
        quenched = max(0.0, 1 - (1 - progress) / _QUENCH)
        return Level(
            temperature=float(scale * self.temperature / self.cooling**cooled),
            penalty=float(self.penalty * 2**cooled * 50**quenched),
            room_charge=float(self.room_charge * (1 - cooled * self.charge_decay)),
            disruption_charge=float(disruption_charge),
            adaptation=self.adaptation,
            keeps_selection=progress < self.fixed_share,
        )

    def varied(self, rng: np.random.Generator, boldness: float) -> "Schedule":
        """A random neighbour. No one schedule suits all problems."""
        temperature, penalty, core = np.exp(boldness * rng.normal(0, [0.7, 0.4, 0.5]))
        return replace(
            self,
            temperature=float(np.clip(self.temperature * temperature, 1e-4, 0.5)),
            penalty=float(np.clip(self.penalty * penalty, 0.4, 16)),
            room_charge=float(np.clip(self.room_charge + boldness * rng.normal(0, 0.12), 0, 0.95)),
            core=float(np.clip(self.core * core, 0.05, 1)),
        )


@dataclass(frozen=True)
class Cooled(SearchResult):
    packing: Packing


def cool(
    start: Packing,
    dual: DualBound,
    schedule: Schedule,
    moves: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Cooled:
    """One cooling, over so many moves or until the deadline, whichever is shorter."""
    problem, packing, entered = start.problem, start.copy(), time.monotonic()
    arrays = with_ranks(problem.data, packing.state.where, rng), packing.state
    guide, search = build_guide(packing, dual, schedule.core), begin_search(packing, rng)
    gains = packing.state.gains[packing.state.selected]
    scale = float(np.abs(gains if gains.any() else problem.first_gains).mean())
    began = time.monotonic()
    seconds = deadline.remaining - (began - entered)  # The ending costs about as much as the guide.
    step = max(1, moves // _STEPS, min(_LEAST_MOVES_A_STEP, moves // _FEWEST_STEPS))
    step, done, disruption_charge = min(_MOST_MOVES_A_STEP, step), 0, 0.0
    while seconds > 0 and not deadline.passed:
        if (progress := max(done / moves, (time.monotonic() - began) / seconds)) >= 1:
            break
        refused = search.counts[REFUSED]
        anneal(*arrays, guide, search, schedule.at(progress, scale, disruption_charge), step)
        # A charge on disruption keeps a tight budget for the changes that gain most.
        disruption_charge = (
            1.2 * disruption_charge + 1e-4 * scale
            if search.counts[REFUSED] > refused
            else 0.9 * disruption_charge
        )
        disruption_charge, done = min(disruption_charge, scale), done + step
    shed_overload(*arrays, guide, search)
    fill(packing, problem.room_costs(dual.slot_costs), deadline.at_least(_FILL_SECONDS))
    if search.scores[BEST_SCORE] > -np.inf:
        packing = best_of(Packing.of(problem, search.best_selected, search.best_where), packing)
    return Cooled(packing, was_held_back=bool(search.counts[REFUSED]))

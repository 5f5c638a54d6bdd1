"""What the annealing keeps beside the packing, and the bookkeeping that all moves share."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.constraints.eligibility import is_narrow, reach_of
from mkcp_engine.core.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.core.compiled import RandomState, below, new_random_state, step
from mkcp_engine.core.kd_trees import KdTrees
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import State
from mkcp_engine.problem.data import ProblemData
from mkcp_engine.problem.packing import Packing

ROOMY_BINS = 16
OVERLOADED, REFUSED, LOGGED = range(3)  # places in `counts`
SCORE, BEST_SCORE, GAIN, ROOM, OVERLOAD = range(5)  # places in `scores`
_TOLERANCES = 1024


class Mix(NamedTuple):
    """How often each sort of move is tried, in percent. The results are not sensitive to these."""

    transfer: int = 55  # of all moves: relocate or swap; the others change the selection
    urgent_transfer: int = 35  # of transfers: out of an overloaded bin
    double_transfer: int = 25  # two slots leave
    blind_transfer: int = 8  # to a roomy or random bin; half of these are relocations
    lighter_swap: int = 35  # with several resources: only shed the overload, fill no room
    urgent_exchange: int = 10  # of the others: out of an overloaded bin
    one_sided: int = 20  # insert or remove
    blind_replace: int = 25  # by any item of the core


@by_reference
class Guide(NamedTuple):
    """Where moves look. It is fixed for one cooling."""

    core: Ints  # the items that it is a close call to select
    core_tree: KdTrees
    core_axes: Ints  # by constraint and resource: an axis of `core_tree`, or −1
    slot_trees: KdTrees  # one for each constraint
    prices: Floats  # by constraint and resource, none of them zero
    room_costs: Floats  # by item
    mix: Mix


class Level(NamedTuple):
    """One step of a cooling."""

    temperature: float
    penalty: float  # for a unit of overload, in multiples of its price
    room_charge: float  # the share of its room's price that a selected item is charged
    disruption_charge: float  # for each disrupted item
    adaptation: float  # how fast the weight of a bin that stays overloaded rises
    keeps_selection: bool


@by_reference
class SearchState(NamedTuple):
    random: RandomState
    tolerances: Floats  # quantiles of the loss that is accepted at temperature 1
    overloaded: Indices  # a list of bins
    overloaded_at: Indices  # by bin: its place in the list, or −1
    weights: Floats  # by bin: an adaptive factor on its penalty
    roomy: Indices  # by constraint: a few bins that lately had much room
    counts: Ints
    scores: Floats  # relative to where the search began
    best_where: Indices
    best_selected: Bools
    wanted: Floats  # scratch, by axis
    slots: Ints  # the steps of the move in hand
    sources: Ints
    targets: Ints


def begin_search(packing: Packing, rng: np.random.Generator) -> SearchState:
    data = packing.problem.data
    bin_count, width = data.capacities.shape
    overloaded = np.flatnonzero((packing.state.room < 0).any(axis=1))
    steps = 2 * int(np.diff(data.first_slot).max(initial=0)) + 32
    if data.bundles.is_used:
        steps += 4 * int(data.bundles.by_head(data.bundles.sizes).max())
    search = SearchState(
        random=new_random_state(rng),
        tolerances=-np.log((np.arange(_TOLERANCES) + 0.5) / _TOLERANCES),
        overloaded=np.zeros(bin_count, np.int32),
        overloaded_at=np.full(bin_count, -1, np.int32),
        weights=np.ones(bin_count),
        roomy=np.repeat(data.first_bin[:-1, None], ROOMY_BINS, axis=1).astype(np.int32),
        counts=np.zeros(16, np.int64),
        scores=np.zeros(16),
        best_where=packing.state.where.copy(),
        best_selected=packing.state.selected.copy(),
        wanted=np.zeros(width + 16),
        slots=np.zeros(steps, np.int64),
        sources=np.zeros(steps, np.int64),
        targets=np.zeros(steps, np.int64),
    )
    search.overloaded[: len(overloaded)], search.counts[OVERLOADED] = overloaded, len(overloaded)
    search.overloaded_at[overloaded] = np.arange(len(overloaded))
    search.scores[BEST_SCORE] = -np.inf
    return search


@step
def accepts(search: SearchState, level: Level, change: float) -> bool:
    return bool(change >= -level.temperature * search.tolerances[below(search.random, _TOLERANCES)])


@step
def priced_room(state: State, guide: Guide, constraint: int, bin_: int) -> float:
    """A bin's room in its scarcest resource, by price."""
    least = np.inf
    for resource in range(state.room.shape[1]):
        if guide.prices[constraint, resource] > 0:
            least = min(least, state.room[bin_, resource] * guide.prices[constraint, resource])
    return least


@step
def note_change(
    state: State, guide: Guide, search: SearchState, constraint: int, bin_: int
) -> None:
    """Keep the lists of overloaded and of roomy bins up to date."""
    is_over = False
    for resource in range(state.room.shape[1]):
        is_over |= state.room[bin_, resource] < 0
    place = search.overloaded_at[bin_]
    if is_over and place < 0:
        search.overloaded_at[bin_] = search.counts[OVERLOADED]
        search.overloaded[search.counts[OVERLOADED]] = bin_
        search.counts[OVERLOADED] += 1
    elif place >= 0 and not is_over:
        search.counts[OVERLOADED] -= 1
        last = search.overloaded[search.counts[OVERLOADED]]
        search.overloaded[place], search.overloaded_at[last] = last, place
        search.overloaded_at[bin_] = -1
    if not is_over:
        offer_roomy(state, guide, search, constraint, bin_)


@step
def offer_roomy(
    state: State, guide: Guide, search: SearchState, constraint: int, bin_: int
) -> None:
    entry = bin_ % ROOMY_BINS
    held = search.roomy[constraint, entry]
    if priced_room(state, guide, constraint, bin_) > priced_room(state, guide, constraint, held):
        search.roomy[constraint, entry] = bin_


@step
def some_bin(data: ProblemData, search: SearchState, slot: int) -> int:
    """One of a narrow slot's own. Or else a roomy bin or any bin, of a constraint that has bins."""
    constraint, first_bin = data.constraint[slot], data.first_bin
    if is_narrow(data.eligibility, slot):
        first, last = reach_of(data.eligibility, slot)
        if last > first:
            return int(data.eligibility.reach.entries[first + below(search.random, last - first)])
    if below(search.random, 2):
        return int(search.roomy[constraint, below(search.random, ROOMY_BINS)])
    low = first_bin[constraint]
    return int(low + below(search.random, first_bin[constraint + 1] - low))


@step
def next_member(state: State, bin_: int) -> int:
    """A slot of the bin, another one each time, or NO_SLOT."""
    slot = int(state.member[bin_])
    if slot >= 0:
        state.member[bin_] = state.following[slot]
    return slot

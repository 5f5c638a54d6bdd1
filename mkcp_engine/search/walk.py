"""What the annealing keeps beside the packing, and the bookkeeping that all moves share."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.model.arrays import Bools, Floats, Indices, Ints
from mkcp_engine.model.compiled import step
from mkcp_engine.model.draws import Dice, below, new_dice
from mkcp_engine.model.packing import Packing
from mkcp_engine.model.state import State
from mkcp_engine.search.neighbours import Forest

ROOMY_BINS = 16
OVERLOADED, REFUSED = range(2)  # places in `counts`
SCORE, BEST_SCORE = range(2)  # places in `scores`
_TOLERANCES = 1024


class Mix(NamedTuple):
    """How often each sort of move is tried, in percent. The results are not sensitive to these."""

    trade: int = 55  # of all moves; the others are exchanges
    urgent_trade: int = 35  # of trades: out of an overloaded bin
    double_trade: int = 25  # two slots leave
    blind_trade: int = 8  # to a roomy or random bin
    lighter_trade: int = 35  # with several resources: only shed the overload, fill no room
    urgent_exchange: int = 10  # of exchanges: out of an overloaded bin
    one_sided: int = 20  # only add or drop
    blind_exchange: int = 25  # for any item of the core


class Guide(NamedTuple):
    """Where moves look. It is fixed for one cooling."""

    core: Ints  # the items that it is a close call to select
    core_tree: Forest
    core_axes: Ints  # by constraint and resource: an axis of `core_tree`, or −1
    slot_trees: Forest  # one for each constraint
    prices: Floats  # by constraint and resource, none of them zero
    room_costs: Floats  # by item
    mix: Mix


class Heat(NamedTuple):
    temperature: float
    fine: float  # for a unit of overload, in multiples of its price
    rent: float  # the share of its room's price that a selected item is charged
    fee: float  # for each disrupted item
    pressing: float  # how fast the fines of a bin that stays overloaded rise
    is_holding: bool


class Walk(NamedTuple):
    dice: Dice
    tolerances: Floats  # quantiles of the loss that is accepted at temperature 1
    overloaded: Indices  # a list of bins
    overloaded_at: Indices  # by bin: its place in the list, or −1
    pressure: Floats  # by bin: a factor on its fines
    roomy: Indices  # by constraint: a few bins that lately had much room
    counts: Ints
    scores: Floats  # relative to where the walk began
    best_where: Indices
    best_selected: Bools
    shift: Ints  # scratch, by resource
    wanted: Floats  # scratch, by axis
    targets: Indices  # scratch, by constraint


def begin_walk(packing: Packing, rng: np.random.Generator) -> Walk:
    space = packing.problem.space
    bin_count, width = space.capacities.shape
    overloaded = np.flatnonzero((packing.state.room < 0).any(axis=1))
    walk = Walk(
        dice=new_dice(rng),
        tolerances=-np.log((np.arange(_TOLERANCES) + 0.5) / _TOLERANCES),
        overloaded=np.zeros(bin_count, np.int32),
        overloaded_at=np.full(bin_count, -1, np.int32),
        pressure=np.ones(bin_count),
        roomy=np.repeat(space.first_bin[:-1, None], ROOMY_BINS, axis=1).astype(np.int32),
        counts=np.zeros(16, np.int64),
        scores=np.zeros(16),
        best_where=packing.state.where.copy(),
        best_selected=packing.state.selected.copy(),
        shift=np.zeros(width + 16, np.int64),
        wanted=np.zeros(width + 16),
        targets=np.zeros(len(space.first_bin) + 32, np.int32),
    )
    walk.overloaded[: len(overloaded)], walk.counts[OVERLOADED] = overloaded, len(overloaded)
    walk.overloaded_at[overloaded] = np.arange(len(overloaded))
    walk.scores[BEST_SCORE] = -np.inf
    return walk


@step
def accepts(walk: Walk, heat: Heat, change: float) -> bool:
    return bool(change >= -heat.temperature * walk.tolerances[below(walk.dice, _TOLERANCES)])


@step
def added_overload(room: int, arriving: int) -> int:
    return max(0, arriving - room) - max(0, -room)


@step
def priced_room(state: State, guide: Guide, constraint: int, bin_: int) -> float:
    """A bin's room in its scarcest resource, by price."""
    least = np.inf
    for resource in range(state.room.shape[1]):
        if guide.prices[constraint, resource] > 0:
            least = min(least, state.room[bin_, resource] * guide.prices[constraint, resource])
    return least


@step
def note_change(state: State, guide: Guide, walk: Walk, constraint: int, bin_: int) -> None:
    """Keep the lists of overloaded and of roomy bins up to date."""
    is_over = False
    for resource in range(state.room.shape[1]):
        is_over |= state.room[bin_, resource] < 0
    place = walk.overloaded_at[bin_]
    if is_over and place < 0:
        walk.overloaded_at[bin_] = walk.counts[OVERLOADED]
        walk.overloaded[walk.counts[OVERLOADED]] = bin_
        walk.counts[OVERLOADED] += 1
    elif place >= 0 and not is_over:
        walk.counts[OVERLOADED] -= 1
        last = walk.overloaded[walk.counts[OVERLOADED]]
        walk.overloaded[place], walk.overloaded_at[last] = last, place
        walk.overloaded_at[bin_] = -1
    if not is_over:
        offer_roomy(state, guide, walk, constraint, bin_)


@step
def offer_roomy(state: State, guide: Guide, walk: Walk, constraint: int, bin_: int) -> None:
    entry = bin_ % ROOMY_BINS
    held = walk.roomy[constraint, entry]
    if priced_room(state, guide, constraint, bin_) > priced_room(state, guide, constraint, held):
        walk.roomy[constraint, entry] = bin_


@step
def some_bin(first_bin: Ints, walk: Walk, constraint: int) -> int:
    """A roomy bin or any bin, of a constraint that has bins."""
    if below(walk.dice, 2):
        return int(walk.roomy[constraint, below(walk.dice, ROOMY_BINS)])
    low = first_bin[constraint]
    return int(low + below(walk.dice, first_bin[constraint + 1] - low))


@step
def next_member(state: State, bin_: int) -> int:
    """A slot of the bin, another one each time, or NO_SLOT."""
    slot = int(state.member[bin_])
    if slot >= 0:
        state.member[bin_] = state.following[slot]
    return slot

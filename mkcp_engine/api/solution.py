"""What a solve returns."""

from dataclasses import dataclass, field

from mkcp_engine.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Stage:
    """The value after one stage of a solve, the bound then, and the seconds since it began."""

    name: str
    value: float
    upper_bound: float
    seconds: float


@dataclass(frozen=True)
class Tier:
    """What the items of one priority add, and the most that they could beside the higher ones."""

    priority: int
    value: float
    upper_bound: float


@dataclass(frozen=True, eq=False)
class Rejections:
    """How the unselected items stand. This is not public."""

    shortfalls: Floats
    """By item: with so much more value it gets in. Infinite if it cannot, NaN if not known.
    A head's is for all of its members together, in equal shares."""
    takes_steps: Bools
    """By item: even then it gets in only after several solves."""
    deferred: Bools
    """By item: a larger budget would select it."""
    is_staged: bool = False
    """Room is left free on purpose, for a deferred item."""
    clearing: tuple[int, ...] = ()
    """The bins that later solves count on, numbered through all constraints."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A checked solution, with a proved bound."""

    selected: Bools
    bins: Ints
    """`bins[t, i]` is item i's bin in constraint t, or `NO_BIN`."""
    value: float
    """The objective's value, before the start's costs."""
    upper_bound: float
    """No solution is worth more, whatever the start's costs, pins and budget. May be infinite."""
    cost: float
    """What the moves and evictions cost."""
    disrupted: int
    """How many items were moved or dropped by choice."""
    held_back: bool
    """A better solution is known, and it disrupts more than `max_disrupted` items."""
    prices: tuple[Floats, ...]
    """For each constraint, an estimate of what one more unit of each resource would earn."""
    room_costs: Floats
    """For each item, an estimate of what the room that it needs is worth to the others."""
    stages: tuple[Stage, ...]
    case: str
    """The kind of objective and of side constraint that were recognised."""
    warm_start: object = field(repr=False)
    """Opaque. Speeds up the solve of a similar instance."""
    refuted_bounds: int = 0
    """How many bounds of a search proved false, and were dropped. It should always be 0."""
    tiers: tuple[Tier, ...] = ()
    """Highest first, if there are several priorities. `upper_bound` ignores those."""
    bin_cost: float = 0.0
    """What the bins in use cost. It is taken off `value`."""
    bin_cost_bound: float = 0.0
    """No solution with the same items pays less for its bins."""

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.upper_bound)


@dataclass(frozen=True, eq=False)
class SlotSolution:
    """What the solver finds for a `SlotInstance`. This is not public."""

    figures: Solution
    """Its `bins` are left empty."""
    bins: list[Ints]
    """By constraint and slot."""
    rejections: Rejections
    charges: float = 0.0
    """The part of the cost that is for disrupting items by choice."""


def relative_gap(value: float, upper_bound: float) -> float:
    if value >= upper_bound:
        return 0.0
    return 1 - value / upper_bound if upper_bound > 0 else 1.0

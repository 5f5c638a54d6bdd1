"""Trades of bins: one or two close, and at most two cheaper ones open in their place."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.costs.bins_in_use import cost_in_use, in_use
from mkcp_engine.problem.packing import Packing
from mkcp_engine.search.repacking.consolidation import tolls
from mkcp_engine.search.repacking.repacker import Repacker, loose_slots

_DRAWS, _MOST_BLANKS = 512, 200
_RESTART, _MOST_RESTARTED, _EFFORT_A_SLOT = 5, 2_000, 20_000
_NONE = -1
_FIRST_EFFORT, _GROWTH, _MOST_EFFORT = 50_000, 1.25, 3e7
_NOISE = 1e-9


class Patience(NamedTuple):
    failures: float
    """In a row."""
    effort: float = np.inf
    """In all."""


def trade(
    start: Packing,
    costs: Floats,
    goal: float,
    patience: Patience,
    rng: np.random.Generator,
    deadline: Deadline,
    moves_stayers: bool = True,
) -> Packing:
    """Until the bins cost no more than `goal`, or no trade is left that the room in all allows."""
    repacker, effort, failures = Repacker(packing := start.copy(), rng), _FIRST_EFFORT * 1.0, 0
    state, left, blanks = packing.state, patience.effort, 0
    while failures < patience.failures and left > 0 and not deadline.passed:
        if (cost := cost_in_use(costs, state)) <= goal:
            break
        if not (found := _draw(repacker, costs, moves_stayers, rng)):
            blanks += 1
            if blanks >= min(_MOST_BLANKS, patience.failures):
                break
            continue
        (closing, opening), blanks = found, 0
        is_open = in_use(state) | (costs == 0)
        is_open[closing], is_open[opening] = False, True
        slots = np.flatnonzero(np.isin(state.where, closing))
        gain = costs[closing].sum() - costs[opening].sum() - repacker.toll(slots)[1]
        own, loose = effort, np.flatnonzero(loose_slots(packing))
        if failures % _RESTART == _RESTART - 1 and len(loose) <= _MOST_RESTARTED:
            # A packing with no slack is sooner found afresh than from one that has some.
            slots, own = np.union1d(slots, loose), max(effort, _EFFORT_A_SLOT * len(loose))
        is_done = repacker.begin(slots, is_open, deadline) and (
            repacker.relieve(own, deadline)
            or (
                moves_stayers
                and packing.problem.reassignment.has_start
                and repacker.relieve(effort, deadline, gain * (1 - _NOISE))
            )
        )
        left -= _FIRST_EFFORT if is_done else own
        if is_done and cost_in_use(costs, state) < cost:
            effort, failures = max(_FIRST_EFFORT, effort / _GROWTH), 0
        else:
            repacker.undo()
            effort, failures = min(_MOST_EFFORT, effort * _GROWTH), failures + 1
    return Packing.of(packing.problem, state.selected, state.where)


def _draw(
    repacker: Repacker, costs: Floats, moves_stayers: bool, rng: np.random.Generator
) -> tuple[Ints, Ints] | None:
    """Of some trades that pay, about the one that gains most for the spare room that it uses up."""
    problem, state = repacker.packing.problem, repacker.packing.state
    data, constraints, is_used = problem.data, problem.bin_constraint, in_use(state)
    counts, moving = tolls(repacker.packing)
    spare = (problem.disruption.budget - int(state.disrupted[0])) * moves_stayers
    is_closable = is_used & (costs > moving) & (counts <= spare)
    if not len(closable := np.flatnonzero(is_closable)):
        return None
    firsts = closable if len(closable) < _DRAWS else rng.choice(closable, _DRAWS, replace=False)
    firsts = np.append(firsts, rng.choice(closable, 4 * _DRAWS))
    is_alone = np.arange(len(firsts)) < len(firsts) - 4 * _DRAWS

    def beside(bins: Ints, chance: float) -> Ints:
        """For each first bin, another of its constraint or none."""
        low, high = (np.searchsorted(bins, data.first_bin[constraints[firsts] + n]) for n in (0, 1))
        drawn = np.append(bins, _NONE)[low + (rng.random(len(low)) * (high - low)).astype(np.int64)]
        return np.where((high > low) & ~is_alone & (rng.random(len(low)) < chance), drawn, _NONE)

    idle = np.flatnonzero(~is_used & (costs > 0) & ~data.eligibility.closed)
    closing = np.column_stack([firsts, beside(closable, 0.4)])
    opening = np.column_stack([beside(idle, 1.0), beside(idle, 0.3)])
    for pair in (closing, opening):
        pair[pair[:, 0] == pair[:, 1], 1] = _NONE

    def total(by_bin: Floats, pairs: Ints) -> Floats:
        padded = np.concatenate([by_bin, np.zeros_like(by_bin[:1])])
        return np.asarray(padded[pairs].sum(axis=1))

    scales = repacker.scales[constraints]
    is_roomy = (is_used | (costs == 0)) & ~data.eligibility.closed
    slack = (problem.pooled(state.room * is_roomy[:, None])[constraints] * scales)[firsts]
    held = (data.capacities - state.room * ~is_roomy[:, None]) * scales
    taken = total(held, closing) - total(data.capacities * scales, opening)
    gains = total(np.where(is_closable, costs - moving, 0.0), closing) - total(costs, opening)
    is_due = (gains > _NOISE * costs[firsts]) & (taken <= slack + _NOISE).all(axis=1)
    is_due &= total(counts, closing) <= spare
    if not is_due.any():
        return None
    strain = (np.maximum(0, taken) / (slack + _NOISE)).max(axis=1)
    loads = total(((data.capacities - state.room) * scales).sum(axis=1), closing)
    scores = gains / (0.01 + strain) / (0.1 + loads) * rng.lognormal(0, 0.5, len(gains))
    best = int(np.where(is_due, scores, -np.inf).argmax())
    return closing[best][closing[best] >= 0], opening[best][opening[best] >= 0]

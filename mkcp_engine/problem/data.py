"""An instance as flat arrays for compiled code, and the basic steps on a packing of it.

Slots are numbered by item, constraint and copy. Bins are numbered through all constraints.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.constraints.bundles import Bundles, count_in_group
from mkcp_engine.constraints.disruption import Disruption
from mkcp_engine.constraints.domain_counts import DomainCounts, blocker
from mkcp_engine.constraints.eligibility import Eligibility, is_eligible
from mkcp_engine.constraints.rows import ItemRows, count_in_rows
from mkcp_engine.constraints.spread import Spread, count_in_domains, spread_takes
from mkcp_engine.core.arrays import Indices, Ints, offsets
from mkcp_engine.core.compiled import step, wide
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, NO_SLOT, State
from mkcp_engine.costs.reassignment import Reassignment
from mkcp_engine.costs.selection import Selection, update_gains


@by_reference
class ProblemData(NamedTuple):
    first_slot: Ints  # by item, and one past the end
    item: Indices  # by slot
    constraint: Indices  # by slot
    weights: Ints  # by slot and resource
    origin: Indices  # by slot: its bin at the start, NO_BIN or LOST_BIN
    first_bin: Ints  # by constraint, and one past the end
    capacities: Ints  # by bin and resource
    eligibility: Eligibility
    counts: DomainCounts
    spread: Spread
    rows: ItemRows
    bundles: Bundles
    disruption: Disruption
    selection: Selection
    reassignment: Reassignment

    @classmethod
    def of(cls, instance: SlotInstance) -> "ProblemData":
        """With no pins and no budget yet: those depend on what the start forces."""
        parts = instance.constraints
        item = instance.by_slot([each.items for each in parts], np.int32)
        first_slot = offsets(np.bincount(item, minlength=instance.item_count))
        first_bin = offsets([len(each.capacities) for each in parts])
        numbers = [np.full(len(each.items), index) for index, each in enumerate(parts)]
        constraint = instance.by_slot(numbers, np.int32)
        origin = instance.by_slot([each.origins for each in parts], np.int32)
        origin = np.where(origin >= 0, origin + first_bin[constraint], origin).astype(np.int32)
        bundles = Bundles.of(instance)
        return cls(
            first_slot=first_slot,
            item=item,
            constraint=constraint,
            weights=_stacked([each.weights for each in parts])[instance.slot_order],
            origin=origin,
            first_bin=first_bin,
            capacities=_stacked([each.capacities for each in parts]),
            eligibility=Eligibility.of(instance, origin),
            counts=DomainCounts.of(instance),
            spread=Spread.of(instance, origin, first_bin),
            rows=ItemRows.of(instance),
            bundles=bundles,
            disruption=Disruption.none(first_slot, item, origin, len(bundles.heads)),
            selection=Selection.of(instance.objective, instance.item_count),
            reassignment=Reassignment.of(instance, first_slot, origin),
        )


def _stacked(tables: list[Ints]) -> Ints:
    """One below the other, with zeros for the resources that a table lacks."""
    firsts = offsets([len(table) for table in tables])
    stacked = np.zeros((firsts[-1], max([1, *(table.shape[1] for table in tables)])), np.int64)
    for first, table in zip(firsts, tables, strict=False):
        stacked[first : first + len(table), : table.shape[1]] = table
    return stacked


@step
def fits_in(weights: Ints, slot: int, room: Ints, bin_: int) -> bool:
    fits = True
    for resource in range(weights.shape[1]):
        fits &= weights[slot, resource] <= room[bin_, resource]
    return fits


@step
def can_take(data: ProblemData, state: State, slot: int, bin_: int) -> bool:
    """Whether the room and every constraint let one more slot into a bin."""
    return (
        fits_in(data.weights, slot, state.room, bin_)
        and is_eligible(data.eligibility, slot, bin_)
        and blocker(data.counts, state, slot, bin_) == NO_SLOT
        and spread_takes(data.spread, state, slot, bin_)
    )


@step
def put(data: ProblemData, state: State, slot: int, bin_: int) -> None:
    state.where[slot] = bin_
    if data.spread.is_used:
        count_in_domains(data.spread, state.tallies, wide(slot), wide(bin_), wide(1))
    for resource in range(data.weights.shape[1]):
        state.room[bin_, resource] -= data.weights[slot, resource]
    head = state.member[bin_]
    if head == NO_SLOT:
        state.member[bin_] = state.following[slot] = state.preceding[slot] = slot
    else:
        tail = state.preceding[head]
        state.following[tail] = state.preceding[head] = slot
        state.following[slot], state.preceding[slot] = head, tail


@step
def lift(data: ProblemData, state: State, slot: int) -> None:
    bin_ = state.where[slot]
    state.where[slot] = NO_BIN
    if data.spread.is_used:
        count_in_domains(data.spread, state.tallies, wide(slot), wide(bin_), wide(-1))
    for resource in range(data.weights.shape[1]):
        state.room[bin_, resource] += data.weights[slot, resource]
    before, after = state.preceding[slot], state.following[slot]
    state.following[before], state.preceding[after] = after, before
    if state.member[bin_] == slot:
        state.member[bin_] = NO_SLOT if after == slot else after


@step
def toggle(data: ProblemData, state: State, item: int) -> None:
    """Select an item, or drop a selected one."""
    sign = -1 if state.selected[item] else 1
    state.selected[item] = sign > 0
    count_in_rows(data.rows, state, item, sign)
    if data.bundles.is_used:
        count_in_group(data.bundles, state, item, sign, data.disruption.protected[item])
    update_gains(data.selection, state, item, sign)

"""Spreads: a domain holds at most so many slots of one key, unless none of them is a newcomer.

A labeling gives each bin its domain. Each key has a small hash table of the domains that it is in,
so the counts take room for the slots, and not for keys times domains.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import EACH_BIN, SlotInstance
from mkcp_engine.core.arrays import Bools, Indices, Ints, offsets
from mkcp_engine.core.compiled import hot_kernel, step, subroutine, wide
from mkcp_engine.core.formulation import Formulation
from mkcp_engine.core.references import by_reference
from mkcp_engine.core.state import NO_BIN, NO_SLOT, Lists, Move, State

_DOMAIN, _COUNT, _NEWCOMERS = range(3)  # columns of the tallies
_EMPTY = -1


@by_reference
class Spread(NamedTuple):
    origin: Indices  # by slot
    keys: Lists  # by slot
    own_shadow: Indices  # by entry of `keys`: a domain where the slot is counted already, or −1
    members: Lists  # by key: slots
    caps: Ints  # by key
    labeling: Ints  # by key: an offset, which with a bin indexes `domains`
    is_by_bin: Bools  # by key
    domains: Indices
    first_row: Ints  # by key: its part of the tallies, a power of two long
    first_tallies: Indices  # of the shadows alone
    is_used: bool

    @classmethod
    def of(cls, instance: SlotInstance, origin: Indices, first_bin: Ints) -> "Spread":
        none = np.zeros(0, np.int64)
        domains, labelings, by_bin, caps = [none], [none], [none], [none]
        entries, shadows = [none.reshape(0, 3)], [none.reshape(0, 2)]
        first_slot = offsets([len(each.items) for each in instance.constraints])
        first_key = first_domain = 0
        for number, constraint in enumerate(instance.constraints):
            if given := constraint.spread:
                width = len(constraint.capacities)
                domains += [np.arange(width), given.domains.ravel()]
                labelings.append(first_domain + (given.labelings + 1) * width - first_bin[number])
                by_bin.append(given.labelings == EACH_BIN)
                caps.append(given.caps)
                entries.append(given.entries + np.array([first_slot[number], first_key, 0]))
                shadows.append(given.shadows + np.array([first_key, 0]))
                first_key += len(given.caps)
                first_domain += width + given.domains.size
        (slots, keys, own), shadow = np.concatenate(entries).T, np.concatenate(shadows)
        slots = np.argsort(instance.slot_order)[slots] if len(slots) else slots
        counts = np.bincount(np.append(keys, shadow[:, 0]), minlength=first_key)
        first_row = offsets(2 ** np.ceil(np.log2(1.3 * counts + 1)).astype(np.int64))
        spread = cls(
            origin=origin,
            keys=Lists.by_owner(slots, keys, len(origin)),
            own_shadow=own[np.lexsort((keys, slots))].astype(np.int32),
            members=Lists.by_owner(keys, slots, first_key),
            caps=np.concatenate(caps),
            labeling=np.concatenate(labelings),
            is_by_bin=np.concatenate(by_bin) > 0,
            domains=np.concatenate(domains).astype(np.int32),
            first_row=first_row,
            first_tallies=_no_tallies(first_row[-1]),
            is_used=bool(len(slots)),
        )
        _cast_shadows(spread, shadow)
        return spread

    def without_shadows(self) -> "Spread":
        own = np.full_like(self.own_shadow, -1)
        return self._replace(own_shadow=own, first_tallies=_no_tallies(len(self.first_tallies)))

    def domains_of(self, key: int, bins: Ints | Indices) -> Indices:
        """−1 also where there is no bin."""
        found = np.full(len(bins), -1, np.int32)
        found[bins >= 0] = self.domains[self.labeling[key] + bins[bins >= 0]]
        return found

    def keys_of(self, slots: Ints) -> list[int]:
        return sorted({key for slot in slots.tolist() for key in self.keys.get(slot)})

    def tally(self, key: int, where: Indices) -> tuple[dict[int, int], set[int]]:
        """The count in each domain, and the domains with a newcomer."""
        rows = self.first_tallies[self.first_row[key] : self.first_row[key + 1]]
        counts = defaultdict(int, rows[rows[:, _DOMAIN] >= 0, :_NEWCOMERS].tolist())
        slots, entered = np.array(self.members.get(key), np.int64), set[int]()
        for slot, domain in zip(slots, self.domains_of(key, where[slots]).tolist(), strict=True):
            if domain >= 0:
                counts[domain] += domain != self.shadow_of(slot, key)
                entered.update([domain] * int(where[slot] != self.origin[slot]))
        return counts, entered

    def shadow_of(self, slot: int, key: int) -> int:
        return int(self.own_shadow[self.keys.first[slot] + self.keys.get(slot).index(key)])

    def breach(self, slots: Ints, where: Indices) -> tuple[int, int] | None:
        """A key of these slots, and a domain, that break the rule."""
        for key in self.keys_of(slots) if self.is_used else ():
            counts, entered = self.tally(key, where)
            for domain in sorted(entered):
                if counts[domain] > self.caps[key]:
                    return key, domain
        return None

    def has_room(self, slot: int, bins: Ints, where: Indices) -> Bools:
        """Whether each bin would take the slot as a newcomer, with the other slots `where`."""
        takes = np.ones(len(bins), np.bool_)
        for key in self.keys.get(slot):
            counts = self.tally(key, where)[0]
            full = [domain for domain, count in counts.items() if count >= self.caps[key]]
            takes &= ~np.isin(self.domains_of(key, bins), full)
        return takes

    def formulate(self, formulation: Formulation) -> None:
        cells, nowhere = defaultdict(list), np.full(len(self.origin), NO_BIN, np.int32)
        for (slot, bin_), variable in formulation.placed.items() if self.is_used else ():
            for key in self.keys.get(slot):
                if (domain := int(self.domains[self.labeling[key] + bin_])) >= 0:
                    adds = int(domain != self.shadow_of(slot, key))
                    cells[key, domain].append((variable, adds, bin_ == self.origin[slot]))
        for (key, domain), own in cells.items():
            room = int(self.caps[key]) - self.tally(key, nowhere)[0][domain]
            row = formulation.model.add(sum(adds * each for each, adds, _ in own) <= room)
            if sum(stays for _, _, stays in own) > room:
                row.only_enforce_if(is_entered := formulation.new_variable())
                for variable in (each for each, _, stays in own if not stays):
                    formulation.model.add_implication(variable, is_entered)


def _no_tallies(rows: int) -> Indices:
    return np.tile(np.array([_EMPTY, 0, 0], np.int32), (rows, 1))


@hot_kernel
def _cast_shadows(spread: Spread, shadows: Ints) -> None:
    for at in range(len(shadows)):
        row = _row_of(spread, spread.first_tallies, shadows[at, 0], shadows[at, 1])
        spread.first_tallies[row, _DOMAIN] = shadows[at, 1]
        spread.first_tallies[row, _COUNT] += 1


@step
def _domain(spread: Spread, key: int, bin_: int) -> int:
    return wide(spread.domains[spread.labeling[key] + bin_]) if bin_ >= 0 else -1


@step
def _hashed(domain: int) -> int:
    return int(domain) * 0x9E3779B1 >> 12


@step
def _row_of(spread: Spread, tallies: Indices, key: int, domain: int) -> int:
    """Or else the empty row that it would take."""
    first = spread.first_row[key]
    mask = spread.first_row[key + 1] - first - 1
    at = _hashed(domain) & mask
    while _EMPTY != tallies[first + at, _DOMAIN] != domain:
        at = (at + 1) & mask
    return int(first + at)


@subroutine
def count_in_domains(spread: Spread, tallies: Indices, slot: int, bin_: int, sign: int) -> None:
    for entry in range(spread.keys.first[slot], spread.keys.first[slot + 1]):
        key = wide(spread.keys.entries[entry])
        domain = _domain(spread, key, bin_)
        if domain >= 0:
            row = _row_of(spread, tallies, key, domain)
            tallies[row, _DOMAIN] = domain
            tallies[row, _COUNT] += sign * (domain != spread.own_shadow[entry])
            tallies[row, _NEWCOMERS] += sign * (bin_ != spread.origin[slot])
            if tallies[row, _COUNT] == 0:
                _vacate(spread, tallies, key, row)


@step
def _vacate(spread: Spread, tallies: Indices, key: int, row: int) -> None:
    """Later rows that probed past this one move up, or they could not be found."""
    first = spread.first_row[key]
    mask, hole = spread.first_row[key + 1] - first - 1, row - first
    at = (hole + 1) & mask
    while tallies[first + at, _DOMAIN] != _EMPTY:
        if (at - _hashed(tallies[first + at, _DOMAIN])) & mask >= (at - hole) & mask:
            for column in range(3):
                tallies[first + hole, column] = tallies[first + at, column]
            hole = at
        at = (at + 1) & mask
    tallies[first + hole, _DOMAIN] = _EMPTY
    tallies[first + hole, _COUNT] = tallies[first + hole, _NEWCOMERS] = 0


@subroutine
def barring_entry(spread: Spread, tallies: Indices, slot: int, source: int, bin_: int) -> int:
    """An entry of `keys` that keeps the slot from going from `source` to the bin, or −1."""
    for entry in range(spread.keys.first[slot], spread.keys.first[slot + 1]):
        key = wide(spread.keys.entries[entry])
        domain = _domain(spread, key, bin_)
        if domain >= 0:
            row = _row_of(spread, tallies, key, domain)
            is_inside = domain == _domain(spread, key, source)
            count = tallies[row, _COUNT] + (not is_inside and domain != spread.own_shadow[entry])
            newcomers = tallies[row, _NEWCOMERS] + (bin_ != spread.origin[slot])
            if count > spread.caps[key] and newcomers > (
                is_inside and source != spread.origin[slot]
            ):
                return entry
    return -1


@step
def spread_takes(spread: Spread, state: State, slot: int, bin_: int) -> bool:
    if not spread.is_used:
        return True
    return barring_entry(spread, state.tallies, wide(slot), wide(state.where[slot]), wide(bin_)) < 0


@step
def newcomer_in_the_way(spread: Spread, state: State, slot: int, bin_: int) -> int:
    """Of a slot that is in no bin, or NO_SLOT."""
    entry = barring_entry(spread, state.tallies, wide(slot), wide(state.where[slot]), wide(bin_))
    if entry >= 0:
        key = spread.keys.entries[entry]
        for at in range(spread.members.first[key], spread.members.first[key + 1]):
            other = spread.members.entries[at]
            is_there = _domain(spread, key, state.where[other]) == _domain(spread, key, bin_)
            if is_there and state.where[other] != spread.origin[other]:
                return int(other)
    return NO_SLOT


@step
def is_crowded(spread: Spread, state: State, slot: int) -> bool:
    """Whether it is in a domain that is over a cap."""
    for entry in range(spread.keys.first[slot], spread.keys.first[slot + 1]):
        key = wide(spread.keys.entries[entry])
        domain = _domain(spread, key, state.where[slot])
        count = state.tallies[_row_of(spread, state.tallies, key, domain), _COUNT]
        if domain >= 0 and count > spread.caps[key]:
            return True
    return False


@step
def spread_allows(spread: Spread, state: State, move: Move) -> bool:
    """It makes the move in the tallies, and takes it back."""
    if not spread.is_used:
        return True
    tallies, slots, targets, one = state.tallies, move.slots, move.targets, wide(1)
    for at in range(move.length):
        count_in_domains(spread, tallies, slots[at], wide(state.where[slots[at]]), -one)
    done = 0
    while (
        done < move.length and barring_entry(spread, tallies, slots[done], -one, targets[done]) < 0
    ):
        count_in_domains(spread, tallies, slots[done], targets[done], one)
        done += 1
    for at in range(done):
        count_in_domains(spread, tallies, slots[at], targets[at], -one)
    for at in range(move.length):
        count_in_domains(spread, tallies, slots[at], wide(state.where[slots[at]]), one)
    return done == move.length

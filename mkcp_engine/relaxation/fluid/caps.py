"""What the spreads and the counts of one constraint allow each slot, as far as the LP sees it."""

from typing import NamedTuple

import numpy as np

from mkcp_engine.api.slots import EACH_BIN, Constraint, SpreadKeys
from mkcp_engine.core.arrays import Ints

NO_CAP = 2**40
NO_LABELING = -1
_MOST_DOMAINS, _MOST_LABELINGS = 16, 3  # of those that split the pools


class Caps(NamedTuple):
    """By the constraint's slots. Those that are capped together have equal rows of `keys`."""

    keys: Ints
    labeling: Ints  # one that splits the pools, or NO_LABELING
    by_domain: Ints  # under that labeling
    by_bin: Ints
    in_all: Ints  # by its tightest key, over the domains that it may use
    labelings: Ints  # not by slot: all that split the pools


def caps_of(constraint: Constraint) -> Caps:
    count, spread = len(constraint.items), constraint.spread
    by_bin, keys = np.where(constraint.keys >= 0, 1, NO_CAP), np.full((count, 4), -1)
    keys[:, 0] = constraint.keys
    labeling, by_domain, in_all = (np.full(count, each) for each in (NO_LABELING, NO_CAP, NO_CAP))
    if spread is None:
        return Caps(keys, labeling, by_domain, by_bin, in_all, np.zeros(0, np.int64))
    slots, own = spread.entries[:, 0], spread.entries[:, 1]
    caps, used = _with_stayers(constraint, spread)[own], spread.labelings[own]
    widths = np.array([len(np.unique(row)) for row in spread.domains], np.int64)
    uses = np.bincount(used[used >= 0], minlength=len(widths)) * (widths <= _MOST_DOMAINS)
    splitting = np.argsort(-uses, kind="stable")[: min(_MOST_LABELINGS, np.count_nonzero(uses))]
    totals = _totals(constraint, spread, caps)

    def tightest(column: int, among: Ints, scores: Ints) -> Ints:
        order = among[np.argsort(scores[among], kind="stable")]
        chosen = order[np.unique(slots[order], return_index=True)[1]]
        keys[slots[chosen], column] = own[chosen]
        return chosen

    chosen = tightest(1, np.flatnonzero(used == EACH_BIN), caps)
    by_bin[slots[chosen]] = np.minimum(by_bin[slots[chosen]], caps[chosen])
    chosen = tightest(2, np.flatnonzero(np.isin(used, splitting)), totals)
    labeling[slots[chosen]], by_domain[slots[chosen]] = used[chosen], caps[chosen]
    chosen = tightest(3, np.flatnonzero(used != EACH_BIN), totals)
    in_all[slots[chosen]] = totals[chosen]
    return Caps(keys, labeling, by_domain, by_bin, in_all, splitting)


def _with_stayers(constraint: Constraint, spread: SpreadKeys) -> Ints:
    """By key. A domain may hold all that are there at the start, even over the cap."""
    origins, keys = constraint.origins[spread.entries[:, 0]], spread.entries[:, 1]
    keys, origins = keys[origins >= 0], origins[origins >= 0]
    width = len(constraint.capacities)
    domains = np.vstack([spread.domains, np.arange(width)])[spread.labelings[keys], origins]
    cells, counts = np.unique((keys * width + domains)[domains >= 0], return_counts=True)
    caps = spread.caps.copy()
    np.maximum.at(caps, cells // max(1, width), counts)
    return caps


def _totals(constraint: Constraint, spread: SpreadKeys, caps: Ints) -> Ints:
    """By entry: the most slots that can enter the domains that are open to its slot."""
    slots, labelings = spread.entries[:, 0], spread.labelings[spread.entries[:, 1]]
    pairs, which = np.unique(
        constraint.slot_kinds[slots] * (len(spread.domains) + 1) + labelings + 1,
        return_inverse=True,
    )
    counts = np.zeros(len(pairs), np.int64)
    for at, pair in enumerate(pairs.tolist()):
        kind, labeling = divmod(pair, len(spread.domains) + 1)
        if labeling:
            kinds = constraint.allowed.indices[slice(*constraint.allowed.indptr[kind : kind + 2])]
            is_open = np.isin(constraint.bin_kinds, kinds) & ~constraint.closed
            domains = np.unique(spread.domains[labeling - 1, is_open])
            counts[at] = len(domains) if (domains >= 0).all() else -1
    return np.where(counts[which] >= 0, np.minimum(NO_CAP, counts[which] * caps), NO_CAP)

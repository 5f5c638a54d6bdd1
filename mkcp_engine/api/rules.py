"""Rules beyond the paper's table: bundles, spreads and quotas. Each class checks its input."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mkcp_engine.api.slots import EACH_BIN, Bundling, SpreadKeys
from mkcp_engine.core.arrays import Ints, integers, require_shape
from mkcp_engine.core.errors import InvalidInputError
from mkcp_engine.sets.systems import Rows


class Bundles:
    """Item i is a member of the group `groups[i]` (−1 for none), whose head is the item `heads[g]`.

    With a head, at least `least[g]` members of each of its groups are selected. Without it, none
    is. A head needs no bin, and a member one. While its head is selected, no choice takes the
    members of a group that run below `floors[g]`, nor drops a head that has a floor.
    """

    def __init__(
        self, groups: ArrayLike, heads: ArrayLike, least: ArrayLike, floors: ArrayLike | None = None
    ) -> None:
        self._heads = integers("heads", heads).ravel()
        self._groups = integers("groups", groups, -1, len(self._heads) - 1)
        self._least = integers("least", least)
        self._floors = 0 * self._heads if floors is None else integers("floors", floors)
        require_shape("least", self._least, self._heads.shape)
        require_shape("floors", self._floors, self._heads.shape)

    def internal(self, slot_counts: Ints) -> tuple[Bundling, Ints]:
        """The engine's own view of it, and each item's floor. This is not public."""
        require_shape("groups", self._groups, slot_counts.shape)
        integers("heads", self._heads, 0, len(slot_counts) - 1)
        for head in self._heads[(slot_counts[self._heads] > 0) | (self._groups[self._heads] >= 0)][
            :1
        ]:
            raise InvalidInputError(
                f"item {head} is a head, so it must need no bin and be no member"
            )
        for item in np.flatnonzero((self._groups >= 0) & (slot_counts != 1))[:1]:
            raise InvalidInputError(f"item {item} is a member, so it must need exactly one bin")
        return Bundling(self._groups, self._heads, self._least), np.append(self._floors, 0)[
            self._groups
        ]


class Spread:
    """At most `caps[k]` of the items i with `keys[i] == k` (−1 for none) are in one domain.

    Bin b is in `domains[b]`, and nothing is counted where that is −1. With no `domains`, each bin
    is one. Items that start over a cap may stay, but no other joins them.
    """

    def __init__(self, keys: ArrayLike, caps: ArrayLike, domains: ArrayLike | None = None) -> None:
        self.caps = integers("caps", caps, 1, 2**31 - 1).ravel()
        self.keys = integers("keys", keys, -1, len(self.caps) - 1)
        self.domains = None if domains is None else integers("domains", domains, -1)


def spread_keys(spreads: Sequence[Spread], items: Ints, bin_count: int) -> SpreadKeys | None:
    """For a constraint whose slots are those of `items`."""
    domains, labelings, entries, first_key = list[Ints](), [], [], 0
    for each in spreads:
        slots = np.flatnonzero(each.keys[items] >= 0)
        entries.append(np.column_stack([slots, each.keys[items[slots]] + first_key, 0 * slots - 1]))
        labelings.append(
            np.full(len(each.caps), EACH_BIN if each.domains is None else len(domains))
        )
        if each.domains is not None:
            domains.append(np.unique(np.append(each.domains, -1), return_inverse=True)[1][:-1] - 1)
        first_key += len(each.caps)
    if not any(map(len, entries)):
        return None
    table = np.array(domains, np.int64).reshape(len(domains), bin_count)
    caps, no_shadows = np.concatenate([each.caps for each in spreads]), np.zeros((0, 2), np.int64)
    return SpreadKeys(table, np.concatenate(labelings), caps, np.concatenate(entries), no_shadows)


class Quotas:
    """The selected items i weigh at most `limits[q]` together, at `weights[q][i]` each."""

    def __init__(self, weights: ArrayLike, limits: ArrayLike) -> None:
        self._weights, self._limits = (
            integers("weights", weights),
            integers("limits", limits).ravel(),
        )

    def internal(self, item_count: int) -> Rows:
        """The engine's own view of it. This is not public."""
        require_shape("the quotas' weights", self._weights, (len(self._limits), item_count))
        return Rows(csr_array(self._weights.astype(np.float64)), self._limits)

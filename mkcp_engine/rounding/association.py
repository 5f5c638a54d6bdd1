"""Block association (Lemma C.1 of the paper): which block takes each item, if it is sampled."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mkcp_engine.core.arrays import Bools, Ints, offsets
from mkcp_engine.relaxation.point import Block
from mkcp_engine.rounding.grouping import LIGHT, fractional_groups
from mkcp_engine.rounding.make_perfect import make_perfect


@dataclass(frozen=True, eq=False)
class Association:
    """For each slot in the support of a block's point: its group, and whether it is in Iⱼ."""

    block: Block
    groups: Ints
    is_member: Bools


class Variant(NamedTuple):
    """Choices within the lemma. None is best for every fleet, so the samples take them in turn."""

    by_share: bool = False
    is_coarse: bool = False

    def mu(self, least: float, bins: int) -> float:
        """Grouping errs by a group, which is μ items for each bin, and association by an item for
        each group. The two balance where μ goes as 1/√bins."""
        return max(least, min(0.5, 2 / math.sqrt(bins))) if self.is_coarse else least


VARIANTS = Variant(True, False), Variant(False, True), Variant(True, True), Variant(False, False)


def associate(blocks: list[Block], mu: float, variant: Variant) -> list[Association]:
    """Each group is a vector that counts items. A block's light items, and all items of a block
    of one bin, are a vector that weighs them."""
    if not blocks:
        return []
    groupings = [
        fractional_groups(
            each.weights, each.shares, each.capacity, len(each.bins), variant.mu(mu, len(each.bins))
        )
        for each in blocks
    ]
    own_vectors = [
        groups - LIGHT if len(block.bins) > 1 else np.zeros_like(groups)
        for block, groups in zip(blocks, groupings, strict=True)
    ]
    first_vector = offsets([int(vectors.max(initial=0)) + 1 for vectors in own_vectors])
    lengths = [len(block.slots) for block in blocks]
    vectors = np.concatenate(own_vectors)
    kept = make_perfect(
        items=np.concatenate([block.slots for block in blocks]),
        vectors=vectors + np.repeat(first_vector[:-1], lengths),
        shares=np.concatenate([block.shares for block in blocks]),
        coefficients=np.where(vectors == 0, np.concatenate([b.weights for b in blocks]), 1.0),
        by_share=variant.by_share,
    )
    members = np.split(kept, offsets(lengths)[1:-1])
    return [Association(*parts) for parts in zip(blocks, groupings, members, strict=True)]

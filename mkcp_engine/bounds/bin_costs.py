"""What the bins of any packing cost at least. It rests on the sums here alone.

Give each row of each pool a price. A bin's slots fetch no more than its rows do, so it costs at
least what they fetch, less what its rows fetch beyond its cost.
"""

from typing import NamedTuple

import numpy as np

from mkcp_engine.bounds.dual_bound import ROUNDING_MARGIN, safe_sum
from mkcp_engine.core.arrays import Floats
from mkcp_engine.relaxation.bin_pools import BinPools
from mkcp_engine.relaxation.opening import Opening


class CostBound(NamedTuple):
    slot_prices: Floats
    rebate: float
    """For any selection, the bins cost at least the prices of its slots, less this."""
    least: float
    """For all the slots that were priced. It knows their spreads too."""
    margins: Floats
    """By bin: what its rows fetch for each unit of its cost."""


def prove_costs(
    parts: list[BinPools], opening: Opening, costs: Floats, slot_count: int
) -> CostBound:
    slot_prices, worth, totals = np.zeros(slot_count), np.zeros(len(costs)), [np.zeros(0)]
    for part, by_pool, covers in zip(parts, opening.prices, opening.cover_prices, strict=True):
        fetched = (part.supply * by_pool[part.pools]).sum(axis=1) + part.cover @ covers
        worth[part.bins] = fetched * (1 + ROUNDING_MARGIN)
        totals.append(-covers)
        # The last column is for the bins in no domain, which no spread caps.
        by_domain = np.full((len(part.counts), int(part.domains.max(initial=-1)) + 2), np.inf)
        for pool, domain in enumerate(part.domains.tolist()):
            usage, is_open = part.usage(pool)
            own = np.where(is_open, usage @ by_pool[pool], np.inf)
            by_domain[:, domain] = np.minimum(by_domain[:, domain], own)
        cheapest = np.nan_to_num(by_domain.min(axis=1), posinf=0.0)
        slot_prices[part.slots] = cheapest[part.which]
        ranked = np.minimum(np.sort(by_domain, axis=1), by_domain[:, -1:])
        left = 1 - part.spread_shares[:, None] * np.arange(ranked.shape[1])
        taken = np.clip(left, 0, part.spread_shares[:, None])
        means = (np.where(np.isfinite(ranked), ranked, cheapest[:, None]) * taken).sum(axis=1)
        totals.append(-part.counts * np.maximum(cheapest, means))
    rebate = safe_sum([np.maximum(0, worth - costs)])
    least = max(0.0, -safe_sum([*totals, np.array([rebate])]))
    return CostBound(slot_prices, rebate, least, worth / np.maximum(costs, 1e-300))

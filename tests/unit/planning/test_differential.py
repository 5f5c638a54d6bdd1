"""A sample of `benchmarks.differential`, which holds running fleets against brute force."""

import pytest

from benchmarks.differential import examine
from benchmarks.tiny.fleets import PADDINGS, tiny_fleet


def broken(counts):
    return [name for name in counts if name.startswith("broken")]


# In 362 a last fill could bring downtime. In 19,625 a first stage could merely undo an eviction.
# In 13,698 an app starts beside two others that are yet to be parted.
@pytest.mark.parametrize("seed", [*range(40), 362, 13_698, 19_625])
def test_a_tiny_fleet_is_kept_every_promise(seed, warm_engine):
    counts = examine(seed)
    assert broken(counts) == []
    assert counts["asks that win when paid"] == counts["asks"]
    # More profit for a running app raises `min_gain`'s charge, which the ask only estimates.
    assert counts["asks that win at half"] == 0 or tiny_fleet(seed)["policy"]["min_gain"] != 0


@pytest.mark.parametrize("padding", PADDINGS)
@pytest.mark.parametrize("seed", range(100, 108))
def test_and_so_it_is_among_hundreds_of_other_apps(seed, padding, warm_engine):
    assert broken(examine(seed, padding)) == []

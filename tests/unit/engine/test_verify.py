import numpy as np
import pytest

import mkcp_engine as engine
from mkcp_engine.verify import verify

RULES = engine.Eligibility([0, 0, 0, 1], [0, 1, 0], [[True, True], [True, False]])
INSTANCE = engine.Instance(
    engine.Modular([1] * 4),
    [engine.Knapsacks([2**53, 1, 1, 1], [2**53] * 3, None, RULES, [False, False, True])],
    engine.GroupLimits([[0, 3]], [1]),
    apart=[-1, 7, 7, -1],
)


@pytest.mark.parametrize(
    ("selected", "bins", "fault"),
    [
        ([0, 1], [0, 0, -1, -1], "over its capacity"),
        ([1, 2], [-1, 0, 0, -1], "kept apart"),
        ([3], [-1, -1, -1, 1], "not eligible"),
        ([1], [-1, 2, -1, -1], "closed bin"),
        ([1], [-1, 3, -1, -1], "does not exist"),
        ([1], [-1, -1, -1, -1], "not the selected ones"),
        ([], [-1, 0, -1, -1], "not the selected ones"),
        ([0, 3], [1, -1, -1, 0], "side constraint"),
    ],
)
def test_each_fault_is_caught(selected, bins, fault):
    with pytest.raises(engine.EngineError, match=fault):
        verify(INSTANCE.internal(), np.isin(np.arange(4), selected), [np.array(bins)])


def test_a_sum_beyond_64_bits_is_caught():
    instance = engine.Instance(engine.Modular([1] * 2048), [engine.Knapsacks([2**53] * 2048, [1])])
    with pytest.raises(engine.EngineError, match="over its capacity"):
        verify(instance.internal(), np.ones(2048, bool), [np.zeros(2048, np.int64)])


@pytest.mark.parametrize(
    ("origins", "pinned", "bins", "stays", "fault"),
    [
        ([0, 1, -1], [0], [1, 0, -1], None, "pinned item has left"),
        ([0, 1, -1], [0], [-1, 1, 0], None, "pinned item is dropped"),
        ([engine.LOST_BIN, 0, 1], [0], [-1, 0, 1], None, "pinned item is dropped"),
        ([0, 0, 1], [0], [-1, 0, 1], [False, True, True], "pinned item is dropped"),
        ([0, 1, -1], [], [1, 0, -1], None, "disrupts 2 items"),
        ([0, 1, -1], [], [-1, -1, 0], None, "disrupts 2 items"),
        ([0, 1, -1], [], [-1, -1, 0], [False, True, False], "counts as forced"),
    ],
)
def test_a_broken_pin_or_budget_is_caught(origins, pinned, bins, stays, fault):
    start = engine.Start([origins], max_disrupted=1, pinned=np.isin(np.arange(3), pinned))
    knapsacks = engine.Knapsacks([3, 3, 3], [4, 4])
    instance = engine.Instance(engine.Modular([1] * 3), [knapsacks], start=start)
    with pytest.raises(engine.EngineError, match=fault):
        verify(
            instance.internal(), np.array(bins) >= 0, [np.array(bins)], stays and [np.array(stays)]
        )

import pytest

import mkcp_engine as engine

PROFITS = engine.Modular([1] * 6)
MARKETS = PROFITS + engine.Coverage([[0]] * 6, [5])
RIVALS = PROFITS + engine.Overlaps([[0, 1]], [2])
TRIANGLE = [[0, 1], [1, 2], [2, 0]]


@pytest.mark.parametrize(
    ("objective", "groups", "limits", "case"),
    [
        (PROFITS, [], [], "modular"),
        (PROFITS, TRIANGLE, [2, 2, 2], "modular"),
        (PROFITS, [[0, 1], [2, 3]], [1, 1], "modular, matroid"),
        (PROFITS, [[0, 1], [0, 1, 2, 3]], [1, 2], "modular, matroid"),
        (PROFITS, [[0, 1, 2], [3, 4, 5], [0, 1, 3, 4]], [2, 2, 2], "modular, two matroids"),
        (PROFITS, TRIANGLE, [1, 1, 1], "modular, matching"),
        (
            PROFITS,
            [[0, 1, 3], [1, 2, 4], [2, 0, 5]],
            [2, 2, 2],
            "modular, overlapping groups, outside the table",
        ),
        (MARKETS, [], [], "monotone"),
        (MARKETS, [[0, 1]], [1], "monotone, matroid"),
        (MARKETS, TRIANGLE, [1, 1, 1], "monotone, matching, outside the table"),
        (RIVALS, [], [], "non-monotone"),
        (RIVALS, [[0, 1]], [1], "non-monotone, matroid, outside the table"),
    ],
)
def test_the_structure_of_groups_is_recognised(objective, groups, limits, case):
    knapsacks = [engine.Knapsacks([1] * 6, [2, 3])]
    instance = engine.Instance(objective, knapsacks, engine.GroupLimits(groups, limits))
    assert instance.internal().case == case

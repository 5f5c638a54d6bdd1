import math

import pytest

import mkcp_engine as engine
from mkcp_engine import Instance, Knapsacks, Modular

TWO = [Knapsacks([1, 1], [2])]


def solved(objective, side=None):
    return engine.solve(Instance(objective, TWO, side))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Modular([1, math.nan]), r"profits\[1\] is nan"),
        (lambda: Modular(["a"]), "profits must hold numbers"),
        (lambda: Knapsacks([1, -2], [3]), r"weights\[1\] is -2"),
        (lambda: Knapsacks([0.5], [3]), r"weights\[0\] is 0.5, but must be a whole number"),
        (lambda: Knapsacks([1], [2**70]), r"capacities\[0\]"),
        (lambda: Knapsacks([[1, 2], [3]], [3]), "weights is not an array"),
        (lambda: Knapsacks([[1, 2]], [3]), "capacities has shape"),
        (lambda: engine.Overlaps([[0, 1]], [-1]), r"losses\[0\] is -1.0, but must be zero or more"),
        (
            lambda: engine.Overlaps([[0, 1], [1, 1]], [1, 1]),
            r"pairs\[1\] overlaps item 1 with itself",
        ),
        (lambda: engine.Coverage([[2]], [1, 1]), "the indices in covers"),
        (lambda: Instance(Modular([1]), TWO), "about 1 items, but there are 2"),
        (lambda: Instance([1, 2], TWO), "objective is a list"),
        (lambda: Instance(Modular([1, 1]) + engine.Overlaps([[0, 2]], [1]), TWO), "names item 2"),
        (lambda: Instance(Modular([1, 1]), TWO, engine.GroupLimits([[5]], [1])), "names item 5"),
        (lambda: Instance(Modular([1, 1]), TWO, start=engine.Start([[0, 1]])), "the start's bins"),
        (lambda: engine.LaminarMatroid([[0, 1], [1, 2]], [1, 1]), "groups 0 and 1 meet"),
        (lambda: engine.Matching([[3, 3]]), "joins vertex 3 to itself"),
        (lambda: engine.Parameters(time_limit=None), "time_limit or iterations"),
        (lambda: engine.Parameters(gap=math.nan), "gap is nan"),
        (lambda: engine.Parameters(seed=1.5), "seed is 1.5"),
        (lambda: solved(engine.ValueOracle(lambda s: math.nan if s else 0)), r"nan for \{0\}"),
        (lambda: solved(engine.ValueOracle(lambda s: len(s) ** 2)), "not submodular"),
        (lambda: solved(Modular([1, 1]), engine.OracleMatroid(lambda s: not s or None)), "None"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(engine.InvalidInputError, match=message):
        build()


def test_only_matroids_can_be_intersected():
    triangle = engine.Matching([[0, 1], [1, 2], [2, 0]])
    with pytest.raises(engine.InvalidInputError, match="second must be a matroid"):
        Instance(
            Modular([1, 1, 1]), [], engine.MatroidIntersection(engine.UniformMatroid(1), triangle)
        )

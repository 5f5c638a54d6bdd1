"""Selectors: the parser against a model of their meaning, and the planner against the parser."""

import random

import pytest

from benchmarks.tiny.fleets import padded
from mkcp_service.errors import InputError
from mkcp_service.fleet import parse_app, parse_fleet, parse_server
from mkcp_service.planning import PlanOptions, plan_fleet, reconcile
from tests.unit.planning.builders import app, fleet_of, planned, server

KEYS, VALUES = ["zone", "example.com/gen", "in"], ["a", "4", "-3", "10", "notin"]


def requirement(rng):
    """Its text, and what it means for a server's labels."""
    key, value, values = rng.choice(KEYS), rng.choice(VALUES), rng.sample(VALUES, rng.randint(1, 3))
    limit, listed = rng.randint(-4, 11), f"( {' , '.join(values)} )"

    def number(labels):
        return int(labels[key]) if labels.get(key) in VALUES[1:4] else float("nan")

    text, meaning = rng.choice(
        [
            (f"{key} {rng.choice(['=', '=='])} {value}", lambda own: own.get(key) == value),
            (f"{key} != {value}", lambda own: own.get(key) != value),
            (f"{key}\tin {listed}", lambda own: own.get(key) in values),
            (f"{key}\tnotin {listed}", lambda own: own.get(key) not in values),
            (key, lambda own: key in own),
            (f"! {key}", lambda own: key not in own),
            (f"{key} > {limit}", lambda own: number(own) > limit),
            (f"{key} < {limit}", lambda own: number(own) < limit),
        ]
    )
    return "".join(c if c != " " else " " * rng.randint(0, 2) for c in text), meaning


def selector(rng):
    parts = [[requirement(rng) for _ in range(rng.randint(1, 3))] for _ in range(rng.randint(1, 2))]
    texts = [",".join(text for text, _ in own) for own in parts]
    written = texts if len(texts) > 1 else texts[0]
    return written, lambda labels: any(all(test(labels) for _, test in own) for own in parts)


def labels(rng):
    return {key: rng.choice(VALUES) for key in KEYS if rng.random() < 0.7}


def test_a_selector_matches_what_it_means():
    rng = random.Random(0)
    for _ in range(3_000):
        (written, means), own = selector(rng), labels(rng)
        parsed = parse_app(app("a", 1, us=1, selector=written)).selector
        assert parse_server(server("us-1", 1, labels=own)).matches(parsed) == means(own), written


def test_any_text_is_a_selector_or_is_refused_with_its_place():
    rng, refusals = random.Random(0), []
    pieces = [*KEYS, *VALUES, *"=!<>(), \n\x00é", "==", "!=", "\ud800", "9" * 5_000]
    host = parse_server(server("us-1", 1, labels={"zone": "4"}))
    for _ in range(5_000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 7)))
        try:
            host.matches(parse_app(app("a", 1, us=1, selector=text)).selector)
        except InputError as error:
            refusals.append(str(error))
    assert 1_000 < len(refusals) < 4_500
    assert all("selector" in each and len(each) < 400 for each in refusals)


@pytest.mark.usefixtures("warm_engine")
@pytest.mark.parametrize("seed", range(5))
def test_an_app_is_placed_exactly_if_some_server_matches(seed):
    rng = random.Random(seed)
    hosts = [server(f"us-{n}", 999, labels=labels(rng)) for n in range(4)]
    selectors = {f"a{n}": selector(rng) for n in range(200)}
    plan = planned(fleet_of(hosts, [app(a, 1, us=1, selector=s[0]) for a, s in selectors.items()]))
    for name, (_, means) in selectors.items():
        matching = [each["id"] for each in hosts if means(each["labels"])]
        assert plan.placements[name]["us"] in matching if matching else name in plan.rejected


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("zone in a,b", "expected values in parentheses, got 'a' at character 9"),
        ("zone in (a", r"expected a comma or \), got the end"),
        ("zone=a disk=ssd", "expected a comma, got 'disk' at character 8"),
        ("generation>=4", "expected a whole number after >, got '=' at character 12"),
        ("zone=a,", "expected a label's name, got the end"),
        ({"zone": []}, "an empty list matches no server"),
        (["a"] * 65, "64"),
    ],
)
def test_a_malformed_selector_is_refused(written, message):
    with pytest.raises(InputError, match=rf"apps\[0\] \(id 'a'\)\.selector.*{message}"):
        fleet_of([], [app("a", 1, us=1, selector=written)])


@pytest.mark.usefixtures("warm_engine")
@pytest.mark.parametrize("padding", [None, "other resources"])
@pytest.mark.parametrize("barrier", [{"labels": {"zone": "a"}}, {"taints": ["spot"]}])
def test_the_bound_stays_true_when_a_barrier_goes_during_a_solve(barrier, padding):
    def fleet(**fields):
        apps = [app("a", 40, us=1, replicas=2, selector="zone notin (a)"), app("b", 1, us=1)]
        small = {"servers": [server("us-1", 2, **fields), server("us-2", 1)], "apps": apps}
        return parse_fleet(padded(small, padding, 600) if padding else small)

    before, after, options = fleet(**barrier), fleet(), PlanOptions(iterations=20_000, gap=0)
    solved, best = plan_fleet(before, options), plan_fleet(after, options)
    assert solved.upper_bound < best.profit <= reconcile(solved, before, after).upper_bound

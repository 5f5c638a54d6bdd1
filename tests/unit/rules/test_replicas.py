"""Replicas, and the rules that go with them: spreads, `max_per_server` and `min_available`."""

import json
from collections import Counter

import pytest

from benchmarks.differential_rules import examine
from benchmarks.tiny.fleets import PADDINGS
from mkcp_service.errors import InputError
from mkcp_service.fleet import decode_fleet, encode_fleet, parse_event
from mkcp_service.planning import check_plan, encode_plan
from mkcp_service.planning.check.validity import InvalidPlanError
from tests.unit.planning.builders import ANY_NUMBER, app, codes, fleet_of, planned, server

pytestmark = pytest.mark.usefixtures("warm_engine")


def shop(hosts=None, replicas=None, profit=100, size=2, **fields):
    running = {"running_on": {"us": hosts}} if hosts else {}
    return app("shop", profit, us=size, replicas=replicas or len(hosts), **running, **fields)


def zoned(zones, capacity=8, per_zone=1):
    numbers = range(per_zone)
    return [server(f"us-{z}{n}", capacity, labels={"zone": z}) for z in zones for n in numbers]


def hosts(plan):
    return plan.placements["shop"]["us"]


def steps(plan):
    return [(step.action, step.replica, step.server) for step in plan.steps if step.app == "shop"]


def fewest_running(plans, count):
    fewest = count
    for action, _, _ in (step for plan in plans for step in steps(plan)):
        count += 1 if action == "start" else -1
        fewest = min(fewest, count)
    return fewest


@pytest.mark.parametrize(
    ("seed", "padding"),
    [(seed, None) for seed in [*range(10), 214, 1144]]
    + [(20 + n, PADDINGS[n % 3]) for n in range(3)],
)
def test_fleets_that_mix_all_rules_match_brute_force(seed, padding):
    assert [name for name in examine(seed, padding) if "broken" in name] == []


def test_nine_of_ten_copies_run_on_when_a_full_fleet_loses_a_server(plans_of):
    homes = [f"us-{number}" for number in range(10)]
    servers = [server(name, 4) for name in homes[1:]]
    rich = [app(f"rich{n}", 500, us=2, on=name) for n, name in enumerate(homes[1:])]
    (plan,) = plans_of(servers, [shop(homes), *rich])
    assert hosts(plan) == [None, *homes[1:]]
    assert [reason.code for reason in plan.short["shop"].reasons] == ["outbid"]


def test_copies_restart_when_a_zone_goes_down_and_spread_again_when_it_is_back(plans_of):
    homes, rule = ["us-a0", "us-b0", "us-c0"] * 2, {"spread": {"zone": "even"}}
    *_, during = plans_of(zoned("ab"), [shop(homes, **rule)], policy={"max_disrupted": 1})
    assert Counter(hosts(during)) == {"us-a0": 3, "us-b0": 3}
    assert hosts(during)[:2] + hosts(during)[3:5] == homes[:2] * 2

    later = plans_of(zoned("abc"), [shop(hosts(during), **rule)], policy={"max_disrupted": 1})
    assert Counter(hosts(later[-1])) == Counter(homes)
    assert [plan.disrupted for plan in later] == [1, 1, 0]
    assert fewest_running(later, 6) == 6


def test_a_drain_that_a_floor_blocks_waits_says_why_and_ends_with_a_new_server(plans_of):
    servers = [server("us-1", 2, state="draining"), server("us-2", 2)]
    guarded = shop(["us-1", "us-2"], min_available=2)
    (plan,) = plans_of(servers, [guarded])
    assert hosts(plan) == ["us-1", "us-2"]
    assert "min_available" in [reason.code for reason in plan.blocked["shop"].reasons]

    plan, _ = plans_of([*servers, server("us-3", 2)], [guarded])
    assert (steps(plan), plan.blocked) == ([("start", 0, "us-3"), ("stop", 0, "us-1")], {})


def test_a_floor_of_one_protects_an_app_with_no_replicas(plans_of):
    apps = [app("old", 1, us=4, on="us-1", min_available=1), app("rich", 999, us=4)]
    (plan,) = plans_of([server("us-1", 4)], apps, policy=ANY_NUMBER)
    assert list(plan.rejected) == ["rich"]


def test_moves_roll_within_the_floor(plans_of):
    """Each copy must trade places with a filler, so one of the two has downtime."""
    old = [server(f"us-old{n}", 2, labels={"disk": "ssd"}) for n in range(3)]
    apps = [shop([each["id"] for each in old], min_available=2, profit=3)]
    apps += [app(f"db{n}", 900, us=2, selector="disk=ssd") for n in range(3)]
    servers = [*old, *(server(f"us-new{n}", 2) for n in range(3))]
    plans = plans_of(servers, apps, policy=ANY_NUMBER)
    assert not plans[-1].rejected
    assert fewest_running(plans, 3) >= 2


@pytest.mark.parametrize(
    ("replicas", "expected"), [(4, [("start", 3)]), (1, [("stop", 1), ("stop", 2)])]
)
def test_scaling_touches_only_the_copies_added_or_removed(plans_of, replicas, expected):
    homes = ["us-b0", "us-a0", "us-b0"]
    plan, _ = plans_of(zoned("ab"), [shop(homes, replicas)], policy=ANY_NUMBER)
    assert sorted(step[:2] for step in steps(plan)) == expected
    assert (len(plan.steps), plan.disrupted) == (len(expected), 0)


def test_an_app_earns_its_share_and_nothing_below_min_replicas(plans_of):
    first, *_ = plans_of([server("us-1", 6)], [shop(replicas=4)])
    assert (first.profit % 1_000, hosts(first)) == (75, ["us-1"] * 3 + [None])
    (plan,) = plans_of([server("us-1", 6)], [shop(replicas=4, min_replicas=4)])
    assert codes(plan, "shop") == [("too_large", "us")]


def test_copies_go_to_different_servers_where_that_costs_nothing(plans_of):
    first, _ = plans_of(zoned("abc"), [shop(replicas=3)])
    assert len(set(hosts(first))) == 3


@pytest.mark.parametrize("rule", [{"max_per_server": 1}, {"spread": {"zone": 1}}])
def test_copies_over_a_cap_stay_and_are_never_joined(plans_of, rule):
    (plan,) = plans_of(zoned("a"), [shop(["us-a0"] * 2, 3, **rule)], policy=ANY_NUMBER)
    assert hosts(plan) == ["us-a0", "us-a0", None]
    assert [reason.code for reason in plan.short["shop"].reasons] == ["spread"]


def test_a_server_without_the_label_takes_no_copy_and_apart_holds_between_copies(plans_of):
    servers = [*zoned("ab"), server("us-bare", 8)]
    first, _ = plans_of(servers, [shop(replicas=3, spread={"zone": 3}, apart="x")])
    assert sorted(filter(None, hosts(first))) == ["us-a0", "us-b0"]


def test_the_bound_sees_apart_with_no_exact_search():
    apps = [app(f"a{n}", 10, us=1, apart="db") for n in range(2_500)]
    plan = planned(fleet_of([server(f"us-{n}", 5) for n in range(500)], apps), time_limit=30)
    assert (plan.profit, plan.upper_bound) == (5_000, 5_000)


def test_only_an_app_with_replicas_has_lists_and_numbered_steps():
    fleet = fleet_of([server("us-1", 9)], [shop(replicas=1), app("plain", 1, us=1)])
    written = json.loads(encode_plan(planned(fleet)))
    assert written["placements"] == {"shop": {"us": ["us-1"]}, "plain": {"us": "us-1"}}
    assert {s["app"]: s.get("replica") for s in written["steps"]} == {"shop": 0, "plain": None}
    assert "tiers" not in written


@pytest.mark.parametrize(
    ("rule", "named"),
    [({"max_per_server": 1}, "shop"), ({"spread": {"zone": 1}}, "shop"), ({"apart": "x"}, "x")],
)
def test_the_check_refuses_a_plan_that_breaks_a_cap(rule, named):
    plan = planned(fleet_of(zoned("a"), [shop(replicas=2)]))
    with pytest.raises(InvalidPlanError, match=named):
        check_plan(fleet_of(zoned("a"), [shop(replicas=2, **rule)]), plan)


def test_the_check_refuses_too_few_copies_and_a_broken_floor():
    plan = planned(fleet_of(zoned("a", 2), [shop(replicas=2)]))
    with pytest.raises(InvalidPlanError, match="too few"):
        check_plan(fleet_of(zoned("a", 2), [shop(replicas=2, min_replicas=2)]), plan)
    apps = [shop(["us-a0"] * 2, profit=1), app("rich", 900, us=2)]
    plan = planned(fleet_of(zoned("a", 4), apps, policy=ANY_NUMBER))
    apps[0]["min_available"] = 2
    with pytest.raises(InvalidPlanError, match="min_available"):
        check_plan(fleet_of(zoned("a", 4), apps, policy=ANY_NUMBER), plan)


def test_every_field_survives_an_export():
    fields = {"min_replicas": {"us": 2}, "min_available": 1, "max_per_server": 2, "priority": -4}
    own = shop(["us-a0", None, "us-a0"], spread={"zone": "even", "rack": 2}, **fields)
    fleet = fleet_of(zoned("a"), [own], quotas={"team": {"memory": "2Gi"}})
    assert decode_fleet(encode_fleet(fleet)) == fleet


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"replicas": 2, "min_replicas": 3}, r"min_replicas: 3 is more than .* in us, which is 2"),
        ({"replicas": 2, "min_available": {"us": 3}}, r"min_available\.us: 3 is more than"),
        ({"replicas": {"us": 1, "eu": 2}}, r"replicas\.eu: .*no such region"),
        ({"max_per_server": {"eu": 2}}, r"max_per_server\.eu: .*no such region"),
        ({"replicas": 0}, "replicas: .*withdraw the app"),
        ({"replicas": 1.5}, "replicas: .*whole number"),
        ({"replicas": 10_001}, "replicas: .*10,000"),
        ({"replicas": 10**18}, "replicas: .*10,000"),
        ({"spread": {"zone": "evenly"}}, r'spread\.zone: .*"even"'),
        ({"running_on": {"us": ["a", "b"]}}, "running_on: lists copies, but the app has no"),
        ({"priority": "high"}, "priority: .*whole number"),
    ],
)
def test_a_bad_field_is_refused_with_its_place_and_cause(fields, message):
    data = app("shop", 1, us=1) | fields
    with pytest.raises(InputError, match=rf"apps\[0\] \(id 'shop'\)\.{message}"):
        fleet_of([], [data])
    with pytest.raises(InputError, match=rf"data\.{message}"):
        parse_event(json.dumps({"type": "app.requested", "data": data}).encode())


def test_a_fleet_with_too_many_copies_is_refused():
    apps = [app(f"a{n}", 1, us=1, replicas=10_000) for n in range(201)]
    assert len(fleet_of([], apps[:200]).apps) == 200
    with pytest.raises(InputError, match=r"2,010,000 copies.*2,000,000"):
        fleet_of([], apps)

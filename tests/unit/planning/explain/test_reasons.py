import pytest

from benchmarks.fleets import make_fleet
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet
from tests.unit.planning.builders import ANY_NUMBER, app, codes, fleet_of, planned, server

ONE_SERVER = [server("us-1", 10)]


def details(plan, name):
    return [reason.detail for reason in plan.rejected[name].reasons]


def test_too_large_in_one_region_and_unmatched_in_the_other():
    servers = [server("us-1", {"memory": "64Gi"}, labels={"disk": "ssd"}), server("eu-1", 8)]
    apps = [app("a", 1, us={"memory": "80Gi"}, eu=1, selector={"disk": "ssd"})]
    plan = planned(fleet_of(servers, apps))
    assert codes(plan, "a") == [("no_matching_server", "eu"), ("too_large", "us")]
    assert details(plan, "a") == [
        "no server has the labels disk=ssd",
        "it needs 80Gi memory, and no server that can take it has more than 64Gi",
    ]
    assert plan.rejected["a"].asking_profit is None


def test_too_large_and_unmatched_in_the_same_region():
    plan = planned(fleet_of(ONE_SERVER, [app("a", 1, us=11, selector={"disk": "ssd"})]))
    assert codes(plan, "a") == [("no_matching_server", "us"), ("too_large", "us")]


def test_a_region_with_no_servers():
    plan = planned(fleet_of(ONE_SERVER, [app("a", 1, us=1, eu=1), app("b", 1, us=1)]))
    assert codes(plan, "a") == [("no_matching_server", "eu")]
    assert "b" in plan.placements


def test_a_region_in_another_case_is_pointed_out():
    plan = planned(fleet_of([server("US-1", 1)], [app("a", 1, us=1)]))
    assert details(plan, "a") == ["the region has no servers; did you mean US?"]


def test_a_resource_that_no_server_has():
    plan = planned(fleet_of(ONE_SERVER, [app("a", 1, us={"cpu": 1, "gpus": 2})]))
    assert details(plan, "a") == ["it needs 2 gpus, and no server that can take it has any"]


def test_resources_that_no_single_server_has_together():
    servers = [server("us-1", {"cpu": 8, "gpu": 1}), server("us-2", {"cpu": 1, "gpu": 8})]
    plan = planned(fleet_of(servers, [app("a", 1, us={"cpu": 2, "gpu": 2})]))
    assert codes(plan, "a") == [("too_large", "us")]
    assert "2 cpu and 2 gpu" in details(plan, "a")[0]


def test_servers_that_take_no_apps_are_named():
    servers = [server("us-1", 9, state="draining"), server("us-2", 9, state="cordoned")]
    plan = planned(fleet_of(servers, [app("a", 1, us=1)]))
    assert details(plan, "a") == ["every server is cordoned or draining"]


def test_a_large_enough_server_that_lacks_the_labels_is_named():
    servers = [server("us-1", 2, labels={"disk": "ssd"}), server("us-2", 16)]
    plan = planned(fleet_of(servers, [app("a", 1, us=8, selector={"disk": "ssd"})]))
    assert details(plan, "a")[0].endswith("us-2 is large enough, but lacks the labels disk=ssd")


def test_a_tag_is_named_beside_the_lack_of_room():
    apps = [app("a", 9, us=10, apart="db"), app("b", 1, us=1, apart="db")]
    assert details(planned(fleet_of(ONE_SERVER, apps)), "b") == [
        "other apps hold the room that it needs in us;"
        " it must be kept apart from the other apps tagged db"
    ]


def test_with_no_budget_no_profit_would_displace_a_running_app():
    apps = [app("a", 100, us=10, on="us-1"), app("b", 5, us=10)]
    plan = planned(fleet_of(ONE_SERVER, apps, policy={"max_disrupted": 0}))
    assert "max_disrupted keeps in place" in details(plan, "b")[0]
    assert plan.rejected["b"].asking_profit is None


def test_a_full_group_is_the_only_reason_while_there_is_room():
    apps = [app("a", 2, us=1, groups=["g"]), app("b", 1, us=1, groups=["g", "unlimited"])]
    plan = planned(fleet_of(ONE_SERVER, apps, limits={"g": 1}))
    assert details(plan, "b") == ["group g is at its limit of 1"]


def test_every_reason_that_applies_is_given():
    apps = [
        app("a", 9, us=10, groups=["g"]),
        app("crowded", 1, us=5, groups=["g"]),
        app("hopeless", 0, us=99, groups=["g"]),
    ]
    plan = planned(fleet_of(ONE_SERVER, apps, limits={"g": 1}))
    assert [code for code, _ in codes(plan, "crowded")] == ["group_limit", "outbid"]
    assert [c for c, _ in codes(plan, "hopeless")] == ["too_large", "group_limit", "adds_no_profit"]


def test_an_overlap_that_cancels_the_profit():
    apps = [app("a", 9, us=1), app("b", 3, us=1)]
    plan = planned(fleet_of(ONE_SERVER, apps, overlaps=[{"apps": ["a", "b"], "loss": 5}]))
    assert codes(plan, "b") == [("adds_no_profit", None)]
    assert "-2" in details(plan, "b")[0]


def test_a_market_that_is_covered_already():
    apps = [app("a", 1, us=10, covers=["m"]), app("b", 0, us=10, covers=["m"])]
    plan = planned(fleet_of(ONE_SERVER, apps, markets={"m": 50}))
    assert codes(plan, "b") == [("adds_no_profit", None)]


@pytest.mark.parametrize(("on", "asked"), [((), 100), ("us-1", 122)])
def test_the_asking_profit_is_what_it_takes_to_get_in(on, asked):
    def plan_with(profit):
        apps = [app("a", 100, us=10, on=on), app("b", profit, us=10), app("c", 20, us=10)]
        return planned(fleet_of(ONE_SERVER, apps, policy=ANY_NUMBER))

    assert plan_with(50).rejected["b"].asking_profit == pytest.approx(asked)
    assert "b" in plan_with(asked + 1).placements


def test_the_asking_profit_displaces_no_more_than_it_must():
    apps = [app("big", 70, us=7), app("small", 20, us=2), app("tiny", 9, us=1), app("x", 1, us=2)]
    assert planned(fleet_of(ONE_SERVER, apps)).rejected["x"].asking_profit == 20


def test_no_profit_would_displace_a_pinned_app():
    apps = [app("a", 1, us=10, on="us-1", pinned=True), app("b", 5, us=1)]
    rejection = planned(fleet_of(ONE_SERVER, apps)).rejected["b"]
    assert "pinned" in rejection.reasons[0].detail
    assert rejection.asking_profit is None


def test_a_clash_of_tags_is_explained():
    plan = planned(fleet_of(ONE_SERVER, [app(f"a{n}", n, us=1, apart="db") for n in (1, 2)]))
    assert "apart" in details(plan, "a1")[0]
    assert plan.rejected["a1"].asking_profit == 2


@pytest.mark.parametrize(("profit", "code"), [(500, "disruption_budget"), (50, "outbid")])
def test_the_budget_is_blamed_only_if_it_is_the_cause(profit, code):
    apps = [app("a", 100, us=10, on="us-1"), app("b", profit, us=10)]
    plan = planned(fleet_of(ONE_SERVER, apps, policy={"max_disrupted": 0}))
    assert [reason.code for reason in plan.rejected["b"].reasons] == [code]


def test_a_better_variant_waits_for_the_budget():
    apps = [app("a", 1, us=1, on="us-1", groups=["g"]), app("b", 9, us=1, groups=["g"])]
    plan = planned(fleet_of(ONE_SERVER, apps, limits={"g": 1}, policy={"max_disrupted": 0}))
    assert [code for code, _ in codes(plan, "b")] == ["group_limit", "disruption_budget"]


def test_a_large_fleet_asks_each_outbid_app_for_more_than_it_earns():
    fleet = parse_fleet(make_fleet("mixed", 400))
    plan = plan_fleet(fleet, PlanOptions(iterations=200_000))
    raises = [r.asking_profit / fleet.apps[name].profit for name, r in plan.rejected.items()]
    assert len(raises) > 50
    assert 1 < min(raises) <= sorted(raises)[len(raises) // 2] < 1.5

import pytest

from mkcp_service.planning import check_plan, reconcile
from mkcp_service.planning.check.validity import InvalidPlanError
from tests.unit.planning.builders import FREE, app, codes, fleet_of, planned, server

pytestmark = pytest.mark.usefixtures("warm_engine")

SERVERS = [server("us-1", 99), server("eu-1", 99)]


def test_a_quota_counts_all_regions_and_copies_exactly(plans_of):
    apps = [app("wide", 50, us=0.1, eu=0.2), app("many", 30, us=0.1, replicas=3)]
    apps = [each | {"groups": ["g"]} for each in [*apps, app("big", 11, us=0.4)]]
    plan, _ = plans_of(SERVERS, apps, quotas={"g": {"cpu": 0.5}})
    assert plan.placements["many"] == {"us": ["us-1", "us-1", None]}
    assert [reason.code for reason in plan.short["many"].reasons] == ["quota"]
    assert codes(plan, "big") == [("quota", None)]


def test_a_lowered_quota_evicts_as_few_as_it_must_outside_the_budget(plans_of):
    apps = [app(f"a{n}", 10 + n, us=2, on="us-1", groups=["g"]) for n in range(4)]
    plan, _ = plans_of(SERVERS, apps, quotas={"g": 5}, policy={"max_disrupted": 0})
    assert (sorted(plan.rejected), plan.disrupted) == (["a0", "a1"], 0)


def test_a_lost_copy_does_not_take_the_quota_from_one_that_runs(plans_of):
    homes = {"us": ["gone", "us-1"]}
    own = app("a", 9, us=4, replicas=2, min_available=1, groups=["g"], running_on=homes)
    (plan,) = plans_of(SERVERS, [own], quotas={"g": 7}, policy=FREE)
    assert plan.placements["a"] == {"us": [None, "us-1"]}


def test_the_check_refuses_a_plan_over_a_quota_and_a_raised_one_raises_the_bound():
    apps = [app(f"a{n}", 10, us=2, groups=["g"]) for n in range(4)]
    low, high = (fleet_of(SERVERS, apps, quotas={"g": most}) for most in (2, 8))
    with pytest.raises(InvalidPlanError, match="over its quota"):
        check_plan(low, planned(high))
    assert reconcile(planned(low), low, high).upper_bound >= 40


def test_a_quota_for_a_near_twin_of_a_resource_is_reported():
    apps = [app("a", 1, us={"memory": 1}, groups=["g"])]
    plan = planned(fleet_of([server("us-1", {"memory": 4})], apps, quotas={"g": {"mem": 1}}))
    assert "did you mean 'memory'" in "".join(plan.warnings)

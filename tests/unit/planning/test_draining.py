"""`"drain": "wait"`, alone and among thousands of other apps."""

import pytest
from msgspec.structs import replace

from benchmarks.differential import until_rest
from benchmarks.tiny.brute_force import BruteForce, holds, is_troubled, may_use
from benchmarks.tiny.fleets import PADDINGS, padded, tiny_fleet
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import InvalidPlanError, PlanOptions, check_plan, plan_fleet, reconcile
from mkcp_service.planning.planner import repair_fleet
from tests.unit.planning.builders import app, codes, fleet_of, moves, server

OPTIONS = PlanOptions(iterations=20_000)
OLD = server("us-0", 4, state="draining")
WAIT = {"drain": "wait"}
pytestmark = pytest.mark.usefixtures("warm_engine")


@pytest.fixture(params=[None, *PADDINGS])
def build(request):
    def fleet(servers, apps, **policy):
        small = {"servers": servers, "apps": apps, "policy": WAIT | policy}
        return parse_fleet(padded(small, request.param, 600) if request.param else small)

    return fleet


def test_an_app_with_nowhere_to_go_stays_says_why_and_leaves_once_it_can(build):
    apps = [app("db", 5, us=4, on="us-0"), app("rich", 100, us=4, on="us-1")]
    plan = plan_fleet(build([OLD, server("us-1", 4)], apps), OPTIONS)
    assert (plan.steps, plan.placements["db"]) == ([], {"us": "us-0"})
    assert [(each.code, each.region) for each in plan.blocked["db"].reasons] == [("outbid", "us")]
    plan = plan_fleet(build([OLD, server("us-1", 4), server("us-2", 4)], apps), OPTIONS)
    assert (moves(plan.steps), plan.blocked) == (
        [("start", "db", "us-2"), ("stop", "db", "us-0")],
        {},
    )


def test_it_gets_free_room_before_a_richer_newcomer(build):
    apps = [app("db", 1, us=4, on="us-0"), app("new", 500, us=4)]
    plan = plan_fleet(build([OLD, server("us-1", 4)], apps), OPTIONS)
    assert (plan.placements["db"], codes(plan, "new")) == ({"us": "us-1"}, [("outbid", "us")])


def test_others_are_moved_for_it_however_little_it_earns(build):
    apps = [app("db", 0, us=4, on="us-0")] + [
        app(f"r{n}", 500, us=1, on=f"us-{1 + n % 2}") for n in range(4)
    ]
    history = until_rest(build([OLD, server("us-1", 4), server("us-2", 4)], apps), OPTIONS)
    assert [plan.disrupted for _, plan in history] == [1, 1, 0]
    assert (history[-1][1].blocked, history[-1][1].rejected) == ({}, {})


def test_a_poorer_app_is_evicted_for_it(build):
    apps = [app("db", 100, us=4, on="us-0"), app("poor", 1, us=4, on="us-1")]
    plan = plan_fleet(build([OLD, server("us-1", 4)], apps), OPTIONS)
    assert (list(plan.rejected), plan.blocked, plan.disrupted) == (["poor"], {}, 1)


def test_it_keeps_its_other_regions_and_its_place_in_a_group():
    apps = [app("db", 1, us=4, eu=4, on=["us-0", "eu-1"], groups=["g"])]
    apps += [app("rival", 900, eu=4), app("mate", 900, eu=1, groups=["g"])]
    fleet = fleet_of([OLD, server("eu-1", 5)], apps, limits={"g": 1}, policy=WAIT)
    plan = plan_fleet(fleet, OPTIONS)
    assert (plan.steps, list(plan.blocked)) == ([], ["db"])
    assert plan.rejected["rival"].asking_profit is None


def test_apps_with_one_tag_and_a_selector_all_wait():
    hosts = [server(f"us-{n}", 4, state="draining", labels={"disk": "ssd"}) for n in range(3)]
    apps = [
        app(f"db{n}", 5, us=4, on=f"us-{n}", apart="db", selector={"disk": "ssd"}) for n in range(3)
    ]
    plan = plan_fleet(fleet_of(hosts, apps, policy=WAIT), OPTIONS)
    assert (plan.steps, len(plan.blocked)) == ([], 3)


def test_a_repair_and_a_reconciled_plan_wait_too():
    db, rich = app("db", 5, us=4, on="us-0"), app("rich", 100, us=4, on="us-1")
    before = fleet_of([server("us-0", 4), server("us-1", 4)], [db, rich], policy=WAIT)
    after = fleet_of([OLD, server("us-1", 4)], [db, rich], policy=WAIT)
    for plan in (repair_fleet(after), reconcile(plan_fleet(before, OPTIONS), before, after)):
        assert (plan.steps, list(plan.blocked), plan.profit) == ([], ["db"], 105)


def test_the_check_wants_the_policy_and_a_listing():
    fleet = fleet_of([OLD], [app("db", 5, us=4, on="us-0")], policy=WAIT)
    plan = plan_fleet(fleet, OPTIONS)
    with pytest.raises(InvalidPlanError, match="may not be on 'us-0'"):
        check_plan(fleet, replace(plan, blocked={}))
    with pytest.raises(InvalidPlanError, match="may not be on 'us-0'"):
        check_plan(replace(fleet, policy=replace(fleet.policy, drain="now")), plan)


def stays_beside(fleet, plan, name, region):
    """Whether another server has room for a blocked copy, beside the apps that ran already."""
    request = fleet.apps[name]
    for host in fleet.servers.values():
        tenants = [
            fleet.apps[other]
            for other, where in plan.placements.items()
            if host.id in where.values() and fleet.apps[other].running_on
        ]
        if host.region == region and may_use(request, host) and holds(host, [*tenants, request]):
            return True
    return False


@pytest.mark.parametrize("seed", range(40))
def test_against_brute_force_no_drain_stops_an_app_and_no_bound_is_false(seed):
    document = tiny_fleet(seed)
    history = until_rest(
        parse_fleet(document | {"policy": document["policy"] | WAIT}), PlanOptions(time_limit=0)
    )
    assert history[-1][1].steps == []
    for fleet, plan in history:
        draining = {
            s.id: replace(s, state="cordoned")
            for s in fleet.servers.values()
            if s.state == "draining"
        }
        relaxed = replace(fleet, servers=fleet.servers | draining)
        assert BruteForce(relaxed).best_profit() <= plan.upper_bound * (1 + 1e-12)
        for name, request in fleet.apps.items() if not is_troubled(relaxed) else ():
            homes = request.running_on or {}
            hosts = [relaxed.servers.get(host) for host in homes.values()]
            could_stay = homes.keys() == request.demand.keys() and all(
                h and may_use(request, h) for h in hosts
            )
            if could_stay and draining.keys() & homes.values():
                assert name in plan.placements
    fleet, plan = history[-1]
    for name in plan.blocked:
        stays = [
            r
            for r, host in plan.placements[name].items()
            if fleet.servers[host].state == "draining"
        ]
        assert not any(stays_beside(fleet, plan, name, region) for region in stays)

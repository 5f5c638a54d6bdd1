"""Taints, against brute force on tiny fleets, and again where no exact search can help."""

import json
import random

import pytest
from msgspec.structs import replace

from benchmarks.differential import examine
from benchmarks.fleets import make_fleet
from benchmarks.rules import with_taints
from benchmarks.tiny.brute_force import may_use
from benchmarks.tiny.fleets import PADDINGS, padded, tiny_fleet
from mkcp_service.errors import InputError
from mkcp_service.fleet import decode_fleet, encode_fleet, encode_record, parse_fleet
from mkcp_service.planning import PlanOptions, check_plan, plan_fleet, reconcile
from mkcp_service.planning.check.validity import InvalidPlanError
from tests.unit.planning.builders import app, codes, fleet_of, planned, server

pytestmark = pytest.mark.usefixtures("warm_engine")

SPOT = server("us-1", 10, taints=["spot"])


def tainted_fleet(seed):
    fleet, rng = tiny_fleet(seed), random.Random(seed)
    for each in fleet["servers"]:
        each["taints"] = rng.choice([[], [], ["spot"], ["gpu"], ["gpu", "spot"]])
    for each in fleet["apps"]:
        each["tolerates"] = rng.choice([[], [], ["spot"], ["gpu", "other"], ["spot", "gpu"], ["*"]])
    return fleet


@pytest.fixture(params=[None, *PADDINGS[:2]])
def plan_of(request):
    def plan(servers, apps):
        small = {"servers": servers, "apps": apps}
        fleet = parse_fleet(padded(small, request.param, 600) if request.param else small)
        return plan_fleet(fleet, PlanOptions(iterations=20_000))

    return plan


@pytest.mark.parametrize(
    ("seed", "padding"),
    [(seed, None) for seed in range(25)] + [(25 + n, PADDINGS[n % 3]) for n in range(9)],
)
def test_every_promise_holds_with_taints(seed, padding):
    assert [name for name in examine(seed, padding, tainted_fleet) if "broken" in name] == []


def test_an_app_must_tolerate_every_taint_of_its_server(plan_of):
    tolerations = {"none": [], "one": ["spot"], "both": ["gpu", "spot"], "all": ["*"]}
    apps = [app(name, 5, us=1, tolerates=names) for name, names in tolerations.items()]
    plan = plan_of([server("us-1", 10, taints=["spot", "gpu"])], apps)
    assert set(plan.rejected) == {"none", "one"}
    assert plan.upper_bound - plan.profit < 1
    assert plan.rejected["one"].asking_profit is None
    assert ("tainted", "us") in codes(plan, "one")


def test_a_running_app_stays_on_a_server_that_gains_a_taint(plan_of):
    plan = plan_of([SPOT, server("us-2", 10)], [app("old", 5, us=4, on="us-1")])
    assert (plan.placements["old"], plan.steps) == ({"us": "us-1"}, [])


def test_a_drained_pin_does_not_flee_to_a_tainted_server(plan_of):
    servers = [SPOT, server("us-2", 10, state="draining")]
    assert list(plan_of(servers, [app("pin", 5, us=4, on="us-2", pinned=True)]).rejected) == ["pin"]


@pytest.mark.parametrize(
    ("other", "reasons"),
    [
        ([], [("tainted", "every server has a taint that the app does not tolerate: spot")]),
        (
            [server("us-2", 2)],
            [
                ("too_large", "it needs 4 cpu, and no server that can take it has more than 2"),
                (
                    "tainted",
                    "us-1 is large enough, but has a taint that the app does not tolerate: spot",
                ),
            ],
        ),
    ],
)
def test_the_reason_names_the_taint(other, reasons):
    plan = planned(fleet_of([SPOT, *other], [app("a", 5, us=4)]))
    assert [(each.code, each.detail) for each in plan.rejected["a"].reasons] == reasons


@pytest.mark.parametrize("polish", [False, True])
def test_a_large_fleet_keeps_to_its_taints_and_uses_the_tainted_servers(polish):
    fleet = parse_fleet(with_taints(make_fleet("mixed", 3_000), random.Random(0)))
    plan = plan_fleet(fleet, PlanOptions(iterations=300_000, polish=polish))
    pairs = [
        (fleet.apps[a], fleet.servers[s]) for a, w in plan.placements.items() for s in w.values()
    ]
    assert all(may_use(*pair) for pair in pairs)
    assert plan.gap < 0.03


def test_the_check_refuses_a_start_on_a_tainted_server():
    tolerant = fleet_of([SPOT], [app("a", 5, us=4, tolerates=["spot"])])
    with pytest.raises(InvalidPlanError, match="'a' may not be on 'us-1'"):
        check_plan(fleet_of([SPOT], [app("a", 5, us=4)]), planned(tolerant))


def test_a_taint_that_comes_during_a_solve_calls_off_the_start():
    solved = fleet_of([server("us-1", 10)], [app("a", 5, us=4)])
    plan = reconcile(planned(solved), solved, replace(solved, servers=fleet_of([SPOT], []).servers))
    assert codes(plan, "a") == [("tainted", "us")]


def test_a_taint_that_goes_during_a_solve_raises_the_bound():
    apps = [app("a", 5, us=4)]
    solved = fleet_of([SPOT], apps)
    assert planned(solved).upper_bound == 0
    assert reconcile(planned(solved), solved, fleet_of([server("us-1", 10)], apps)).upper_bound >= 5


def test_taints_survive_an_export_and_are_left_out_where_there_are_none():
    fleet = parse_fleet(tainted_fleet(1))
    assert decode_fleet(encode_fleet(fleet)) == fleet
    assert "taints" not in json.loads(
        encode_record(fleet_of([server("us-1", 1)], []).servers["us-1"])
    )


def test_a_name_in_place_of_the_list_is_refused():
    with pytest.raises(InputError, match=r"taints: .*list"):
        fleet_of([server("us-1", 1, taints="spot")], [])


def test_a_misspelt_toleration_is_reported():
    plan = planned(fleet_of([SPOT], [app("a", 5, us=4, tolerates=["Spot"])]))
    assert plan.warnings == [
        "an app has the taint 'Spot', matched by nothing; did you mean 'spot'?"
    ]

from decimal import Decimal

from mkcp_service.planning import Plan, PlanDifference, plan_difference, usage
from tests.unit.planning.builders import app, fleet_of, server


def test_usage_counts_placed_apps_and_servers_that_are_not_draining():
    servers = [server("us-1", {"cpu": 4, "gpu": 1}), server("us-2", 8, state="draining")]
    fleet = fleet_of(servers, [app("a", 1, us=0.1), app("b", 1, us=0.2), app("out", 1, us=3)])
    found = usage(fleet, {"a": {"us": "us-1"}, "b": {"us": "us-1"}})
    assert found == {"us": {"cpu": (Decimal("0.3"), 4), "gpu": (0, 1)}}


def test_the_difference_lists_what_is_placed_dropped_and_moved():
    stays = {"stays": {"us": "us-1"}}
    before = {**stays, "goes": {"us": "us-1"}, "moves": {"us": "us-1", "eu": "eu-1"}}
    after = {**stays, "comes": {"us": "us-1"}, "moves": {"us": "us-2", "eu": "eu-1"}}
    difference = plan_difference(Plan(5, 5, 0, before, {}, []), Plan(7, 7, 0, after, {}, []))
    assert difference == PlanDifference(2, ["comes"], ["goes"], {"moves": {"us": ("us-1", "us-2")}})

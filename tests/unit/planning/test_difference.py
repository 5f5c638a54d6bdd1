from mkcp_service.planning import Plan, PlanDifference, plan_difference


def test_the_difference_lists_what_is_placed_dropped_and_moved():
    stays = {"stays": {"us": "us-1"}}
    before = {**stays, "goes": {"us": "us-1"}, "moves": {"us": "us-1", "eu": "eu-1"}}
    after = {**stays, "comes": {"us": "us-1"}, "moves": {"us": "us-2", "eu": "eu-1"}}
    difference = plan_difference(Plan(5, 5, 0, before, {}, []), Plan(7, 7, 0, after, {}, []))
    assert difference == PlanDifference(2, ["comes"], ["goes"], {"moves": {"us": ("us-1", "us-2")}})

import pytest

from tests.unit.planning.builders import ANY_NUMBER, app, codes, server

ONE_SERVER = [server("us-1", 4)]
RICH = [app(f"rich{n}", 1e9, us=2, on="us-1") for n in range(2)]
URGENT = app("urgent", 1e-6, us=4, priority=1)


def test_the_least_profit_of_a_higher_priority_displaces_the_most_of_a_lower(plans_of):
    plan, _ = plans_of(ONE_SERVER, [*RICH, URGENT], policy=ANY_NUMBER)
    assert plan.placements["urgent"] == {"us": "us-1"}
    assert ("lower_priority", "us") in codes(plan, "rich0")
    assert plan.rejected["rich0"].asking_profit is None
    high, low = plan.tiers
    assert (high.priority, high.profit, low.priority) == (1, 1e-6, 0)
    assert high.upper_bound == pytest.approx(1e-6)
    assert low.upper_bound - low.profit < 1e-6 * low.profit + 1


def test_it_does_so_over_several_plans_within_the_budget(plans_of):
    plans = plans_of(ONE_SERVER, [*RICH, URGENT], policy={"max_disrupted": 1})
    assert [plan.disrupted for plan in plans] == [1, 1, 0]
    assert "urgent" in plans[-1].placements


@pytest.mark.parametrize("shield", [{"pinned": True}, {"min_available": 1}])
def test_pins_and_floors_hold_against_it(plans_of, shield):
    (plan,) = plans_of(ONE_SERVER, [RICH[0] | shield, URGENT], policy=ANY_NUMBER)
    assert list(plan.rejected) == ["urgent"]

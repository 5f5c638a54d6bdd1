"""The re-planning benchmark, at a small size."""

from benchmarks.replanning import History, World, simulate
from mkcp_service.fleet import Policy
from mkcp_service.planning import PlanOptions
from tests.unit.planning.builders import app, fleet_of, server


def test_disruptions_are_counted_from_the_placements():
    servers = [server("us-1", 9), server("us-2", 9), server("us-3", 9, state="draining")]
    before = {"stays": 1, "moves": 1, "evicted": 1, "drained": 3, "lost": 4, "withdrawn": 1}
    fleet = fleet_of(servers, [app(name, 1, us=1) for name in before if name != "withdrawn"])
    history = History({name: {"us": f"us-{number}"} for name, number in before.items()})
    after = {"stays": {"us": "us-1"}, "moves": {"us": "us-2"}, "drained": {"us": "us-2"}}
    assert history.record(fleet, after) == {"running": 4, "moved": 2, "evicted": 2, "by choice": 2}


def test_replanning_keeps_its_budget_and_most_of_the_profit():
    world = World("mixed", 200, churn=0.05, policy=Policy(), seed=1)
    histories, over_budget = simulate(world, rounds=6, options=PlanOptions(time_limit=0.05))
    assert over_budget == 0
    assert sum(histories["re-planning"].profits) > 0.9 * sum(histories["solving afresh"].profits)

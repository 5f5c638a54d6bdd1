"""Bins that completion has filled exactly are a poor start for a long polish."""

from benchmarks.fleets import make_fleet
from mkcp_engine.search import polish
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet


def test_annealing_the_greedy_solution_too_earns_more(warm_engine, monkeypatch):
    fleet, options = parse_fleet(make_fleet("mixed", 1_000, 0)), PlanOptions(iterations=3_500_000)
    with_both = plan_fleet(fleet, options)
    monkeypatch.setattr(polish, "_race", lambda *_: None)
    alone = plan_fleet(fleet, options)
    assert with_both.profit > alone.profit

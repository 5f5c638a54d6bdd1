"""A warm start's prices need no LP, so a solve with no time for one still has their bound."""

import pytest

from benchmarks.fleets import make_fleet
from mkcp_engine import run
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet


def test_a_solve_that_skips_the_lp_keeps_the_earlier_bound(warm_engine, monkeypatch):
    fleet, options = parse_fleet(make_fleet("vector", 300, 0)), PlanOptions(60, gap=0.5)
    first = plan_fleet(fleet, PlanOptions(iterations=1_000))
    monkeypatch.setattr(run, "_SECONDS_A_CONSTRAINT", 1e9)
    cold, warm = (plan_fleet(fleet, options, warm_start=w) for w in (None, first.warm_start))
    assert warm.upper_bound == pytest.approx(first.upper_bound)
    assert warm.upper_bound < cold.upper_bound

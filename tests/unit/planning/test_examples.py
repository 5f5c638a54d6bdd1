"""The manual's worked examples give what it says they give."""

import re
from pathlib import Path

import pytest

from mkcp_service.fleet import decode_fleet, read_fleet
from tests.unit.planning.builders import best_profit, moves, planned

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs" / "fleets-and-plans.md").read_text()
ROWS = re.findall(r"^\| \[[^]]+\]\(\.\./(examples/[^)]+)\) \|.*\| (.*) \| (\d+) \|$", MANUAL, re.M)


def test_the_manual_lists_every_example():
    assert {ROOT / path for path, _, _ in ROWS} == set(ROOT.glob("examples/*.json"))


@pytest.mark.parametrize(("path", "placed", "profit"), ROWS)
def test_an_example_has_the_plan_that_the_manual_gives(path, placed, profit):
    fleet = read_fleet(ROOT / path)
    plan = planned(fleet)
    assert set(plan.placements) == set(re.findall("`(.+?)`", placed))
    assert plan.profit == int(profit)
    is_plain = plan.server_cost is None and not any(app.replicas for app in fleet.apps.values())
    assert not is_plain or plan.profit == best_profit(fleet)


def test_the_catalogue_buys_the_two_servers_that_the_manual_names():
    plan = planned(read_fleet(ROOT / "examples" / "catalogue.json"))
    assert plan.idle_servers == ["large", "small-1", "small-2"]
    assert (plan.server_cost, plan.server_cost_bound, plan.gap) == (76, 76, 0)


def test_the_manuals_first_fleet_has_the_steps_that_it_shows():
    fleet = decode_fleet(re.search(r"```json\n(.*?)```", MANUAL, re.S)[1].encode())
    plan = planned(fleet)
    assert plan.profit == 130
    assert moves(plan.steps) == [("start", "api", "us-2"), ("stop", "api", "us-1")]


def test_the_plan_says_which_case_applied():
    names = ("two-regions", "variants", "quotas", "matching", "markets", "overlaps")
    cases = {planned(read_fleet(ROOT / "examples" / f"{name}.json")).case for name in names}
    assert len(cases) == len(names)

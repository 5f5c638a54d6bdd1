"""Several periods at once."""

import json

import pytest
from msgspec.structs import replace

from benchmarks import forecasts
from benchmarks.tiny.horizons import FREE_MOVES, best_value, tiny_horizon
from mkcp_service.cli.app import app as commands
from mkcp_service.errors import InputError
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, check_plan, plan_forecast
from mkcp_service.planning.forecast import windows
from tests.support.deployment import ROOT
from tests.unit.planning.builders import app, codes, fleet_of, moves, server

EXAMPLE = [ROOT / f"examples/forecast/{day}.yaml" for day in ("monday", "tuesday", "monday")]
DEAR = {"evict_cost": 2}


def forecast(fleets, **options):
    """Each plan is checked against its fleet as the plan before leaves it."""
    found = plan_forecast(fleets, PlanOptions(**{"time_limit": 60, "gap": 1e-9} | options))
    for at, (fleet, plan) in enumerate(zip(fleets, found.plans, strict=True)):
        if at:
            homes = found.plans[at - 1].placements
            apps = {n: replace(a, running_on=homes.get(n)) for n, a in fleet.apps.items()}
            fleet = replace(fleet, apps=apps)
        check_plan(fleet, plan)
    assert found.myopic_value <= found.value <= found.upper_bound
    assert found.value == pytest.approx(sum(p.profit for p in found.plans) - sum(found.costs))
    return found


@pytest.mark.parametrize("seed", range(6))
def test_with_free_moves_a_tiny_horizon_matches_brute_force(seed):
    periods = tiny_horizon(seed, FREE_MOVES)
    found = forecast(list(map(parse_fleet, periods)))
    assert found.value == pytest.approx(best_value(periods))
    assert found.gap < 1e-6


@pytest.mark.parametrize("seed", range(8, 16))
def test_where_moves_cost_the_prices_alone_prove_a_true_bound(seed, monkeypatch):
    monkeypatch.setattr(windows, "_MOST_SCHEDULES", 0)
    periods = tiny_horizon(seed, {"move_cost": 0.1})
    found = forecast(list(map(parse_fleet, periods)))
    assert found.value - 1e-9 <= best_value(periods) <= found.upper_bound


@pytest.mark.parametrize("seed", [2, 3])
def test_windows_are_joined_over_a_longer_horizon(seed, monkeypatch):
    monkeypatch.setattr(windows, "_LONGEST", 2)
    periods = tiny_horizon(seed, FREE_MOVES) + tiny_horizon(seed, FREE_MOVES)[1:]
    found = forecast(list(map(parse_fleet, periods)))
    assert found.value - 1e-9 <= best_value(periods) <= found.upper_bound


def before_maintenance(padding, **fields):
    servers = [server("us-1", 4), server("us-2", 4)] + [
        server(f"eu-{n}", 9) for n in range(padding)
    ]
    apps = [app("rich", 100, 4), app("poor", 10, **{"us": 4} | fields)]
    apps += [app(f"pad{n}", 1 + n % 7, eu=1) for n in range(8 * padding)]
    return [fleet_of(own, apps, policy=DEAR) for own in (servers, servers[1:])]


@pytest.mark.parametrize("padding", [0, 200])
@pytest.mark.parametrize("fields", [{}, {"us": 2, "replicas": 2}])
def test_what_must_soon_be_evicted_is_turned_away_and_told_why(padding, fields):
    found = forecast(before_maintenance(padding, **fields), iterations=20_000)
    assert [codes(plan, "poor")[-1][0] for plan in found.plans] == ["later_period", "outbid"]
    assert "period 2 has no place for it" in found.plans[0].rejected["poor"].reasons[-1].detail
    assert found.value - found.myopic_value >= 10 - 1e-6
    assert found.plans[0].upper_bound >= found.plans[0].profit + 10


def test_a_higher_priority_is_not_turned_away_for_a_later_profit():
    fleets = before_maintenance(0, priority=1)
    fleets[1].apps["rich"] = replace(fleets[1].apps["rich"], priority=2)
    assert "poor" in forecast(fleets).plans[0].placements


def test_an_app_that_a_period_lacks_goes_at_no_cost_and_with_no_step():
    servers = [server("us-1", 4)]
    found = forecast([fleet_of(servers, [app(name, 5, 4)], policy=DEAR) for name in "aba"])
    assert [moves(plan.steps) for plan in found.plans] == [[("start", n, "us-1")] for n in "aba"]
    assert (found.value, found.costs) == (15, [0, 0, 0])


def test_the_bound_allows_for_what_stays_on_a_server_that_closes():
    apps = [app("a", 5, 1)]
    closing = [{}, {"state": "cordoned"}, {"taints": ["spot"]}]
    found = forecast([fleet_of([server("us-1", 4, **fields)], apps) for fields in closing])
    assert (found.value, found.upper_bound) == (15, pytest.approx(15))


def test_each_cost_of_the_policy_is_counted():
    policy = {"move_cost": 0.01, "evict_cost": 0.5, "min_gain": 0.1, "max_disrupted": 9}
    servers = [server("us-1", 4), server("us-2", 2)]
    apps = [
        app("lost", 100, 2, on="us-9"),
        app("out", 10, 4, on="us-1"),
        app("huge", 6, 9, on="us-8"),
    ]
    found = forecast([fleet_of(servers, [*apps, app("new", 900, 4)], policy=policy)])
    assert found.costs == [pytest.approx(0.01 * 100 + 0.5 * (10 + 6) + 0.1 * 10)]


def test_a_day_with_a_surge_gains_much_and_ends_near_its_bound():
    found = forecast(
        forecasts.day(300, 6, {"evict_cost": 3} | FREE_MOVES), iterations=30_000, gap=1e-3
    )
    assert found.value > 1.02 * found.myopic_value
    assert found.gap < 0.03


def test_the_example_gives_what_the_manual_shows(capsys):
    commands(["forecast", *map(str, EXAMPLE)], standalone_mode=False)
    output, summary = capsys.readouterr()
    found = json.loads(output)
    assert (found["value"], found["gap"], len(found["plans"])) == (410, 0, 3)
    assert found["plans"][0]["rejected"]["batch"]["reasons"][0]["code"] == "later_period"
    shown = [line for line in summary.splitlines() if not line.startswith(("Time", "1  "))]
    assert all(line in (ROOT / "docs/forecasts.md").read_text() for line in shown)


def test_a_bad_file_is_named_with_its_period(tmp_path):
    (bad := tmp_path / "bad.yaml").write_text(
        EXAMPLE[0].read_text().replace("profit: 30", "proft: 30")
    )
    with pytest.raises(
        InputError, match=r"(?s)period 2: .*bad\.yaml.*line 6.*did you mean 'profit'"
    ):
        commands(["forecast", str(EXAMPLE[0]), str(bad)], standalone_mode=False)
    with pytest.raises(InputError, match="at least one period"):
        plan_forecast([])

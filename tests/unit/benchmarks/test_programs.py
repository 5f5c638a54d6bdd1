import numpy as np
import pytest

import mkcp_engine as engine
from benchmarks import ablation, cells, compare, costs, resolve, scaling, services
from benchmarks.comparison.results import GREEDY, Results
from benchmarks.rivals import lazy_greedy
from benchmarks.table_cells import rules
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions

QUICK = ["--without-cp-sat", "mixed:200:seed=1", "--time-limits", "0.05"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("comparison") / "results.json"
    assert compare.main([*QUICK, "--json", str(path)]) == 0
    return path


def with_greedy_profit(saved, folder, profit):
    results = Results.load(saved)
    results.fleets[0].rivals[GREEDY].profit = profit
    results.save(path := folder / "changed.json")
    return str(path)


def test_saved_rivals_are_kept_for_the_same_fleet_only(saved, tmp_path, capsys):
    kept = with_greedy_profit(saved, tmp_path, 0.0)
    assert compare.main(["--keep-rivals", kept, *QUICK[:2], "mixed:200", *QUICK[2:]]) == 0
    output = capsys.readouterr().out
    assert "| mixed, 200 apps, seed 1 | 0.00% |" in output
    assert "| mixed, 200 apps | 0.00% |" not in output


def test_a_profit_above_the_bound_fails_the_comparison(saved, tmp_path):
    assert compare.main(["--redraw", with_greedy_profit(saved, tmp_path, 1e12)]) == 1


def test_the_plot_is_redrawn_from_saved_results(saved, tmp_path):
    pytest.importorskip("matplotlib")
    assert compare.main(["--redraw", str(saved), "--plot", str(tmp_path / "plot.svg")]) == 0
    assert "mixed, 200 apps, seed 1" in (tmp_path / "plot.svg").read_text()


def test_an_unknown_fleet_is_refused_before_any_run(capsys):
    with pytest.raises(SystemExit):
        compare.main(["mixed:100", "mixd:100"])
    assert "'mixd:100' is not" in capsys.readouterr().err


@pytest.mark.parametrize("name", cells.CELLS)
def test_a_cell_binds_and_means_the_same_to_the_engine(name):
    trial = cells.Trial.of(cells.CELLS[name], 150, seed=0)
    solution = engine.solve(trial.for_engine(), engine.Parameters(time_limit=0))
    assert trial.checked_value(solution.bins) == pytest.approx(solution.value)
    greedy = trial.greedy_value()
    assert greedy < trial.without_capacities().greedy_value()
    if cells.CELLS[name].rule is not rules.no_rule:
        plan = lazy_greedy.plans(trial.problem, trial.objective.gain, lambda _: True)[1]
        assert not trial.rule.allows(np.flatnonzero(plan[0] >= 0))


def test_a_plan_behind_lazy_greedy_fails_the_cells(monkeypatch, capsys):
    monkeypatch.setattr(cells.Trial, "greedy_value", lambda _: 1e12)
    assert cells.main(["--cells", "laminar", "--apps", "200", "--time-limit", "0.05"]) == 1
    assert "laminar: the finished plan is behind" in capsys.readouterr().err


def test_scaling_says_when_the_gap_was_not_reached(tmp_path):
    scaling.write_fleet(path := tmp_path / "fleet.json", "heavy", 200, seed=0)
    measurement = scaling.measure(path, PlanOptions(time_limit=0))
    assert measurement.apps == 200
    assert measurement.peak_bytes > 10**7
    assert "not reached" in scaling.growth_table([measurement])


def test_resolve_reports_each_policy(capsys):
    limits = ["--first-limit", "0.05", "--time-limit", "0.05"]
    resolve.main(["--families", "mixed", "--apps", "200", "--rounds", "2", *limits])
    output = capsys.readouterr().out
    assert all(f"| mixed | {policy} |" in output for policy in resolve.POLICIES)


def test_the_ablation_takes_out_the_step_that_it_names():
    steps = list(ablation.OMISSIONS)
    row = ablation.row("thirds", 300, 1, engine.Parameters(guesses=1), steps).split("|")[4:-1]
    gains = {step: float(cell.split()[0]) for step, cell in zip(steps, row, strict=True)}
    assert gains["block packer"] < -3
    assert gains["purging"] == gains["leveling"] == 0


def test_the_rivals_for_services_keep_the_rules_and_stay_under_the_bound():
    shares = services.compare(parse_fleet(services.services_fleet(150)), 0.5, [0.1])
    assert len(shares) == 3
    assert 0.5 < min(shares.values()) <= max(shares.values()) <= 1


def test_no_rival_pays_less_than_the_bound():
    row = costs.compare("catalogue", 40, 0.3, 0.3)
    assert all(float(cell.rstrip("%")) >= 0 for cell in row[1:])

"""A comparison as Markdown."""

from benchmarks.comparison.results import RIVALS, FleetResult, Results, Run
from benchmarks.report import NOT_MEASURED, table
from mkcp_service.planning.plan import gap_between


def markdown(results: Results) -> str:
    fleets = results.fleets
    limits = [f"mkcp, {run.time_limit:g} s" for run in fleets[0].mkcp]
    solvers = ["Fleet", *RIVALS, *limits]
    stages = list(dict.fromkeys(name for fleet in fleets for name in fleet.mkcp[-1].stages))
    stages.sort(key=lambda name: (name != "greedy", name != "rounding"))
    sections = [
        "Profit as a share of the best proved bound, and the gap that mkcp reports:",
        table([*solvers, "Reported gap"], map(_profit_row, fleets)),
        _notes(fleets),
        f"Profit after each stage ({limits[-1]}), as a share of the same bound:",
        table(["Fleet", *stages, "plan"], (_stage_row(fleet, stages) for fleet in fleets)),
        "Seconds taken. The rivals' leave out building their models and their starting plan:",
        table(solvers, map(_seconds_row, fleets)),
        results.hardware,
    ]
    return "\n\n".join(filter(None, sections))


def _columns(fleet: FleetResult) -> list[Run]:
    return [*(fleet.rivals.get(name, Run()) for name in RIVALS), *fleet.mkcp]


def _share(fleet: FleetResult, profit: float | None) -> str:
    return NOT_MEASURED if profit is None else f"{fleet.share(profit):.2%}"


def _profit_row(fleet: FleetResult) -> list[str]:
    longest = fleet.mkcp[-1]
    shares = [_share(fleet, run.profit) for run in _columns(fleet)]
    return [fleet.name, *shares, f"{gap_between(longest.profit, longest.bound):.2%}"]


def _stage_row(fleet: FleetResult, stages: list[str]) -> list[str]:
    longest = fleet.mkcp[-1]
    profits = [*map(longest.stages.get, stages), longest.profit]
    return [fleet.name, *(_share(fleet, profit) for profit in profits)]


def _seconds_row(fleet: FleetResult) -> list[str]:
    runs = _columns(fleet)
    return [fleet.name, *(NOT_MEASURED if r.profit is None else f"{r.seconds:.2f}" for r in runs)]


def _notes(fleets: list[FleetResult]) -> str:
    runs = [(fleet.name, name, run) for fleet in fleets for name, run in fleet.rivals.items()]
    lines = sorted(
        {
            f"- {name} {run.version} had {run.time_limit:g} s and started from the greedy plan."
            for _, name, run in runs
            if run.version
        }
    )
    lines += [f"- {name} on {fleet}: {run.note}." for fleet, name, run in runs if run.note]
    return "\n".join(lines)

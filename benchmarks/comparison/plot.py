"""Profit against time, a panel for each fleet. Importing this module needs matplotlib."""

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter, StrMethodFormatter

from benchmarks.comparison.results import CP_SAT, GREEDY, REBALANCER, FleetResult

_COLUMNS = 4
_STYLES = {  # told apart by shape as well as by colour
    "mkcp": {"color": "#0072b2", "marker": "o", "linewidth": 2.2, "zorder": 4},
    GREEDY: {"color": "#666666", "marker": "s", "linestyle": "none", "zorder": 3},
    CP_SAT: {"color": "#d55e00", "marker": "^"},
    REBALANCER: {"color": "#009e73", "marker": "D", "linestyle": "none"},
}


def draw(fleets: list[FleetResult], path: Path) -> None:
    columns = min(_COLUMNS, len(fleets))
    rows = math.ceil(len(fleets) / columns)
    figure = Figure(figsize=(max(10, 3.1 * columns), 2.2 * rows + 1.2), layout="constrained")
    runs = [run for fleet in fleets for run in fleet.runs if run.profit is not None]
    times = [run.seconds for run in runs] + [at for run in runs for at, _ in run.trace]
    legend = {}
    for number, fleet in enumerate(fleets, 1):
        axes = figure.add_subplot(rows, columns, number)
        _draw_panel(axes, fleet)
        axes.set_xlim(max(min(times), 1e-3) / 2, max(times) * 2)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=6, frameon=False)
    figure.supxlabel("Seconds (log scale)")
    figure.supylabel("Profit, as a share of the bound")
    figure.savefig(path, dpi=130)


def _draw_panel(axes: Axes, fleet: FleetResult) -> None:
    axes.axhline(1, color="black", linewidth=0.8, linestyle=":", label="Best proved bound")
    for name, run in {"mkcp": fleet.mkcp[-1], **fleet.rivals}.items():
        if run.profit is not None:
            times, profits = zip(*run.trace, (run.seconds, run.profit), strict=True)
            shares = [fleet.share(profit) for profit in profits]
            axes.step(times, shares, where="post", markevery=[-1], label=name, **_STYLES[name])
    for run in fleet.mkcp[:-1]:
        style = _STYLES["mkcp"] | {"linestyle": "none", "markerfacecolor": "white"}
        axes.plot(run.seconds, fleet.share(run.profit), label="mkcp, shorter limit", **style)
    axes.set_title(fleet.name, fontsize=9)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.margins(y=0.08)
    axes.tick_params(labelsize=9)
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)

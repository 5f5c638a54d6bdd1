"""What `mkcp solve` shows on standard error: progress on a terminal, and a summary."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from types import TracebackType

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from mkcp_service import display
from mkcp_service.fleet import Fleet, printable
from mkcp_service.planning import Plan, Progress, usage
from mkcp_service.seats import by_seat, is_listed

_MAX_REGIONS_SHOWN = 12


class ProgressDisplay:
    """One line that says what is going on, and vanishes at the end. Silent off a terminal."""

    def __init__(self, console: Console) -> None:
        self._line = bars.Progress(
            bars.SpinnerColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._task = self._line.add_task("", total=None)

    def __enter__(self) -> "ProgressDisplay":
        self._line.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if not self._line.disable:  # stopping a disabled display prints an empty line
            self._line.stop()

    def say(self, activity: str) -> None:
        self._line.update(self._task, description=printable(activity), refresh=True)

    def show(self, progress: Progress) -> None:
        figures = f"profit {progress.profit:,.2f}, gap {progress.gap:.3%}"
        self.say(f"Solving: {figures} after {progress.stage}")


def print_summary(console: Console, fleet: Fleet, plan: Plan, seconds: float | None = None) -> None:
    for label, value in _summary(fleet, plan, seconds):
        console.print(Text.assemble((f"{label:<9}", "bold"), printable(value)), soft_wrap=True)


def _summary(fleet: Fleet, plan: Plan, seconds: float | None) -> Iterator[tuple[str, str]]:
    figures = f"{plan.profit:,.2f} (no plan earns more than {plan.upper_bound:,.2f}"
    yield "Profit", f"{figures}: gap {plan.gap:.3%})"
    for number, tier in enumerate(plan.tiers[:_MAX_REGIONS_SHOWN]):
        yield "" if number else "Tiers", display.tier_line(tier)
    if len(plan.tiers) > _MAX_REGIONS_SHOWN:
        yield "", f"and {len(plan.tiers) - _MAX_REGIONS_SHOWN:,} more priorities"
    yield "Apps", _describe_apps(plan)
    if plan.short:
        missing = sum(
            own.count(None) for name in plan.short for own in plan.placements[name].values()
        )
        yield "Short", f"{len(plan.short):,} of the placed apps (missing copies: {missing:,})"
    if plan.server_cost is not None:
        idle = len(plan.idle_servers or ())
        yield "Servers", display.cost_line(plan.server_cost, plan.server_cost_bound, idle)
    regions = usage(fleet, plan.placements)
    for number, (region, resources) in enumerate(list(regions.items())[:_MAX_REGIONS_SHOWN]):
        shares = [f"{name} {_share(*amounts)}" for name, amounts in resources.items()]
        yield "" if number else "In use", f"{region}: {', '.join(shares) or 'no resources'}"
    if len(regions) > _MAX_REGIONS_SHOWN:
        yield "", f"and {len(regions) - _MAX_REGIONS_SHOWN} more regions"
    yield "Steps", _describe_steps(fleet, plan)
    if plan.blocked:
        yield (
            "Blocked",
            f"{len(plan.blocked):,} apps stay on a draining server, as they cannot move",
        )
    if plan.held_back:
        yield "", "max_disrupted held gains back: carry out these steps, then solve again"
    for number, warning in enumerate(plan.warnings):
        yield "" if number else "Warning", warning
    if seconds is not None:
        yield "Time", f"{seconds:.2f} s"


def _share(used: Decimal, capacity: Decimal) -> str:
    return f"{used / capacity:.1%}" if capacity else "none"


def _describe_apps(plan: Plan) -> str:
    codes = Counter(
        code
        for rejection in plan.rejected.values()
        for code in {reason.code for reason in rejection.reasons}
    )
    counts = f"{len(plan.placements):,} placed, {len(plan.rejected):,} rejected"
    reasons = ", ".join(f"{count:,} {code}" for code, count in sorted(codes.items()))
    return f"{counts} ({reasons})" if reasons else counts


def _describe_steps(fleet: Fleet, plan: Plan) -> str:
    touched = {step.app for step in plan.steps}
    running = [app_id for app_id in touched if fleet.apps[app_id].running_on]
    kept = [app_id for app_id in running if app_id in plan.placements]
    homes = ((by_seat(fleet.apps[n].running_on), by_seat(plan.placements[n])) for n in kept)
    scaled = sum(
        is_listed(plan.placements[name]) and all(old[s] == new[s] for s in old.keys() & new.keys())
        for name, (old, new) in zip(kept, homes, strict=True)
    )
    down = len({step.app for step in plan.steps if step.downtime})
    counts = {
        "started": len(touched) - len(running),
        "scaled": scaled,
        "moved": max(0, len(kept) - scaled - down),
        "moved with downtime": down,
        "evicted": len(running) - len(kept),
    }
    apps = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items() if count)
    return f"{len(plan.steps):,} (apps: {apps})" if plan.steps else "none"

"""Every reason why each rejected app is not placed, and each short one lacks copies."""

import math
from functools import lru_cache
from typing import NamedTuple

from mkcp_service.fleet import App
from mkcp_service.planning.explain.copies import CopyAnalysis, Obstacles
from mkcp_service.planning.explain.infeasibility import find_infeasibilities
from mkcp_service.planning.explain.occupancy import RegionOccupancy
from mkcp_service.planning.explain.rejection_analysis import RejectionAnalysis
from mkcp_service.planning.plan import Reason, Rejection
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.result import SolveResult
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules import RULES
from mkcp_service.rules.base import Amount
from mkcp_service.rules.min_available import MIN_AVAILABLE
from mkcp_service.rules.parts import is_running, whole_of
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.rule_set import Row
from mkcp_service.rules.server_costs import has_costs

ROOM_IS_LEFT = "there is room for it, but planning stopped before placing it"
BEING_CLEARED = Reason(
    "outbid", "its room is being cleared, over several plans, for an app that earns more"
)


Rejections = dict[str, Rejection]
_DOES_NOT_PAY = Reason(
    "adds_no_profit", "the servers that have room for it would cost more than it adds"
)


class _Case(NamedTuple):
    """What is known of an app that is left out, or of the next copy of one that is short."""

    app: App
    infeasible: tuple[Reason, ...]
    full_rows: list[Row]
    gain: float
    is_deferred: bool
    full_regions: tuple[str, ...]
    is_kept_apart: bool
    is_outranked: bool
    asked: float | None = None
    spread: tuple[Reason, ...] = ()


def explain_rejections(tables: FleetTables, result: SolveResult) -> tuple[Rejections, Rejections]:
    """Of the rejected apps, and of the short ones. Copies have none of their own."""
    fleet, placements = tables.fleet, result.placements
    if len(placements) == len(fleet.apps):
        return {}, {}
    infeasible, selection = find_infeasibilities(tables), Selection(fleet, placements)
    occupancy = {name: RegionOccupancy(table, placements) for name, table in tables.regions.items()}
    analysis = RejectionAnalysis(tables, result, selection, occupancy)
    copies, wording = (
        CopyAnalysis(tables, placements, occupancy, infeasible),
        _Wording(tables, result, selection),
    )
    by_app: dict[str, dict[str, Obstacles]] = {}
    deferred = set[str]()
    for (name, region), numbers in tables.groups.items():
        if found := copies.obstacles(numbers, name in placements):
            by_app.setdefault(name, {})[region] = found
            deferred.update([name] * bool(result.deferred[numbers].any()))

    rejected = {}
    for entry, app in enumerate(analysis.apps):
        case = _Case(
            app,
            tuple(infeasible.get(app.id, ())),
            selection.full_rows(app),
            analysis.gains[entry],
            analysis.deferred[entry],
            analysis.full_regions[entry],
            analysis.is_kept_apart[entry],
            analysis.is_outranked[entry] and not analysis.has_found_way[entry],
            analysis.asking_profits[entry],
        )
        if own := by_app.pop(app.id, None):
            wanted = [copy for each in own.values() for copy in each.wanted]
            case = _with_copies(case, own, selection.full_rows(app, *wanted))
            case = case._replace(
                is_outranked=case.is_outranked and not analysis.has_found_way[entry]
            )
        rejected[app.id] = wording.rejection(case)

    short = {}
    for name, own in by_app.items():
        reasons: list[Reason] = []
        for region, found in own.items():
            copy = found.wanted[0]
            case = _Case(copy, (), [], copy.profit, name in deferred, (), False, False)
            reasons += wording.rejection(
                _with_copies(case, {region: found}, selection.full_rows(copy))
            ).reasons
        # What reconciling looks for comes last.
        last = wording.over_budget, BEING_CLEARED
        short[name] = Rejection(tuple(sorted(dict.fromkeys(reasons), key=last.__contains__)))
    return rejected, short


def _with_copies(case: _Case, by_region: dict[str, Obstacles], full_rows: list[Row]) -> _Case:
    every = by_region.values()
    return case._replace(
        infeasible=tuple(reason for each in every for reason in each.infeasible),
        full_rows=full_rows,
        full_regions=tuple(region for region, each in by_region.items() if each.is_full),
        is_kept_apart=any(each.is_kept_apart for each in every),
        is_outranked=any(each.is_outranked for each in every),
        spread=tuple(reason for each in every for reason in each.spread),
    )


class _Wording:
    def __init__(self, tables: FleetTables, result: SolveResult, selection: Selection) -> None:
        self._limits, self._is_staged, policy = (
            selection.limits,
            result.is_staged,
            tables.policy,
        )
        self._top, apps = max(map(PRIORITY.of, tables.apps)), tables.apps
        self._has_costs = has_costs(tables.fleet)
        span = f"{policy.window:g} s" if policy.window else "one plan"
        self.over_budget = Reason(
            "disruption_budget",
            "placing it would disturb more running apps than max_disrupted allows"
            f" ({policy.max_disrupted} in {span})",
        )
        self._pins = "pinned apps" + " and steps under way" * policy.has_open_steps
        if any(map(MIN_AVAILABLE.of, apps)):
            self._pins += ", or apps at their min_available,"
        self._immovable, self._has_firm = (
            self._pins,
            self._top != min(map(PRIORITY.of, apps)) and any(map(RULES.is_firm, apps)),
        )
        if policy.max_disrupted == 0 and any(a.running_on and not RULES.is_pinned(a) for a in apps):
            self._immovable, self._has_firm = (
                "running apps, which max_disrupted keeps in place,",
                True,
            )

    def rejection(self, case: _Case) -> Rejection:
        app, reasons, gain = whole_of(case.app), case.infeasible, case.gain
        for row in case.full_rows:
            reasons += (_full_row(row, self._limits[row]),)
        if gain <= 0:
            reasons += (_adds_no_profit(app, gain),)
        if case.is_deferred and not case.infeasible:
            return Rejection((*reasons, self.over_budget))
        is_blocked = bool(case.full_regions or case.spread) or case.is_kept_apart
        # A running app is kept for nothing, so it was the lack of room that stopped it.
        wants_room = gain > 0 or (gain == 0 and is_blocked and is_running(case.app))
        if case.infeasible or not wants_room or (case.full_rows and not is_blocked):
            return Rejection(reasons)
        is_barred, is_lower = case.asked == math.inf, PRIORITY.of(app) < self._top
        if case.is_outranked or (is_barred and is_lower and is_blocked and not self._has_firm):
            return Rejection((*reasons, *case.spread, _outranked(case.full_regions)))
        if self._is_staged and not is_blocked:
            reason = BEING_CLEARED
        elif self._has_costs and not is_blocked:
            reason = _DOES_NOT_PAY
        elif case.spread and not (case.full_regions or case.is_kept_apart):
            regions = tuple(dict.fromkeys(each.region or "" for each in case.spread))
            reason = _outbid(regions, None, self._holders(app, is_barred))
        else:
            kept_apart = RULES.count_detail(app) if case.is_kept_apart or not is_blocked else None
            reason = _outbid(case.full_regions, kept_apart, self._holders(app, is_barred))
        return Rejection((*reasons, *case.spread, reason), None if is_barred else case.asked)

    def _holders(self, app: App, is_barred: bool) -> str:
        if not is_barred:
            return "other apps"
        higher = "apps of higher priority, or " * (PRIORITY.of(app) < self._top)
        return higher + (self._pins if RULES.is_pinned(app) else self._immovable)


@lru_cache(maxsize=1024)
def _outranked(regions: tuple[str, ...]) -> Reason:
    where = f" in {' and '.join(regions)}" * bool(regions)
    detail = f"apps of higher priority hold the room that it needs{where}"
    return Reason("lower_priority", detail, regions[0] if len(regions) == 1 else None)


@lru_cache(maxsize=1024)
def _outbid(full_regions: tuple[str, ...], kept_apart: str | None, holders: str) -> Reason:
    causes = []
    if full_regions:
        causes.append(f"{holders} hold the room that it needs in {' and '.join(full_regions)}")
    if kept_apart:
        causes.append(kept_apart)
    detail = "; ".join(causes) or ROOM_IS_LEFT
    return Reason("outbid", detail, full_regions[0] if len(full_regions) == 1 else None)


@lru_cache(maxsize=1024)
def _full_row(row: Row, limit: Amount) -> Reason:
    rule, name = row
    return Reason(rule.code, rule.detail(name, limit))


def _adds_no_profit(app: App, gain: float) -> Reason:
    if gain < 0 or app.profit > 0:
        detail = f"its overlaps with placed apps cancel what it earns: it would add {gain:g}"
    elif app.covers:
        detail = "its own profit is 0, and its markets would add nothing to the plan"
    else:
        detail = "its profit is 0"
    return Reason("adds_no_profit", detail)

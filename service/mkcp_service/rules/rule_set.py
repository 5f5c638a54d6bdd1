"""All rules as one, for the code that must know of none of them."""

from collections.abc import Hashable, Iterator
from typing import Any

from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.audit import Census
from mkcp_service.rules.base import (
    AdmissionRule,
    Amount,
    CountRule,
    Field,
    PinRule,
    RowRule,
    Rule,
    SpreadRule,
)
from mkcp_service.rules.min_available import has_floor
from mkcp_service.rules.parts import part_of, whole_of
from mkcp_service.seats import region_of

Row = tuple[RowRule, Hashable]


class Rows:
    """Of all rules, in one fleet."""

    def __init__(self, rules: list[RowRule], fleet: Fleet) -> None:
        self.limits: dict[Row, Amount] = {
            (rule, name): most for rule in rules for name, most in rule.limits(fleet).items()
        }
        self._fleet, self._rules = fleet, list(dict.fromkeys(rule for rule, _ in self.limits))
        self._last: tuple[App | None, dict[Row, Amount]] = None, {}

    def of(self, app: App) -> dict[Row, Amount]:
        """Its weight in each row."""
        last, weights = self._last
        if (
            last is None
            or not (part := part_of(app))
            or part is not part_of(last)
            or app.demand is not last.demand
        ):
            weights = {(r, name): n for r in self._rules for name, n in r.weights(app, self._fleet)}
            self._last = app, weights  # The copies of one app come in a row, and weigh the same.
        return weights


class RuleSet:
    def __init__(self, *rules: Rule) -> None:
        self._rules = rules
        self.admission = [rule for rule in rules if isinstance(rule, AdmissionRule)]
        self._counts = [rule for rule in rules if isinstance(rule, CountRule)]
        self._spreads = [rule for rule in rules if isinstance(rule, SpreadRule)]
        self._rows = [rule for rule in rules if isinstance(rule, RowRule)]
        self._pins = [rule for rule in rules if isinstance(rule, PinRule)]
        self.server_fields: list[Field[Any]] = [f for rule in rules for f in rule.server_fields]
        self.app_fields: list[Field[Any]] = [f for rule in rules for f in rule.app_fields]
        self.fleet_fields: list[Field[Any]] = [f for rule in rules for f in rule.fleet_fields]
        self.codes = tuple(
            dict.fromkeys([r.code for r in self.admission] + [r.code for r in self._rows])
        )
        """Of the reasons that a rule gives, as against the competition for room."""

    def __iter__(self) -> Iterator[Rule]:
        return iter(self._rules)

    def may_host(self, server: Server | None, app: App, seat: str) -> bool:
        """Whether the rules let the app be on the server, room and other apps aside."""
        if server is None or seat != server.region != region_of(seat):
            return False
        is_home = app.running_on is not None and app.running_on.get(seat) == server.id
        return all(rule.admits(server, app, is_home) for rule in self.admission)

    def excludes(self, server: Server) -> bool:
        return any(rule.excludes(server) for rule in self.admission)

    def count_key(self, app: App) -> Hashable | None:
        """The engine holds one key for each copy, so an app may be under one such rule."""
        for rule in self._counts:
            if (key := rule.key(app)) is not None:
                return key
        return None

    def count_detail(self, app: App) -> str | None:
        return next((r.detail(app) for r in self._counts if r.key(app) is not None), None)

    def caps(
        self, app: App, region: str, census: Census
    ) -> list[tuple[SpreadRule, str | None, int]]:
        """Of a whole app."""
        return [(rule, *cap) for rule in self._spreads for cap in rule.caps(app, region, census)]

    def rows(self, fleet: Fleet) -> Rows:
        return Rows(self._rows, fleet)

    def is_firm(self, app: App) -> bool:
        """Whether a pinned app may have to make way for it."""
        whole = whole_of(app)
        return self.is_pinned(whole) or (bool(whole.running_on) and has_floor(whole))

    def is_pinned(self, app: App) -> bool:
        """Only an app that runs can be."""
        for rule in self._pins if app.running_on else ():  # noqa: SIM110 - it runs for every app
            if rule.is_pinned(app):
                return True
        return False

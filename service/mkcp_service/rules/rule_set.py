"""All rules as one, for the code that must know of none of them."""

from collections.abc import Hashable, Iterator
from typing import Any

from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.base import AdmissionRule, CountRule, Field, PinRule, RowRule, Rule

Row = tuple[RowRule, str]


class RuleSet:
    def __init__(self, *rules: Rule) -> None:
        self._rules = rules
        self.admission = [rule for rule in rules if isinstance(rule, AdmissionRule)]
        self._counts = [rule for rule in rules if isinstance(rule, CountRule)]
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

    def may_host(self, server: Server | None, app: App, region: str) -> bool:
        """Whether the rules let the app be on the server, room and other apps aside."""
        if server is None or server.region != region:
            return False
        is_home = app.running_on is not None and app.running_on.get(region) == server.id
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

    def limits(self, fleet: Fleet) -> dict[Row, int]:
        return {(r, name): most for r in self._rows for name, most in r.limits(fleet).items()}

    def rows_of(self, app: App) -> list[Row]:
        return [(rule, name) for rule in self._rows for name in rule.rows_of(app)]

    def is_pinned(self, app: App) -> bool:
        """Only an app that runs can be."""
        return bool(app.running_on) and any(rule.is_pinned(app) for rule in self._pins)

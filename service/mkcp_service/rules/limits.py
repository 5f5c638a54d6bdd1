"""`limits` and `groups`: at most so many apps of a group are placed."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from mkcp_service.parsing.fields import parse_mapping, parse_names
from mkcp_service.parsing.numbers import parse_count
from mkcp_service.parsing.twins import unmatched_names
from mkcp_service.parsing.value_schemas import NAMES, described, mapping, ref
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import Amount, Field, RowRule
from mkcp_service.rules.parts import part_of


class Limits(RowRule):
    code = "group_limit"
    app_fields = (
        Field(
            "groups",
            parse_names,
            described(NAMES, "The groups whose limits and quotas the app counts towards."),
        ),
    )
    fleet_fields = (
        Field(
            "limits",
            lambda value: parse_mapping(value, parse_count, "groups", sys.maxsize),
            described(mapping(ref("count")), "Group to the most of its apps that are placed."),
        ),
    )

    def limits(self, fleet: Fleet) -> Mapping[str, int]:
        return fleet.limits

    def weights(self, app: App, fleet: Fleet) -> Iterable[tuple[str, int]]:
        return [(group, 1) for group in _groups(app) if group in fleet.limits]

    def detail(self, row: str, limit: Amount) -> str:
        return f"group {row} is at its limit of {limit}"

    def violations(self, audit: Audit) -> Iterator[str]:
        apps, limits = audit.fleet.apps, audit.fleet.limits
        members = Counter(
            g for name in (audit.placements if limits else ()) for g in _groups(apps[name])
        )
        yield from (f"group {g!r} is over its limit" for g in limits if members[g] > limits[g])

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        return any(new.limits.get(group, math.inf) > limit for group, limit in old.limits.items())

    def warnings(self, fleet: Fleet) -> Iterable[str]:
        groups = {
            group for app in (fleet.apps.values() if fleet.limits else ()) for group in app.groups
        }
        return unmatched_names("group", ("a limit", fleet.limits.keys()), ("an app", groups))


def _groups(app: App) -> tuple[str, ...]:
    """An app with replicas counts once."""
    return () if (part := part_of(app)) and part.role != "head" else app.groups

"""`quotas`: the placed apps of a group demand at most so much, over all regions and copies."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import reduce

from mkcp_service.parsing.fields import parse_mapping
from mkcp_service.parsing.numbers import EXACT, format_quantity
from mkcp_service.parsing.resources import parse_resources
from mkcp_service.parsing.twins import twins
from mkcp_service.parsing.value_schemas import described, mapping, ref
from mkcp_service.records import App, Fleet, Resources, Server
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import Amount, Field, RowRule
from mkcp_service.rules.parts import unseen_demands
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.seats import by_seat, region_of

Quota = tuple[str, str]  # a group and a resource


class Quotas(RowRule):
    code = "quota"
    counts_apps = False
    fleet_fields = (
        Field(
            "quotas",
            lambda value: parse_mapping(value, parse_resources, "groups", sys.maxsize),
            described(mapping(ref("resources")), "Group to the most that its placed apps demand."),
        ),
    )

    def limits(self, fleet: Fleet) -> Mapping[Quota, Decimal]:
        return {(g, name): most for g, own in fleet.quotas.items() for name, most in own.items()}

    def weights(self, app: App, fleet: Fleet) -> Iterator[tuple[Quota, Decimal]]:
        for group in app.groups:
            for name in fleet.quotas.get(group, ()):
                if amounts := [own[name] for own in _demands(app) if own.get(name)]:
                    yield (group, name), reduce(EXACT.add, amounts)

    def detail(self, row: Quota, limit: Amount) -> str:
        quota = f"{format_quantity(Decimal(limit))} {row[1]}"
        return f"group {row[0]} has too little left of its quota of {quota}"

    def violations(self, audit: Audit) -> Iterator[str]:
        apps, quotas = audit.fleet.apps, audit.fleet.quotas
        used: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        for app in map(apps.__getitem__, audit.placements if quotas else ()):
            for group in app.groups:
                for demand in (
                    (*app.demand.values(), *unseen_demands(app)) if group in quotas else ()
                ):
                    for name in quotas[group]:
                        used[group][name] += demand.get(name, 0)
        for group, own in used.items():
            if any(amount > quotas[group][name] for name, amount in own.items()):
                yield f"group {group!r} is over its quota"

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        now = self.limits(new)
        return any(row not in now or now[row] > most for row, most in self.limits(old).items())

    def warnings(self, fleet: Fleet) -> Iterator[str]:
        apps = fleet.apps.values() if fleet.quotas else ()
        groups = {group for app in apps for group in app.groups}
        needed = set[str]().union(*(own for app in apps for own in app.demand.values()))
        named = set[str]().union(*fleet.quotas.values())
        for kind, own, known in (("group", set(fleet.quotas), groups), ("resource", named, needed)):
            for name, twin in twins(own - known, known):
                yield f"a quota has the {kind} {name!r}, matched by nothing; did you mean {twin!r}?"


def _demands(app: App) -> Iterable[Resources]:
    """An app with replicas weighs what runs of it."""
    if REPLICAS.of(app) is None:
        return *app.demand.values(), *unseen_demands(app)
    regions = Counter(map(region_of, by_seat(app.running_on)))
    return (app.demand[region] for region in regions.elements() if region in app.demand)

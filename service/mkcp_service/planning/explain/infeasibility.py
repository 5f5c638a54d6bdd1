"""Why a region could not take an app even if nothing else ran there."""

from collections.abc import Callable
from functools import cache, cached_property

import msgspec

from mkcp_service.fleet import App, Fleet, Resources, Server, encode_record, format_quantity
from mkcp_service.planning.plan import Reason
from mkcp_service.planning.translate.tables import FleetTables, RegionTable
from mkcp_service.rules import RULES
from mkcp_service.rules.base import AdmissionRule

_MOST_KINDS_NAMED = 256


def find_infeasibilities(tables: FleetTables) -> dict[str, list[Reason]]:
    """The reasons of each app that no server would take, even when empty."""
    found: dict[str, list[Reason]] = {}
    no_servers = _explainer_of_empty_regions(tables.fleet)
    for number in (~tables.hostable).nonzero()[0].tolist():
        app = tables.apps[number]
        found[app.id] = [no_servers(r) for r in sorted(app.demand) if r not in tables.regions]
    for table in tables.regions.values():
        if table.hostable.all():
            continue
        explainer = _RegionExplainer(tables.fleet, table)
        for row in (~table.hostable).nonzero()[0].tolist():
            found[table.apps[row].id] += explainer.reasons(row)
    return found


def _explainer_of_empty_regions(fleet: Fleet) -> Callable[[str], Reason]:
    spellings = {region.casefold(): region for region in {s.region for s in fleet.servers.values()}}

    @cache
    def explain(region: str) -> Reason:
        twin = spellings.get(region.casefold())
        hint = f"; did you mean {twin}?" if twin else ""
        return Reason("no_matching_server", f"the region has no servers{hint}", region)

    return explain


class _RegionExplainer:
    def __init__(self, fleet: Fleet, table: RegionTable) -> None:
        self._fleet, self._table = fleet, table
        self._largest_of_all = _largest(table.all_servers)
        self._largest_by_kind: dict[int, Resources | None] = {}
        self._no_match_by_kind: dict[int, Reason] = {}

    def reasons(self, row: int) -> list[Reason]:
        app, region = self._table.apps[row], self._table.name
        kind, demand = int(self._table.admitted.app_kinds[row]), app.demand[region]
        largest = self._largest_usable(kind)
        home = self._fleet.servers.get((app.running_on or {}).get(region, ""))
        if home and RULES.may_host(home, app, region):
            largest = _larger(largest or {}, home.capacity)
        if largest is not None:
            detail = _shortfall(demand, largest, "server that can take it")
            return self._too_large(app, detail or _no_single_server(demand))
        if kind not in self._no_match_by_kind:
            self._no_match_by_kind[kind] = self._why_none_match(app)
        reasons = [self._no_match_by_kind[kind]]
        if detail := _shortfall(demand, self._largest_of_all, "server in the region"):
            reasons.append(Reason("too_large", detail, region))
        return reasons

    def _too_large(self, app: App, detail: str) -> list[Reason]:
        """Names a server that would hold the app, if one rule alone keeps it from that."""
        region, demand = self._table.name, app.demand[self._table.name]
        is_hopeless = _shortfall(demand, self._largest_of_all, "server")
        for server in () if is_hopeless else self._unlike_servers:
            if all(amount <= server.capacity.get(name, 0) for name, amount in demand.items()):
                rules = [rule for rule in RULES.admission if not rule.admits(server, app, False)]
                if len(rules) == 1:
                    hint = f"{server.id} is large enough, but {rules[0].objection(server, app)}"
                    if rules[0].code == AdmissionRule.code:
                        return [Reason("too_large", f"{detail}; {hint}", region)]
                    return [Reason("too_large", detail, region), self._reason(rules[0], hint)]
        return [Reason("too_large", detail, region)]

    @cached_property
    def _unlike_servers(self) -> list[Server]:
        """One of each kind. Those that take no apps come first, as that is soonest mended."""
        table = self._table
        is_open = dict(zip(table.server_numbers, ~table.admitted.closed, strict=True))
        kinds = {
            encode_record(msgspec.structs.replace(server, id="")): server
            for server in reversed(table.all_servers)
        }
        return sorted(kinds.values(), key=lambda s: bool(is_open.get(s.id)))[:_MOST_KINDS_NAMED]

    def _largest_usable(self, kind: int) -> Resources | None:
        if kind not in self._largest_by_kind:
            numbers = self._table.admitted.open_servers(kind).nonzero()[0].tolist()
            servers = [self._table.servers[number] for number in numbers]
            self._largest_by_kind[kind] = _largest(servers) if servers else None
        return self._largest_by_kind[kind]

    def _why_none_match(self, app: App) -> Reason:
        servers, scope = self._table.all_servers, ""
        for rule in RULES.admission:
            if not (left := [server for server in servers if rule.admits(server, app, False)]):
                return self._reason(rule, rule.why_none(app, servers, scope))
            servers, scope = left, scope + rule.scope(app, len(left) < len(servers))
        raise AssertionError(f"a rule's lowering bars {servers[0].id!r}, which the rule admits")

    def _reason(self, rule: AdmissionRule, detail: str) -> Reason:
        return Reason(rule.code, detail, self._table.name)


def _largest(servers: list[Server]) -> Resources:
    """The most of each resource that any one of the servers has."""
    largest: Resources = {}
    for server in servers:
        for name, amount in server.capacity.items():
            if amount > largest.get(name, 0):
                largest[name] = amount
    return largest


def _larger(first: Resources, second: Resources) -> Resources:
    return first | {name: max(amount, first.get(name, amount)) for name, amount in second.items()}


def _shortfall(demand: Resources, largest: Resources, server: str) -> str:
    return "; ".join(
        f"it needs {format_quantity(amount)} {name}, and no {server} has "
        + (f"more than {format_quantity(largest[name])}" if largest.get(name) else "any")
        for name, amount in sorted(demand.items())
        if amount > largest.get(name, 0)
    )


def _no_single_server(demand: Resources) -> str:
    needs = [
        f"{format_quantity(amount)} {name}" for name, amount in sorted(demand.items()) if amount
    ]
    return f"it needs {' and '.join(needs)}, and no server that can take it has all of that"

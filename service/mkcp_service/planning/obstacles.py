"""Why a region could not take an app even if nothing else ran there."""

from collections.abc import Callable
from functools import cache, cached_property

from mkcp_service.fleet import App, Fleet, Resources, Server, format_quantity
from mkcp_service.planning.ledger import may_host
from mkcp_service.planning.plan import Reason
from mkcp_service.planning.tables import FleetTables, RegionTable

_MOST_KINDS_NAMED = 256


def find_obstacles(tables: FleetTables) -> dict[str, list[Reason]]:
    """The `no_matching_server` and `too_large` reasons of each app that has any."""
    obstacles: dict[str, list[Reason]] = {}
    no_servers = _explainer_of_empty_regions(tables.fleet)
    for number in (~tables.hostable).nonzero()[0].tolist():
        app = tables.apps[number]
        obstacles[app.id] = [no_servers(r) for r in sorted(app.demand) if r not in tables.regions]
    for table in tables.regions.values():
        explainer = _RegionExplainer(tables.fleet, table)
        for row in (~table.hostable).nonzero()[0].tolist():
            obstacles[table.apps[row].id] += explainer.reasons(row)
    return obstacles


def _explainer_of_empty_regions(fleet: Fleet) -> Callable[[str], Reason]:
    spellings = {region.casefold(): region for region in {s.region for s in fleet.servers.values()}}

    @cache
    def explain(region: str) -> Reason:
        twin = spellings.get(region.casefold())
        hint = f"; did you mean {twin}?" if twin else ""
        return _no_match(region, f"the region has no servers{hint}")

    return explain


class _RegionExplainer:
    def __init__(self, fleet: Fleet, table: RegionTable) -> None:
        self._fleet, self._table = fleet, table
        self._largest_of_all = _largest(table.all_servers)
        self._largest_by_kind: dict[int, Resources | None] = {}
        self._no_match_by_kind: dict[int, Reason] = {}

    def reasons(self, row: int) -> list[Reason]:
        app, region = self._table.apps[row], self._table.name
        kind = int(self._table.matching.app_kinds[row])
        largest = self._largest_usable(kind)
        home = self._fleet.servers.get((app.running_on or {}).get(region, ""))
        if home and may_host(home, app, region):
            largest = _larger(largest or {}, home.capacity)
        if largest is not None:
            detail = _shortfall(app.demand[region], largest, "server that can take it")
            detail = (detail or _no_single_server(app.demand[region])) + self._large_enough(app)
            return [Reason("too_large", detail, region)]
        if kind not in self._no_match_by_kind:
            self._no_match_by_kind[kind] = _no_match(region, self._why_none_match(app))
        reasons = [self._no_match_by_kind[kind]]
        if detail := _shortfall(app.demand[region], self._largest_of_all, "server in the region"):
            reasons.append(Reason("too_large", detail, region))
        return reasons

    def _large_enough(self, app: App) -> str:
        """Names a server that a rule keeps the app from, if one would hold it."""
        demand = app.demand[self._table.name]
        if _shortfall(demand, self._largest_of_all, "server"):
            return ""
        for server in self._unlike_servers:
            if all(amount <= server.capacity.get(name, 0) for name, amount in demand.items()):
                if server.matches(app.selector):
                    return f"; {server.id} is large enough, but is {server.state}"
                if server.state == "active":
                    return f"; {server.id} is large enough, but lacks the labels {_labels(app)}"
        return ""

    @cached_property
    def _unlike_servers(self) -> list[Server]:
        """One of each kind. Those that take no apps come first, as that is soonest mended."""
        kinds = {
            (s.state, frozenset(s.capacity.items()), frozenset((s.labels or {}).items())): s
            for s in reversed(self._table.all_servers)
        }
        return sorted(kinds.values(), key=lambda s: s.state == "active")[:_MOST_KINDS_NAMED]

    def _largest_usable(self, kind: int) -> Resources | None:
        if kind not in self._largest_by_kind:
            numbers = self._table.usable_servers(kind).nonzero()[0].tolist()
            servers = [self._table.servers[number] for number in numbers]
            self._largest_by_kind[kind] = _largest(servers) if servers else None
        return self._largest_by_kind[kind]

    def _why_none_match(self, app: App) -> str:
        labels = _labels(app)
        states = {
            server.state for server in self._table.all_servers if server.matches(app.selector)
        }
        if not states:
            return f"no server has the labels {labels}"
        servers = f"every server with the labels {labels}" if labels else "every server"
        return f"{servers} is {' or '.join(sorted(states))}"


def _labels(app: App) -> str:
    return ", ".join(f"{key}={value}" for key, value in sorted((app.selector or {}).items()))


def _no_match(region: str, detail: str) -> Reason:
    return Reason("no_matching_server", detail, region)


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

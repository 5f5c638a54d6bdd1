"""Adds up what a plan puts on each server."""

import decimal
from collections.abc import Iterator, Mapping

from mkcp_service.fleet import EXACT, Fleet, Placement, Resources
from mkcp_service.store.loads import Load, ServerLoad


def server_loads(fleet: Fleet, placements: Mapping[str, Placement]) -> Iterator[ServerLoad]:
    demands: dict[str, list[Resources]] = {name: [] for name in fleet.servers}
    for app, servers in placements.items():
        demand = fleet.apps[app].demand
        for region, name in servers.items():
            demands[name].append(demand[region])
    for name, server in fleet.servers.items():
        hosted = demands[name]
        with decimal.localcontext(EXACT):
            resources = {
                resource: Load(float(sum([d.get(resource, 0) for d in hosted])), float(capacity))
                for resource, capacity in server.capacity.items()
            }
        yield ServerLoad(name, server.region, server.state, len(hosted), resources)

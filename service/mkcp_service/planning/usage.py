"""How full each region is."""

import decimal
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from mkcp_service.fleet import EXACT, Fleet, Placement


class Usage(NamedTuple):
    used: Decimal
    capacity: Decimal


def usage(fleet: Fleet, placements: Mapping[str, Placement]) -> dict[str, dict[str, Usage]]:
    """Region to resource to use and capacity. Draining servers add no capacity."""
    capacity: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    used: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    with decimal.localcontext(EXACT):
        for server in fleet.servers.values():
            totals = capacity[server.region]
            for name, amount in server.capacity.items():
                totals[name] += 0 if server.state == "draining" else amount
        for app_id in placements:
            for region, demand in fleet.apps[app_id].demand.items():
                totals = used[region]
                for name, amount in demand.items():
                    totals[name] += amount
    return {
        region: {name: Usage(used[region][name], totals[name]) for name in sorted(totals)}
        for region, totals in sorted(capacity.items())
    }

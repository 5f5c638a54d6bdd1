"""`cost`: a server that holds any copy takes so much off the plan's profit."""

import math
from collections.abc import Collection, Iterator, Mapping

from mkcp_service.parsing.numbers import parse_money
from mkcp_service.parsing.value_schemas import described, ref
from mkcp_service.records import Fleet, Placement, Server
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import Field, Rule
from mkcp_service.seats import by_seat

COST = Field(
    "cost",
    parse_money,
    described(ref("money"), "What it takes off the profit if it holds any copy."),
    float,
    default=0.0,
)


class ServerCosts(Rule):
    """It is lowered to the costs of bins."""

    server_fields = (COST,)

    def violations(self, audit: Audit) -> Iterator[str]:
        """It says which valid plan is better, and makes none invalid."""
        return iter(())

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        return any(COST.of(after) < COST.of(before) for before, after in changed)


def has_costs(fleet: Fleet) -> bool:
    return any(map(COST.of, fleet.servers.values()))


def servers_in_use(placements: Mapping[str, Placement]) -> set[str]:
    return {server for own in placements.values() for server in by_seat(own).values()}


def cost_of(fleet: Fleet, in_use: Collection[str]) -> float:
    return math.fsum(COST.of(server) for server in fleet.servers.values() if server.id in in_use)

"""A plain fleet as the rivals see it, in arrays, and the check that their plans must pass."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mkcp_service.fleet import Fleet, Resources

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

NOWHERE = -1
_MOST_UNITS = 2**62


class NoResultError(Exception):
    """A rival was skipped, failed, or gave a plan that does not count. The message says why."""


@dataclass(frozen=True)
class Region:
    """Amounts in lowest terms: a row for each app or server, and a column for each resource."""

    demands: Ints
    capacities: Ints
    needed: NDArray[np.bool_]


@dataclass(frozen=True)
class Problem:
    """A plan for it is an array: `plan[region, app]` is a server's row there, or `NOWHERE`."""

    profits: Floats
    regions: list[Region]

    @classmethod
    def of(cls, fleet: Fleet) -> "Problem":
        apps = fleet.apps.values()
        if (
            fleet.limits
            or fleet.markets
            or fleet.overlaps
            or any(app.selector or app.apart or app.running_on for app in apps)
            or any(server.state != "active" for server in fleet.servers.values())
        ):
            raise NoResultError("the rivals model profits and capacities only")
        names = sorted({name for app in apps for name in app.demand})
        return cls(np.array([app.profit for app in apps]), [_region(fleet, n) for n in names])

    def empty_plan(self) -> Ints:
        return np.full((len(self.regions), len(self.profits)), NOWHERE)

    def checked_profit(self, plan: Ints) -> float:
        """From the plan alone, in integers: no solver's word is taken."""
        if plan.shape != self.empty_plan().shape:
            raise NoResultError("invalid plan: it is not about this fleet")
        placed = (plan != NOWHERE).any(axis=0)
        for region, hosts in zip(self.regions, plan, strict=True):
            here = placed & region.needed
            if ((hosts != NOWHERE) != here).any():
                raise NoResultError("invalid plan: an app is not in exactly its regions")
            if ((hosts < NOWHERE) | (hosts >= len(region.capacities))).any():
                raise NoResultError("invalid plan: it names a server that does not exist")
            loads = np.zeros_like(region.capacities)
            np.add.at(loads, hosts[here], region.demands[here])
            if (loads > region.capacities).any():
                raise NoResultError("invalid plan: a server is overfull")
        return math.fsum(self.profits[placed])

    def as_json(self) -> dict[str, Any]:
        regions = [{key: array.tolist() for key, array in vars(r).items()} for r in self.regions]
        return {"profits": self.profits.tolist(), "regions": regions}


def _region(fleet: Fleet, name: str) -> Region:
    demands = [app.demand.get(name, {}) for app in fleet.apps.values()]
    capacities = [server.capacity for server in fleet.servers.values() if server.region == name]
    resources = sorted({resource for demand in demands for resource in demand}) or ["cpu"]
    amounts = np.column_stack([lowest_terms(demands + capacities, each) for each in resources])
    needed = np.array([name in app.demand for app in fleet.apps.values()])
    return Region(amounts[: len(demands)], amounts[len(demands) :], needed)


def lowest_terms(records: list[Resources], resource: str) -> Ints:
    amounts = [record.get(resource, Decimal(0)) for record in records]
    exact = {amount: Fraction(amount) for amount in set(amounts)}
    unit = Fraction(
        math.gcd(*(each.numerator for each in exact.values())) or 1,
        math.lcm(*(each.denominator for each in exact.values())),
    )
    units = {amount: int(each / unit) for amount, each in exact.items()}
    if max(units.values()) * len(amounts) > _MOST_UNITS:
        raise NoResultError(f"the amounts of {resource} do not fit in 64 bits")
    return np.array([units[amount] for amount in amounts])

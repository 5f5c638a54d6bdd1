"""How far a bound that was proved for one fleet still holds for a later one."""

import math
from collections.abc import Iterable, Mapping

from mkcp_service.fleet import App, Fleet, Server
from mkcp_service.rules import RULES

_ROUNDING_MARGIN = 1 + 1e-12


def was_loosened(old: Fleet, new: Fleet, servers: Iterable[Server]) -> bool:
    """Whether the servers or the rules may now allow a placement that they did not.

    `servers` are the new fleet's, or at least those that have changed.
    """
    changed, may_wait = [], new.policy.drain == "wait"
    if may_wait and old.policy.drain != "wait":
        return True
    for server in servers:
        before = old.servers.get(server.id)
        if server == before or (RULES.excludes(server) and not may_wait):
            continue
        if before is None or before.region != server.region:
            return True
        if any(amount > before.capacity.get(name, 0) for name, amount in server.capacity.items()):
            return True
        changed.append((before, server))
    return any(rule.may_loosen(old, new, changed) for rule in RULES)


def most_added(old: Fleet, new: Fleet, changed: Mapping[str, App]) -> float:
    """How much more than the old fleet's best plan the new fleet's can earn, if not loosened.

    Take the changed apps out of a plan for the new fleet, and it is valid for the old one. It
    loses at most their profits and markets, and what markets and overlaps changed for the better.
    """
    terms = [app.profit for app in changed.values()]
    reached = {market for app in changed.values() for market in app.covers}
    for market, value in new.markets.items():
        terms.append(value if market in reached else value - old.markets.get(market, 0.0))
    terms += [loss - new.overlaps.get(pair, 0.0) for pair, loss in old.overlaps.items()]
    return math.fsum(term for term in terms if term > 0) * _ROUNDING_MARGIN


def most_earned(fleet: Fleet, apps: Iterable[App]) -> float:
    """What these apps add to any plan, at most."""
    terms = [0.0]
    markets = set[str]()
    for app in apps:
        terms.append(app.profit)
        markets.update(app.covers)
    return math.fsum([*terms, *(fleet.markets.get(m, 0.0) for m in markets)]) * _ROUNDING_MARGIN

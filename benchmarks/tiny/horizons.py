"""Seeded tiny horizons, and the best value of each by brute force, with free moves."""

import random
from collections.abc import Iterator, Sequence
from itertools import chain, combinations, product

from benchmarks.fleets import Record
from mkcp_service.fleet import App, Fleet, parse_fleet

FREE_MOVES = {"move_cost": 0, "max_disrupted": "100%"}


def tiny_horizon(seed: int, policy: Record, has_closed_servers: bool = False) -> list[Record]:
    """Profits, demands, servers, rules and the cost of an eviction all change."""
    rng, periods = random.Random(seed), []
    regions = ["us", "eu"][: rng.randint(1, 2)]
    states = ["active"] * 3 + ["draining"] + ["cordoned"] * has_closed_servers
    needs = [rng.sample(regions, rng.randint(1, len(regions))) for _ in range(4)]
    for _ in range(rng.randint(2, 4)):
        servers = [
            {"id": f"{region}-{n}", "region": region, "capacity": rng.randint(2, 6)}
            | {"state": rng.choice(states), "labels": {"disk": rng.choice("ab")}}
            for region, n in product(regions, range(2))
            if rng.random() < 0.9
        ]
        apps = []
        for number, own in enumerate(needs):
            demand = {region: rng.randint(1, 4) for region in own}
            rules = {"selector": {"disk": "a"}, "apart": "tag", "groups": ["g"], "covers": ["m"]}
            app = {"id": f"a{number}", "profit": rng.randint(1, 20), "demand": demand}
            apps += [app | {k: v for k, v in rules.items() if rng.random() < 0.2}] * (
                rng.random() < 0.9
            )
        periods.append(
            {
                "servers": servers,
                "apps": apps,
                "limits": {"g": 1},
                "markets": {"m": rng.randint(0, 9)},
            }
            | {"overlaps": [{"apps": ["a0", "a1"], "loss": rng.choice([0, 0, 5])}]}
            | {"policy": policy | {"evict_cost": rng.choice([0, 0.5, 2, 5])}}
        )
    for app in periods[0]["apps"]:
        if rng.random() < 0.3:
            app["running_on"] = {region: f"{region}-{rng.randrange(2)}" for region in app["demand"]}
    return periods


def best_value(periods: Sequence[Record]) -> float:
    """For horizons with no cordoned server."""
    fleets = list(map(parse_fleet, periods))
    values = {frozenset(name for name, app in fleets[0].apps.items() if app.running_on): 0.0}
    for fleet in fleets:

        def cost(gone: frozenset[str], fleet: Fleet = fleet) -> float:
            return fleet.policy.evict_cost * sum(
                fleet.apps[n].profit for n in gone if n in fleet.apps
            )

        values = {
            now: profit + max(value - cost(before - now) for before, value in values.items())
            for now, profit in _selections(fleet)
        }
    return max(values.values())


def _selections(fleet: Fleet) -> Iterator[tuple[frozenset[str], float]]:
    every = list(fleet.apps.values())
    for apps in chain.from_iterable(combinations(every, n) for n in range(len(every) + 1)):
        names, regions = frozenset(a.id for a in apps), {r for a in apps for r in a.demand}
        if sum(bool(a.groups) for a in apps) <= 1 and all(_packs(fleet, r, apps) for r in regions):
            profit = sum(a.profit for a in apps) + fleet.markets["m"] * any(a.covers for a in apps)
            yield names, profit - sum(n for pair, n in fleet.overlaps.items() if names >= {*pair})


def _packs(fleet: Fleet, region: str, every: Sequence[App]) -> bool:
    apps = [app for app in every if region in app.demand]
    servers = [s for s in fleet.servers.values() if s.region == region and s.state == "active"]
    for hosts in product(*([s for s in servers if s.matches(app.selector)] for app in apps)):
        tenants = [[a for a, host in zip(apps, hosts, strict=True) if host is s] for s in servers]
        if all(
            sum(app.demand[region]["cpu"] for app in own) <= server.capacity["cpu"]
            and sum(bool(app.apart) for app in own) <= 1
            for server, own in zip(servers, tenants, strict=True)
        ):
            return True
    return False

"""Tiny running fleets, and ways to hide one inside a large fleet."""

import random
from typing import Any

from mkcp_service.fleet import parse_fleet
from mkcp_service.fleet.disruption import in_force, running_apps

Document = dict[str, Any]

PADDINGS = ("elsewhere", "other resources", "beside")


def tiny_fleet(seed: int) -> Document:
    """Four to seven apps in one to six regions. Most run, and some where they cannot stay."""
    rng = random.Random(seed)
    regions = [f"r{number}" for number in range(rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 6]))]
    in_bytes, decades = rng.random() < 0.6, rng.choice([0, 2, 2, 5, 9, 13])
    resources = ["memory", "cpu"] if rng.random() < 0.25 else ["memory"]

    def amounts(low: int, high: int) -> dict[str, int]:
        scales = {name: 2**32 if in_bytes and name == "memory" else 1 for name in resources}
        return {name: rng.randint(low * scale, high * scale) for name, scale in scales.items()}

    def profit() -> float:
        spread = 10 ** rng.uniform(-decades / 2, decades / 2)
        return 0 if rng.random() < 0.03 else float(f"{rng.uniform(20, 100) * spread:.4g}")

    servers = [
        {
            "id": f"{region}-{number}",
            "region": region,
            "capacity": amounts(4, 10),
            "state": "active" if number == 0 else rng.choice(_STATES),
            "labels": rng.choice([{}, {"disk": "ssd"}]),
        }
        for region in regions
        for number in range(rng.choice([1, 2, 2, 3, 3]))
    ]
    room = {server["id"]: dict(server["capacity"]) for server in servers}
    apps = []
    for number in range(rng.randint(4, 7)):
        demand = {r: amounts(1, 6) for r in rng.sample(regions, rng.randint(1, len(regions)))}
        app: Document = {"id": f"a{number}", "profit": profit(), "demand": demand}
        if rng.random() < 0.75:
            app["running_on"] = _homes(demand, servers, room, rng)
            if len(regions) > 1 and rng.random() < 0.03:  # it has changed its regions
                app["demand"] = {rng.choice(regions): amounts(1, 6)}
        app["pinned"] = rng.random() < 0.15
        app["apart"] = "db" if rng.random() < 0.15 else None
        app["selector"] = {"disk": "ssd"} if rng.random() < 0.05 else None
        app["groups"] = rng.sample("gh", rng.choice([0, 0, 0, 1, 1, 2]))
        apps.append({field: value for field, value in app.items() if value or field == "profit"})
    return {
        "servers": servers,
        "apps": apps,
        "limits": {group: rng.randint(1, 2) for group in "gh" if rng.random() < 0.2},
        "policy": {
            "max_disrupted": rng.choice([0, 1, 1, 2, "10%", "10%", "100%"]),
            "move_cost": rng.choice([0.01, 0.01, 0.01, 0, 0.05]),
            "evict_cost": rng.choice([0.1, 0.1, 0.1, 0, 0.5]),
            "min_gain": rng.choice([None, None, 0, 0.02]),
            "downtime_cost": rng.choice([None, None, 0, 0.05]),
        },
    }


_STATES = ["active"] * 5 + ["cordoned", "draining", "draining"]


def _homes(
    demand: Document, servers: list[Document], room: Document, rng: random.Random
) -> dict[str, str]:
    """Where there is room, but now and then on a server that is full or gone."""
    homes = {}
    for region, needs in demand.items():
        own = [server["id"] for server in servers if server["region"] == region]
        roomy = [name for name in own if all(room[name][r] >= n for r, n in needs.items())]
        choices = roomy or (own if rng.random() < 0.2 else [])
        if not choices:
            return {}
        homes[region] = f"{region}-gone" if rng.random() < 0.03 else rng.choice(choices)
    for region, name in homes.items():
        for resource, amount in demand[region].items() if name in room else ():
            room[name][resource] -= amount
    return homes


def padded(small: Document, how: str, count: int = 2_000) -> Document:
    """With so many more running apps, that earn far more and fill servers of their own.

    They are in another region, or in the same one with another resource, or right `beside` the
    small fleet, where only their profit keeps them from sharing. The budget, and the
    charge for a disturbance, stay what they were.
    """
    first = next((s for s in small["servers"] if "state" not in s), small["servers"][0])
    region = "padding" if how == "elsewhere" else first["region"]
    size = first["capacity"] if how == "beside" else {"padding": 1}
    rich = round(1_000 * (1 + sum(app["profit"] for app in small["apps"])))
    servers = [{"id": f"pad-{n}", "region": region, "capacity": size} for n in range(count)]
    apps = [
        {"id": name, "profit": rich, "demand": {region: size}, "running_on": {region: name}}
        for name in (server["id"] for server in servers)
    ]
    own = in_force(fleet := parse_fleet(small))
    running = len(running_apps(fleet))
    mean = (own.mean_profit * running + rich * count) / (running + count)
    min_gain = float(f"{own.gain_share * own.mean_profit / mean:.15g}")
    policy = small.get("policy", {}) | {"max_disrupted": own.max_disrupted, "min_gain": min_gain}
    half = count // 2
    return small | {
        "servers": [*servers[:half], *small["servers"], *servers[half:]],
        "apps": [*apps[:half], *small["apps"], *apps[half:]],
        "policy": policy,
    }

"""Tiny fleets that mix replicas, spreads, floors, priorities, quotas and all the other rules."""

import random
from collections import Counter

from benchmarks.tiny.fleets import Document

_MOST_ITEMS = 11  # apps and copies together: the planner is exact up to 12
_SELECTORS = [{"disk": ["ssd", "nvme"]}, "zone notin (a)", "!disk", ["generation>4", {"zone": "a"}]]


def ruled_fleet(seed: int) -> Document:
    """A third start empty. In the others most apps run, some where they should not."""
    rng = random.Random(seed)
    regions = ["us", "eu"][: rng.choice([1, 1, 2])]
    resources = ["cpu", "memory"][: rng.choice([1, 1, 2])]
    is_running = rng.random() < 2 / 3

    def amounts(low: int, high: int) -> dict[str, int]:
        return {name: rng.randint(low, high) for name in resources}

    servers = [
        _server(f"{region}-{number}", region, amounts(3, 9), rng)
        for region in regions
        for number in range(rng.randint(2, 5 - len(regions)))
    ]
    apps: list[Document] = []
    items, priorities = 0, rng.choice([[0], [0], [0, 1], [-3, 0, 7]])
    while items < _MOST_ITEMS - 2 and len(apps) < 5:
        demand = {r: amounts(1, 4) for r in rng.sample(regions, rng.randint(1, len(regions)))}
        app = _app(f"a{len(apps)}", demand, rng) | {"priority": rng.choice(priorities)}
        if items + (size := 1 + sum(app.get("replicas", {}).values())) <= _MOST_ITEMS:
            apps.append(app)
            items += size
    room = {server["id"]: Counter(server["capacity"]) for server in servers}
    for app in apps:
        if is_running and rng.random() < 0.7 and (homes := _homes(app, room, rng)):
            app["running_on"] = homes
    costs = rng.choice([(0, 0, 0), (0.01, 0.1, 0.12), (0.01, 0.1, 0), (0.05, 0.5, 0.02)])
    return {
        "servers": servers,
        "apps": apps,
        "limits": {"g": rng.randint(1, 2)} if rng.random() < 0.15 else {},
        "quotas": {g: {"cpu": rng.randint(3, 14)} for g in "gh" if rng.random() < 0.35},
        "policy": dict(zip(("move_cost", "evict_cost", "min_gain"), costs, strict=True))
        | {
            "max_disrupted": rng.choice([0, 1, 2, 3, "100%", "100%"]),
            "drain": rng.choice(["now", "now", "now", "wait"]),
            "execution": rng.choice(["assumed", "confirmed"]),
        },
    }


def priced_fleet(seed: int) -> Document:
    """The same with more room, on servers that cost about what an app earns."""
    fleet, rng = ruled_fleet(seed), random.Random(f"{seed} priced")
    for server in fleet["servers"]:
        server["cost"] = rng.choice([0, 5, 30, 30, 60, 140]) * rng.choice([1, 1, 1.01])
        server["capacity"] = {
            name: own * rng.choice([1, 2]) for name, own in server["capacity"].items()
        }
    fleet["policy"]["packing"] = rng.choice(["tight", "even"])
    return fleet


def _server(name: str, region: str, capacity: dict[str, int], rng: random.Random) -> Document:
    labels = {"zone": rng.choice("aabbc"), "disk": "ssd", "generation": rng.choice("456")}
    shares = {"zone": 0.92, "disk": 0.5, "generation": 0.8}
    return {
        "id": name,
        "region": region,
        "capacity": capacity,
        "state": rng.choice(["active"] * 10 + ["cordoned", "draining"]),
        "labels": {key: value for key, value in labels.items() if rng.random() < shares[key]},
        "taints": ["spot"] * (rng.random() < 0.15),
    }


def _app(name: str, demand: Document, rng: random.Random) -> Document:
    profit = float(f"{rng.uniform(20, 100) * 10 ** rng.choice([0, 0, 0, -3, 3]):.4g}")
    app: Document = {"id": name, "profit": profit, "demand": demand}
    most = 1
    if rng.random() < 0.7:
        app["replicas"] = {region: rng.randint(1, 5 - len(demand)) for region in demand}
        most = min(app["replicas"].values())
    chances = {
        "min_replicas": (0.4, rng.randint(1, most)),
        "min_available": (0.3, rng.randint(1, most)),
        "spread": (0.4, {"zone": rng.choice(["even", "even", 1, 2])}),
        "max_per_server": (0.3, rng.choice([1, 1, 2])),
        "selector": (0.15, rng.choice(_SELECTORS)),
        "tolerates": (0.3, [rng.choice(["spot", "*"])]),
        "groups": (0.6, rng.sample("gh", rng.choice([1, 1, 2]))),
        "apart": (0.15, "db"),
        "pinned": (0.08, True),
    }
    return app | {field: value for field, (p, value) in chances.items() if rng.random() < p}


def _homes(app: Document, room: dict[str, Counter[str]], rng: random.Random) -> Document:
    """Mostly where there is room. Now and then a copy is missing, lost, or one too many."""
    homes: Document = {}
    for region, needs in app["demand"].items():
        hosts = []
        for _ in range(app["replicas"][region] + (rng.random() < 0.1) if "replicas" in app else 1):
            own = [name for name in room if name.startswith(region)]
            roomy = [name for name in own if room[name] >= Counter(needs) or rng.random() < 0.05]
            hosts.append(rng.choice([*roomy * 12, None, f"{region}-gone"] if roomy else [None]))
            room.get(hosts[-1] or "", Counter()).subtract(needs)
        if any(hosts):
            homes[region] = hosts if "replicas" in app else hosts[0]
    return homes

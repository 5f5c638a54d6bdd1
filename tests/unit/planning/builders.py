"""Short ways to write fleets, to plan them, and to carry plans out."""

import itertools
import random
from collections import Counter
from fractions import Fraction

from msgspec.structs import replace

from mkcp_service.fleet import Fleet, parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet

FREE = {"move_cost": 0, "evict_cost": 0, "max_disrupted": "100%"}
ANY_NUMBER = {"max_disrupted": "100%"}


def server(name, capacity, **fields):
    """A server whose region is the part of its name before the dash."""
    return {"id": name, "region": name.split("-")[0], "capacity": capacity, **fields}


def app(name, profit, us=None, eu=None, on=(), **fields):
    demand = {region: size for region, size in (("us", us), ("eu", eu)) if size is not None}
    hosts = [on] if isinstance(on, str) else on
    if hosts:
        fields["running_on"] = {host.split("-")[0]: host for host in hosts}
    return {"id": name, "profit": profit, "demand": demand, **fields}


def fleet_of(servers, apps, **fields):
    return parse_fleet({"servers": servers, "apps": apps, **fields})


def planned(fleet, time_limit=0.3):
    return plan_fleet(fleet, PlanOptions(time_limit=time_limit))


def after(fleet, plan):
    """The fleet once the plan has been carried out."""
    apps = {
        name: replace(each, running_on=plan.placements.get(name, {}))
        for name, each in fleet.apps.items()
    }
    return replace(fleet, apps=apps)


def codes(plan, name):
    return [(reason.code, reason.region) for reason in plan.rejected[name].reasons]


def moves(steps):
    return [(step.action, step.app, step.server) for step in steps]


def random_fleet(seed, app_count=6) -> Fleet:
    """A tiny fleet with every rule, whose apps may run anywhere, validly or not."""
    rng = random.Random(seed)
    servers = [
        server(
            f"{region}-{number}",
            {"cpu": rng.randint(4, 12), "memory": rng.choice([0, 4, 8, 8])},
            state=rng.choice(["active"] * 5 + ["cordoned", "draining"]),
            labels=rng.choice([{}, {"disk": "ssd"}]),
        )
        for region in ("us", "eu")
        for number in range(rng.choice([0, 1, 2, 2, 2, 2]))
    ]

    def demand():
        return {"cpu": rng.randint(0, 12) / 2, "memory": rng.choice([0, 0, 1, 3])}

    apps = []
    for number in range(app_count):
        regions = rng.choice([["us"], ["eu"], ["us", "eu"]])
        homes = rng.choice([[], regions, regions, ["us"]])
        apps.append(
            app(
                f"a{number}",
                rng.randint(0, 20),
                **{region: demand() for region in regions},
                on=[f"{region}-{rng.choice([0, 0, 1, 1, 1, 2])}" for region in homes],
                selector=rng.choice([None] * 5 + [{"disk": "ssd"}]),
                apart=rng.choice([None, None, "x"]),
                pinned=rng.random() < 0.15,
                groups=rng.sample("ghi", rng.choice([0, 0, 1, 2])),
                covers=rng.sample("mn", rng.choice([0, 0, 1, 2])),
            )
        )
    pairs = [rng.sample(apps, 2) for _ in range(rng.choice([0, 0, 2]))]
    return fleet_of(
        servers,
        apps,
        limits={group: rng.randint(0, 2) for group in "gh" if rng.random() < 0.5},
        markets={market: rng.randint(0, 15) for market in "mn" if rng.random() < 0.4},
        overlaps=[{"apps": [a["id"], b["id"]], "loss": rng.randint(0, 15)} for a, b in pairs],
        policy={"max_disrupted": rng.choice([0, 1, 2, "100%"])},
    )


def best_profit(fleet):
    """The most that any valid plan earns, by brute force. It ignores the policy and the pins."""
    apps = list(fleet.apps.values())
    subsets = (s for size in range(len(apps) + 1) for s in itertools.combinations(apps, size))
    for chosen in sorted(subsets, key=lambda subset: -_earnings(fleet, subset)):
        members = Counter(group for each in chosen for group in each.groups)
        if all(members[group] <= limit for group, limit in fleet.limits.items()) and all(
            _packs(fleet, region, [each for each in chosen if region in each.demand])
            for region in {region for each in chosen for region in each.demand}
        ):
            return _earnings(fleet, chosen)
    raise AssertionError("the empty plan is always valid")


def _earnings(fleet, chosen):
    names = {each.id for each in chosen}
    return (
        sum(each.profit for each in chosen)
        + sum(value for m, value in fleet.markets.items() if any(m in a.covers for a in chosen))
        - sum(loss for pair, loss in fleet.overlaps.items() if names.issuperset(pair))
    )


def _packs(fleet, region, apps):
    def hosts(each):
        home = (each.running_on or {}).get(region)
        return [
            host
            for host in fleet.servers.values()
            if host.region == region
            and host.matches(each.selector)
            and (host.state == "active" or (host.state == "cordoned" and host.id == home))
        ]

    for choice in itertools.product(*map(hosts, apps)):
        loads = Counter()
        for each, host in zip(apps, choice, strict=True):
            loads.update({(host.id, k): Fraction(v) for k, v in each.demand[region].items()})
        tags = [(h.id, each.apart) for each, h in zip(apps, choice, strict=True) if each.apart]
        if len(set(tags)) == len(tags) and all(
            load <= fleet.servers[host].capacity.get(name, 0)
            for (host, name), load in loads.items()
        ):
            return True
    return False

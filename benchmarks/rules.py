"""What each rule costs in a large fleet: `python -m benchmarks.rules [--apps 100000]`.

The rules that concern running apps are tried on a fleet that runs, and the others on an empty one.
"""

import argparse
import random
import time
from collections.abc import Callable

from benchmarks.costs import priced
from benchmarks.fleets import Record, make_fleet
from mkcp_engine import warm_up
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet


def _some(records: list[Record], share: float, rng: random.Random) -> list[Record]:
    return rng.sample(records, round(share * len(records)))


def with_selectors(fleet: Record, rng: random.Random) -> Record:
    """Servers are in four pools, and three apps in ten ask for one."""
    for server in fleet["servers"]:
        server["labels"] = {"pool": rng.choice("abcd")}
    for app in _some(fleet["apps"], 0.3, rng):
        app["selector"] = {"pool": rng.choice("abcd")}
    return fleet


def with_taints(fleet: Record, rng: random.Random) -> Record:
    """Three servers in ten are tainted, and four apps in ten tolerate something."""
    for server in _some(fleet["servers"], 0.3, rng):
        server["taints"] = rng.choice([["spot"], ["spot"], ["old"], ["old", "spot"]])
    for app in _some(fleet["apps"], 0.4, rng):
        app["tolerates"] = rng.choice([["spot"], ["spot"], ["old"], ["*"]])
    return fleet


def with_apart(fleet: Record, rng: random.Random) -> Record:
    """Half the apps have a tag, which they share with nine others."""
    for number, app in enumerate(_some(fleet["apps"], 0.5, rng)):
        app["apart"] = f"tag-{number // 10}"
    return fleet


def with_limits(fleet: Record, rng: random.Random) -> Record:
    """Half the apps are in groups of ten, of which three may be placed."""
    for number, app in enumerate(_some(fleet["apps"], 0.5, rng)):
        app["groups"] = [group := f"group-{number // 10}"]
        fleet.setdefault("limits", {})[group] = 3
    return fleet


def with_selector_syntax(fleet: Record, rng: random.Random) -> Record:
    """As with selectors, but they exclude, compare and have alternatives."""
    for server in fleet["servers"]:
        server["labels"] = {"pool": rng.choice("abcd"), "generation": rng.randint(3, 7)}
    for app in _some(fleet["apps"], 0.3, rng):
        app["selector"] = rng.choice(
            ["pool notin (a,b)", "generation>5", ["pool=a", "!gpu,pool=c"]]
        )
    return fleet


def with_replicas(fleet: Record, rng: random.Random) -> Record:
    """Three apps in ten are cut into two to four copies, and need at least two."""
    for app in _some(fleet["apps"], 0.3, rng):
        app |= {"replicas": (count := rng.randint(2, 4)), "min_replicas": 2}
        for demand in app["demand"].values():
            demand["cpu"] = f"{int(demand['cpu'].removesuffix('m')) // count}m"
    return fleet


def _replicated(fleet: Record, rng: random.Random) -> list[Record]:
    return [app for app in with_replicas(fleet, rng)["apps"] if "replicas" in app]


def with_spread(fleet: Record, rng: random.Random) -> Record:
    """As with replicas, over three zones of which one is twice as large as each other."""
    for server in fleet["servers"]:
        server["labels"] = {"zone": rng.choice("aabc")}
    for app in _replicated(fleet, rng):
        app["spread"] = {"zone": "even"}
    return fleet


def with_max_per_server(fleet: Record, rng: random.Random) -> Record:
    for app in _replicated(fleet, rng):
        app["max_per_server"] = 1
    return fleet


def with_min_available(fleet: Record, rng: random.Random) -> Record:
    """As with replicas and states, and two copies must stay up."""
    for app in _replicated(fleet, rng):
        app["min_available"] = 2
    return with_states(fleet, rng)


def with_quotas(fleet: Record, rng: random.Random) -> Record:
    """Half the apps are in teams of a hundred, each with a quota for about a third of them."""
    for number, app in enumerate(_some(fleet["apps"], 0.5, rng)):
        app["groups"] = [team := f"team-{number // 100}"]
        fleet.setdefault("quotas", {})[team] = {"cpu": 800}
    return fleet


def with_priorities(fleet: Record, rng: random.Random) -> Record:
    """There is room for the highest of three, and for part of the next."""
    for app in fleet["apps"]:
        app["priority"] = rng.randrange(3)
    return fleet


def with_states(fleet: Record, rng: random.Random) -> Record:
    """The fleet runs. One server in twenty is then cordoned, and as many drain."""
    plan = plan_fleet(parse_fleet(fleet), PlanOptions(time_limit=60, gap=0.01))
    for app in fleet["apps"]:
        app["running_on"] = plan.placements.get(app["id"])
    for server in _some(fleet["servers"], 0.1, rng):
        server["state"] = rng.choice(["cordoned", "draining"])
    return fleet


def with_pins(fleet: Record, rng: random.Random) -> Record:
    """As with states, and one app in five is pinned."""
    for app in _some(with_states(fleet, rng)["apps"], 0.2, rng):
        app["pinned"] = True
    return fleet


RULES: dict[str, Callable[[Record, random.Random], Record]] = {
    "none": lambda fleet, _: fleet,
    "selector": with_selectors,
    "taints": with_taints,
    "apart": with_apart,
    "limits": with_limits,
    "states": with_states,
    "pins": with_pins,
    "selector-syntax": with_selector_syntax,
    "replicas": with_replicas,
    "spread": with_spread,
    "max_per_server": with_max_per_server,
    "min_available": with_min_available,
    "quotas": with_quotas,
    "priority": with_priorities,
    "cost": priced,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apps", type=int, default=100_000)
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--time-limit", type=float, default=10)
    args = parser.parse_args()
    warm_up()
    print("| Rule | Gap | Seconds |\n| --- | --- | --- |")
    for name in args.rules:
        fleet = parse_fleet(RULES[name](make_fleet("mixed", args.apps), random.Random(0)))
        began = time.perf_counter()
        plan = plan_fleet(fleet, PlanOptions(time_limit=args.time_limit))
        # The plan's own bound ignores priorities.
        parts = plan.tiers or [plan]
        gap = 1 - plan.profit / sum(part.upper_bound for part in parts)
        print(f"| {name} | {gap:.2%} | {time.perf_counter() - began:.1f} |", flush=True)


if __name__ == "__main__":
    main()

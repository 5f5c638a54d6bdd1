"""Seeded, made-up fleets: `python benchmarks/fleets.py FAMILY APPS > fleet.json`."""

import argparse
import json
import math
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]
Size = dict[str, int]
"""Resource to amount, in the units of `_SUFFIXES`."""

_SUFFIXES = {"cpu": "m", "memory": "Mi", "gpu": ""}
_WORTH = {"cpu": 0.01, "memory": 0.0025, "gpu": 150.0}  # the usual profit from one unit
_REGION_NAMES = ("us", "eu", "ap")


@dataclass(frozen=True)
class Family:
    summary: str
    draw_app: Callable[[random.Random], Size]
    draw_server: Callable[[random.Random], Size]
    profit_spread: float | None = 0.1
    """How far profit strays from the worth of an app's size. `None` means that it is unrelated."""


def _cores(*choices: int) -> Callable[[random.Random], Size]:
    return lambda rng: {"cpu": 1000 * rng.choice(choices)}


def _between(low: int, high: int) -> Callable[[random.Random], Size]:
    return lambda rng: {"cpu": rng.randint(low, high)}


def _long_tail(rng: random.Random) -> Size:
    return {"cpu": min(50 + int(7_500 * math.exp(rng.gauss(0, 1))), 110_000)}


def _power_law(rng: random.Random) -> Size:
    return {"cpu": min(int(1_500 * rng.paretovariate(1.1)), 90_000)}


def _small_or_large(rng: random.Random) -> Size:
    return {"cpu": rng.randint(22_000, 45_000) if rng.random() < 0.3 else rng.randint(200, 3_000)}


def _with_memory(
    draw: Callable[[random.Random], Size], *gibibytes_per_core: int
) -> Callable[[random.Random], Size]:
    def draw_both(rng: random.Random) -> Size:
        cpu = draw(rng)["cpu"]
        return {"cpu": cpu, "memory": cpu * rng.choice(gibibytes_per_core) * 1024 // 1000}

    return draw_both


def _with_gpus(
    draw: Callable[[random.Random], Size], share: float, *counts: int
) -> Callable[[random.Random], Size]:
    return lambda rng: draw(rng) | ({"gpu": rng.choice(counts)} if rng.random() < share else {})


_RACK = _cores(32, 48, 64, 96, 128)
_LARGE_APPS = _between(16_500, 58_000)

FAMILIES = {
    "light": Family("dozens of apps to a server", _between(50, 4_200), _RACK, None),
    "heavy": Family("one to three apps to a server", _LARGE_APPS, _cores(32, 48, 64)),
    "mixed": Family("log-normal sizes", _long_tail, _RACK),
    "ragged": Family(
        "large apps, and no two servers alike", _LARGE_APPS, _between(30_000, 130_000)
    ),
    "vector": Family(
        "cpu and memory", _with_memory(_long_tail, 1, 2, 4, 6), _with_memory(_RACK, 2, 4, 8)
    ),
    "pareto": Family("power-law sizes, widely spread profits", _power_law, _RACK, 0.6),
    "bimodal": Family("small apps and large ones, none between", _small_or_large, _cores(64, 96)),
    "thirds": Family("about three apps fill a server", _between(16_001, 31_999), _cores(64), 0.02),
    "catalogue": Family(
        "a cloud's few instance types",
        _with_memory(_cores(1, 2, 2, 4, 4, 8, 16, 32), 2, 4, 8),
        _with_memory(_cores(48, 96), 4, 8),
        0.3,
    ),
    "gpu": Family(
        "cpu, memory and scarce GPUs",
        _with_gpus(_with_memory(_between(1_000, 24_000), 2, 4, 8), 0.25, 1, 1, 2, 4, 8),
        _with_gpus(_with_memory(_cores(64, 96, 128), 4, 8), 0.4, 4, 8),
        0.25,
    ),
}


class FleetMaker:
    """Draws the apps and servers of one family, each with a new id."""

    def __init__(self, family: str, seed: int = 0, region_count: int = 2) -> None:
        self.regions = [
            _REGION_NAMES[number] if number < len(_REGION_NAMES) else f"region-{number + 1}"
            for number in range(region_count)
        ]
        self._family = FAMILIES[family]
        self._rng = random.Random(f"{seed} {family}")
        self._apps_made = self._servers_made = 0

    def app(self) -> Record:
        sizes = {region: self._family.draw_app(self._rng) for region in self.regions}
        spread = self._family.profit_spread
        if spread is None:
            profit = 1 + 99 * self._rng.random()
        else:
            worth = sum(_WORTH[name] * size[name] for size in sizes.values() for name in size)
            profit = worth * self._rng.uniform(1 - spread, 1 + spread)
        self._apps_made += 1
        demand = {region: _quantities(size) for region, size in sizes.items()}
        return {"id": f"app-{self._apps_made}", "profit": round(profit, 2), "demand": demand}

    def server(self, region: str) -> Record:
        self._servers_made += 1
        capacity = _quantities(self._family.draw_server(self._rng))
        return {"id": f"{region}-{self._servers_made}", "region": region, "capacity": capacity}

    def fleet(self, app_count: int, load: float = 2.0) -> Record:
        """A fleet file in which apps ask for about `load` times each region's cpu."""
        apps = [self.app() for _ in range(app_count)]
        servers = []
        for region in self.regions:
            lacking = sum(_millicores(app["demand"][region]) for app in apps) / load
            while lacking > 0:
                servers.append(self.server(region))
                lacking -= _millicores(servers[-1]["capacity"])
        return {"servers": servers, "apps": apps}


def make_fleet(
    family: str, app_count: int, seed: int = 0, region_count: int = 2, load: float = 2.0
) -> Record:
    return FleetMaker(family, seed, region_count).fleet(app_count, load)


def _quantities(size: Size) -> dict[str, str]:
    return {name: f"{amount}{_SUFFIXES[name]}" for name, amount in size.items()}


def _millicores(quantities: dict[str, str]) -> int:
    return int(quantities["cpu"].removesuffix("m"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    summaries = "; ".join(f"{name}: {family.summary}" for name, family in FAMILIES.items())
    parser.add_argument("family", choices=FAMILIES, metavar="FAMILY", help=summaries)
    parser.add_argument("apps", type=int, metavar="APPS")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--regions", type=int, default=2)
    parser.add_argument("--load", type=float, default=2.0, help="demand over capacity (default 2)")
    args = parser.parse_args()
    if args.apps < 0 or args.regions < 1 or not args.load > 0:
        parser.error("APPS must be 0 or more, --regions 1 or more and --load above 0")
    fleet = make_fleet(args.family, args.apps, args.seed, args.regions, args.load)
    sys.stdout.write(json.dumps(fleet) + "\n")


if __name__ == "__main__":
    main()

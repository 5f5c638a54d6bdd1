"""Takes out each of the paper's steps in turn, and prints what the rounding then earns.

    python -m benchmarks.ablation [--apps 1000 10000] [--families heavy ragged] [--mu 0.04]

There is no polish and no clock, so a seed always gives the same profits. The first column is the
whole algorithm, in percent of the bound. The others are the points gained without that step, so a
step earns its place where they are negative.
"""

import argparse
import random
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.fleets import FAMILIES, make_fleet
from mkcp_engine import Parameters, paper, warm_up
from mkcp_engine.api.slots import SlotInstance
from mkcp_engine.core.arrays import Bools, Floats, Ints
from mkcp_engine.core.deadline import Deadline
from mkcp_engine.problem.packing import Packing
from mkcp_engine.problem.problem import Problem
from mkcp_engine.rounding import association
from mkcp_engine.rounding.grouping import LIGHT
from mkcp_engine.rounding.make_perfect import largest_shares
from mkcp_engine.search.construction import admit
from mkcp_engine.solver import bound_slots
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning.translate.instance import Translation
from mkcp_service.planning.translate.tables import FleetTables

OVERLAPPING = "overlapping"


class Omission(NamedTuple):
    settings: dict[str, Any]
    stand_in: Callable[[], AbstractContextManager[Any]] = nullcontext


def _all_light(weights: Ints, *_: object) -> Ints:
    return np.full(len(weights), LIGHT, np.int64)


def _largest_share(items: Ints, shares: Floats, **_: object) -> Bools:
    return largest_shares(items, shares)


def _drop_overflow(packing: Packing, sampled: Bools, _: Floats, deadline: Deadline) -> None:
    is_whole = packing.problem.sum_by_item(packing.state.where < 0) == 0
    kept = Packing.of(
        packing.problem,
        packing.state.selected,
        np.where(is_whole[packing.problem.data.item], packing.state.where, -1),
    )
    admit(kept, np.flatnonzero(sampled & is_whole & ~kept.state.selected), deadline)
    for own, its in zip(packing.state, kept.state, strict=True):
        own[:] = its


OMISSIONS = {
    "enumeration": Omission({"guesses": 1}),
    "leveling": Omission({"max_blocks": 10**6}),
    "samples": Omission({"samples": 1}),
    "purging": Omission({}, lambda: patch.object(paper, "purge", lambda _, sampled: sampled)),
    "grouping": Omission({}, lambda: patch.object(association, "fractional_groups", _all_light)),
    "make perfect": Omission({}, lambda: patch.object(association, "make_perfect", _largest_share)),
    "block packer": Omission({}, lambda: patch.object(paper, "pack_blocks", lambda *_: None)),
    "repair": Omission({}, lambda: patch.object(paper, "_repair", _drop_overflow)),
}


def instance_of(family: str, apps: int, seed: int) -> SlotInstance:
    """Purging needs an objective that can fall, so one more family has overlaps."""
    fleet = make_fleet("mixed" if family == OVERLAPPING else family, apps, seed)
    if family == OVERLAPPING:
        rng = random.Random(seed)
        fleet["overlaps"] = [
            {"apps": [one["id"], other["id"]], "loss": min(one["profit"], other["profit"])}
            for one, other in (rng.sample(fleet["apps"], 2) for _ in range(2 * apps))
        ]
    return Translation(FleetTables(parse_fleet(fleet))).instance


def rounded(
    instance: SlotInstance, bound: float, parameters: Parameters, omission: Omission
) -> tuple[float, float]:
    """The percentage of the bound that is earned, and the processor's seconds."""
    began, limits = time.process_time(), paper.Limits(Deadline(), Deadline(), Deadline())
    base, rng = Packing.empty(Problem.of(instance)), np.random.default_rng(parameters.seed)
    with omission.stand_in():
        settings = replace(parameters, **omission.settings)
        found = paper.solve_by_enumeration(base, bound, settings, rng, limits)
    return 100 * (found.value if found else 0) / bound, time.process_time() - began


def row(family: str, apps: int, seeds: int, parameters: Parameters, steps: list[str]) -> str:
    results = []
    for seed in range(seeds):
        instance = instance_of(family, apps, seed)
        bound, own = bound_slots(instance, 30), replace(parameters, seed=seed)
        omissions = [Omission({}), *(OMISSIONS[step] for step in steps)]
        results.append([rounded(instance, bound, own, each) for each in omissions])
    (whole, seconds), *others = (map(fmean, zip(*own)) for own in zip(*results))  # noqa: B905
    cells = [f"{whole:.2f} in {seconds:.2f} s"]
    for share, spent in others:
        is_unlike = not seconds / 2 < spent < 2 * seconds
        cells.append(f"{share - whole:+.2f}" + (f" in {spent:.2f} s" if is_unlike else ""))
    return f"| {family} | {apps:,} | {' | '.join(cells)} |"


def main() -> None:
    defaults, families = Parameters(), [*FAMILIES, OVERLAPPING]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--apps", type=int, nargs="+", default=[1_000])
    parser.add_argument("--families", nargs="+", choices=families, default=families)
    parser.add_argument("--steps", nargs="*", choices=OMISSIONS, default=list(OMISSIONS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--mu", type=float, default=defaults.mu)
    parser.add_argument("--max-blocks", type=int, default=defaults.max_blocks)
    args = parser.parse_args()
    parameters = Parameters(mu=args.mu, max_blocks=args.max_blocks)
    warm_up()
    print(f"| Family | Apps | {' | '.join(['All steps', *args.steps])} |")
    print("| --- " * (len(args.steps) + 3) + "|")
    for apps in args.apps:
        for family in args.families:
            print(row(family, apps, args.seeds, parameters, args.steps), flush=True)


if __name__ == "__main__":
    main()
